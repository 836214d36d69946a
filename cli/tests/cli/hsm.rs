use std::fs;

use strop_node::identity::KeyType;
use strop_node::member::Member;
use strop_node::ticket::Ticket;
use strop_store::testing::{Engine, TestDatabase};
use strop_store::{Duty, MasterKey, on_both_engines};

use crate::process::{FREE_PORTS, Machine, Running, assert_has};

on_both_engines!(an_authority_signs_in_the_hsm_and_the_database_has_no_key_of_it);

/// SoftHSM keeps each lasting object in a file.
fn objects(machine: &Machine) -> usize {
    let entries = |path| {
        fs::read_dir(path)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let files = entries(machine.0.path().join("tokens")).flat_map(entries);
    files
        .filter(|path| {
            path.extension().is_some_and(|ending| ending == "object")
                && !path.ends_with("token.object")
        })
        .count()
}

async fn enroll(machine: &Machine, project: &str) -> Member {
    let ticket: Ticket = machine
        .ticket(&["--project", project])
        .await
        .parse()
        .unwrap();
    Member::builder().ticket(ticket).join().await.unwrap()
}

async fn an_authority_signs_in_the_hsm_and_the_database_has_no_key_of_it(engine: Engine) {
    let (machine, database) = (Machine::new(), TestDatabase::new(engine).await);
    let on_database = ["--database-url", database.url()];
    machine.add_token("strop").await;
    machine.serve(&on_database).await.stop("INT").await;

    let server = Running::server(machine.serve_with_token("strop", &on_database)).await;
    machine.run(&["project", "create", "guarded"]).await;
    for (project, in_hsm, key_type) in [
        ("default", false, KeyType::Ed25519),
        ("guarded", true, KeyType::P256),
    ] {
        assert_eq!(
            machine.json(&["project", "show", project]).await["authority_in_hsm"],
            in_hsm
        );
        let member = enroll(&machine, project).await;
        assert_eq!(
            member.project().authority_history.latest().key().key_type(),
            key_type
        );
    }
    machine.run(&["project", "rotate-key", "guarded"]).await;
    machine
        .run(&[&["master-key", "rotate"][..], &on_database].concat())
        .await;
    let project = enroll(&machine, "guarded").await.project().clone();
    server.stop("KILL").await;
    assert_eq!(objects(&machine), 1, "only the identity's key lasts");

    let master: MasterKey = machine.read("strop/master.key").parse().unwrap();
    let duty = Duty::Authority(project.id.parse().unwrap());
    assert!(
        database
            .open()
            .await
            .reader()
            .server_key(duty, &master)
            .await
            .unwrap()
            .is_none()
    );
    let without = machine
        .fail(&[&["serve"][..], &FREE_PORTS, &on_database].concat())
        .await;
    assert_has(&without, "--pkcs11-module is needed");
    machine.add_token("other").await;
    Running::start(machine.serve_with_token("other", &on_database))
        .wait_for("does not hold the keys")
        .await;

    let _server = Running::server(machine.serve_with_token("strop", &on_database)).await;
    assert_eq!(
        enroll(&machine, "guarded")
            .await
            .project()
            .authority_history,
        project.authority_history
    );
}

#[tokio::test]
async fn a_wrong_token_pin_or_library_is_named() {
    let machine = Machine::new();
    machine.add_token("strop").await;
    let refusal = async |label, words| {
        Running::start(machine.serve_with_token(label, &[]))
            .wait_for(words)
            .await
    };
    refusal(
        "stop",
        r#"no token has the label "stop"; the labels are ["strop"]"#,
    )
    .await;
    machine.write("pin", "hunter2");
    assert!(
        !refusal("strop", "refused the PIN")
            .await
            .contains("hunter2")
    );

    let no_library = [
        "serve",
        "--pkcs11-module",
        "./none.so",
        "--pkcs11-token",
        "a",
        "--pkcs11-pin-file",
        "pin",
    ];
    assert_has(
        &machine.fail(&[&no_library[..], &FREE_PORTS].concat()).await,
        "cannot load ./none.so",
    );
    assert_has(&machine.fail(&no_library[..3]).await, "go together");
}
