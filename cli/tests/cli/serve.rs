use strop_store::on_both_engines;
use strop_store::testing::{Engine, TestDatabase};

use crate::process::{FREE_PORTS, Machine, Running, assert_has};

on_both_engines!(a_confirmed_change_survives_any_end_of_the_process);

async fn a_confirmed_change_survives_any_end_of_the_process(engine: Engine) {
    let (machine, database) = (Machine::new(), TestDatabase::new(engine).await);
    for (earlier, signal) in ["TERM", "KILL", "INT"].into_iter().enumerate() {
        let server = machine.serve(&["--database-url", database.url()]).await;
        assert_eq!(
            server.said.contains("admin.token"),
            earlier == 0,
            "{}",
            server.said
        );
        assert_eq!(
            machine
                .json(&["ticket", "list"])
                .await
                .as_array()
                .unwrap()
                .len(),
            earlier
        );
        machine.run(&["ticket", "create"]).await;

        assert_eq!(server.stop(signal).await.success(), signal != "KILL");
        if signal != "KILL" {
            assert_has(
                &machine.fail(&["ticket", "list"]).await,
                "no server is running",
            );
        }
    }
}

#[tokio::test]
async fn the_banner_says_what_to_type_and_no_secret_is_logged() {
    let machine = Machine::new();
    let mut command =
        machine.command([&["serve", "--data-dir", "it's here"][..], &FREE_PORTS].concat());
    command.env("STROP_LOG", "debug");
    let mut server = Running::server(command).await;
    assert_has(&server.said, "strop ticket create");
    assert_has(&server.said, r"/it'\''s here'");

    let ticket = machine
        .run(&["ticket", "create", "--data-dir", "it's here"])
        .await;
    server.wait_for("ticket issued").await;
    let code = ticket.split(',').nth(3).unwrap();
    for secret in [
        code,
        &machine.read("it's here/admin.token"),
        &machine.read("it's here/master.key"),
    ] {
        assert!(!server.said.contains(secret.trim()));
    }
}

#[tokio::test]
async fn flags_come_before_variables_and_those_before_the_file() {
    let machine = Machine::new();
    let folder = machine.0.path().join("etc");
    std::fs::create_dir(&folder).unwrap();
    let file = "\u{feff}data_dir = 'state'\r\nlisten = 0\r\nhttp = '127.0.0.1:0'\r\nowner-email = 'file@example.com'\r\n\
                public-address = 'file.example:1'\r\npublic-url = 'https://file.example/'\r\n";
    std::fs::write(folder.join("strop.toml"), file).unwrap();

    let mut command = machine.command([
        "serve",
        "--config",
        "etc/strop.toml",
        "--owner-email",
        "flag@example.com",
    ]);
    command
        .env("STROP_OWNER_EMAIL", "variable@example.com")
        .env("STROP_PUBLIC_ADDRESS", "variable.example:2");
    let server = Running::server(command).await;
    for words in [
        "flag@example.com",
        "variable.example:2",
        "https://file.example/api/v1",
    ] {
        assert_has(&server.said, words);
    }
    assert!(folder.join("state/master.key").exists());
}

#[tokio::test]
async fn a_bad_option_is_named_and_a_password_is_not() {
    let machine = Machine::new();
    for (file, words) in [
        ("lisen = 1", "\"lisen\": no such key"),
        ("http = 'nowhere'", "\"http\": \"nowhere\" has no port"),
        (
            "\ndatabase-url = postgres://u:hunter2@127.0.0.1/db",
            "line 2 is not valid TOML",
        ),
        (
            "database-url = 'mysql://u:hunter2@127.0.0.1/db'",
            "starts with `postgres://`",
        ),
    ] {
        std::fs::write(machine.0.path().join("strop.toml"), file).unwrap();
        let error = machine
            .fail(&[&["serve", "--config", "strop.toml"][..], &FREE_PORTS].concat())
            .await;
        assert_has(&error, words);
        assert!(!error.contains("hunter2"), "{error}");
    }
}
