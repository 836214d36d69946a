//! A node's passphrase, and the rotation of its key.

use std::fs;

use crate::process::{Machine, Running, assert_has};
use crate::traffic::{Echo, round_trip, until_echoing};

fn key_file(machine: &Machine) -> Vec<u8> {
    let files: Vec<_> = fs::read_dir(machine.0.path().join("node/vault"))
        .unwrap()
        .collect();
    assert_eq!(files.len(), 1);
    fs::read(files[0].as_ref().unwrap().path()).unwrap()
}

#[tokio::test]
async fn a_locked_key_is_of_no_use_without_its_passphrase() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let ticket = machine.ticket(&["--relay", "default"]).await;
    let with = |more: &[&'static str]| {
        [&["outlet", "--to", "1", "--state-dir", "node"][..], more].concat()
    };
    let change =
        |more: &[&'static str]| [&["node", "passphrase", "--state-dir", "node"][..], more].concat();
    let runs = async |command| {
        let mut node = Running::start(command);
        node.wait_for("is connected").await;
        node
    };
    runs(machine.command([with(&[]), vec!["--ticket", &ticket]].concat()))
        .await
        .stop("TERM")
        .await;
    let plain = key_file(&machine);

    machine.write("first", "\u{feff}correct hörse\r\n");
    machine.write("second", "battery staple");
    machine.write("empty", "\n");
    let running = runs(machine.command(with(&["--passphrase-file", "first"]))).await;
    assert!(
        !key_file(&machine)
            .windows(32)
            .any(|window| window == &plain[1..])
    );
    assert_has(&machine.fail(&change(&["--remove"])).await, "stop it first");
    running.stop("TERM").await;

    for (arguments, words) in [
        (
            with(&[]),
            "is locked with a passphrase; give it with --passphrase-file",
        ),
        (
            with(&["--passphrase-file", "second"]),
            "the passphrase is not the one",
        ),
        (with(&["--passphrase-file", "empty"]), "it is empty"),
        (change(&["--remove"]), "is locked"),
    ] {
        assert_has(&machine.fail(&arguments).await, words);
    }
    let mut by_variable = machine.command(with(&[]));
    by_variable.env("STROP_PASSPHRASE", "correct hörse");
    runs(by_variable).await.stop("TERM").await;

    machine
        .run(&change(&[
            "--passphrase-file",
            "first",
            "--new-passphrase-file",
            "second",
        ]))
        .await;
    assert_has(
        &machine.fail(&with(&["--passphrase-file", "first"])).await,
        "not the one",
    );
    machine
        .run(&change(&["--passphrase-file", "second", "--remove"]))
        .await;
    assert_eq!(key_file(&machine), plain);
}

#[tokio::test]
async fn a_node_rotates_its_key_running_or_stopped_and_a_copy_of_the_old_one_is_refused() {
    let (machine, echo) = (Machine::new(), Echo::start().await);
    let _server = machine.serve(&[]).await;
    machine.write("secret", "correct horse");
    let locked = ["--passphrase-file", "secret"];
    let ticket = machine.ticket(&["--relay", "default"]).await;
    let outlet_in = |folder| {
        [
            &[
                "outlet",
                "--to",
                &echo.port,
                "--ticket",
                &ticket,
                "--state-dir",
                folder,
            ][..],
            &locked,
        ]
        .concat()
    };
    let outlet = machine.start(&outlet_in("node"));
    let mut inlet = machine.start(&[
        "inlet",
        "--from",
        "0",
        "--ticket",
        &machine.ticket(&[]).await,
    ]);
    let port = inlet.inlet_port().await;
    let mut stream = until_echoing(&port).await;
    let copied = std::process::Command::new("cp")
        .args(["-r", "node", "copy"])
        .current_dir(machine.0.path())
        .status();
    assert!(copied.unwrap().success());

    let (rotate, before) = (
        ["node", "rotate-key", "--state-dir", "node"],
        key_file(&machine),
    );
    assert_eq!(machine.json(&rotate).await["key_number"], 2);
    assert_ne!(key_file(&machine), before);
    assert_eq!(round_trip(&mut stream, b"still").await.unwrap(), b"still");
    assert_has(&machine.fail(&outlet_in("copy")).await, "rotated its key");

    outlet.stop("TERM").await;
    assert_has(&machine.fail(&rotate).await, "is locked");
    assert_eq!(
        machine.json(&[&rotate[..], &locked].concat()).await["key_number"],
        3
    );
    let _outlet = machine.start(&outlet_in("node"));
    until_echoing(&port).await;

    assert_has(
        &machine
            .fail(&["node", "rotate-key", "--state-dir", "nod"])
            .await,
        "not a node's state folder",
    );
    assert!(!machine.0.path().join("nod").exists());
}
