use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use strop_store::on_both_engines;
use strop_store::testing::{Engine, TestDatabase};

use crate::process::{FREE_PORTS, Machine, Running, assert_has};
use crate::traffic::{Echo, free_port, until_echoing};

on_both_engines!(
    running_nodes_carry_on_after_a_move_to_the_other_engine,
    a_first_start_that_is_killed_at_any_moment_can_be_rerun
);

async fn running_nodes_carry_on_after_a_move_to_the_other_engine(engine: Engine) {
    let other = if engine == Engine::Sqlite {
        Engine::Postgres
    } else {
        Engine::Sqlite
    };
    let (source, target) = (
        TestDatabase::new(engine).await,
        TestDatabase::new(other).await,
    );
    let (machine, echo, port) = (Machine::new(), Echo::start().await, free_port());
    let serve = |url| {
        Running::server(machine.command([
            "serve",
            "--listen",
            &port,
            "--http",
            "0",
            "--database-url",
            url,
        ]))
    };
    let server = serve(source.url()).await;
    let ticket = machine
        .ticket(&["--relay", "default", "--usage-count", "3"])
        .await;
    let _outlet = machine.start(&[
        "outlet",
        "--to",
        &echo.port,
        "--ticket",
        &ticket,
        "--state-dir",
        "outlet",
    ]);
    let mut inlet = machine.start(&[
        "inlet",
        "--from",
        "0",
        "--ticket",
        &ticket,
        "--state-dir",
        "inlet",
    ]);
    let inlet_port = inlet.inlet_port().await;
    until_echoing(&inlet_port).await;

    let back_up = ["backup", "all.jsonl", "--database-url", source.url()];
    let made = machine.json(&back_up).await;
    assert_eq!(
        machine
            .0
            .path()
            .join("all.jsonl")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o077,
        0
    );
    let backup = machine.read("all.jsonl");
    for secret in [
        ticket.split(',').nth(3).unwrap(),
        &machine.read("strop/admin.token"),
        &machine.read("strop/master.key"),
    ] {
        assert!(!backup.contains(secret.trim()));
    }
    assert_has(&machine.fail(&back_up).await, "add --overwrite");
    assert_has(
        &machine.fail(&["backup", "all.jsonl", "--overwrite"]).await,
        "no data of Strop's",
    );
    assert_eq!(
        machine.read("all.jsonl"),
        backup,
        "a failure keeps the earlier backup"
    );
    assert_has(
        &machine
            .run(&["backup", "-", "--database-url", source.url()])
            .await,
        "\"sha256\"",
    );

    let rotation = machine
        .json(&["master-key", "rotate", "--database-url", source.url()])
        .await;
    assert_eq!(rotation["old_id"], made["master_key_id"]);
    server.stop("INT").await;
    let restore = ["restore", "all.jsonl", "--database-url", target.url()];
    assert_has(
        &machine.fail(&restore).await,
        made["master_key_id"].as_str().unwrap(),
    );
    machine.write(
        "strop/master.key",
        machine.read(rotation["old_key_file"].as_str().unwrap()),
    );
    assert_eq!(machine.json(&restore).await, made);
    assert_has(&machine.fail(&restore).await, "not empty");

    let _server = serve(target.url()).await;
    until_echoing(&inlet_port).await;
    let mut newcomer = machine.start(&[
        "inlet",
        "--from",
        "0",
        "--ticket",
        &ticket,
        "--state-dir",
        "new",
    ]);
    until_echoing(&newcomer.inlet_port().await).await;
    assert_has(
        &machine
            .fail(&[
                "inlet",
                "--from",
                "0",
                "--ticket",
                &ticket,
                "--state-dir",
                "late",
            ])
            .await,
        "spent",
    );
}

async fn a_first_start_that_is_killed_at_any_moment_can_be_rerun(engine: Engine) {
    let (machine, database) = (Machine::new(), TestDatabase::new(engine).await);
    let on_database = ["--database-url", database.url()];
    // Each start gets a little further than the last, through the migrations and the set-up.
    let mut time = Duration::from_millis(5);
    while !machine.0.path().join("strop/server.url").exists() {
        let start = machine.start(&[&["serve"][..], &FREE_PORTS, &on_database].concat());
        tokio::time::sleep(time).await;
        assert_eq!(start.stop("KILL").await.code(), None, "it ended by itself");
        time = time * 5 / 4;
    }
    let _server = machine.serve(&on_database).await;
    assert_eq!(
        machine
            .json(&["project", "list"])
            .await
            .as_array()
            .unwrap()
            .len(),
        1
    );
    machine.ticket(&[]).await;
}
