use std::os::unix::fs::PermissionsExt;

use serde_json::json;
use strop_store::on_both_engines;
use strop_store::testing::{Engine, TestDatabase};

use crate::process::{Machine, Running, assert_has, soon};

const EMAIL: &str = "developer@example.com";

on_both_engines!(a_password_is_reset_from_the_servers_machine_with_no_token);

#[tokio::test]
async fn a_login_is_approved_saved_used_and_revoked() {
    let (host, laptop) = (Machine::new(), Machine::new());
    let _server = host.serve(&[]).await;
    let url = host.read("strop/server.url");
    for (verb, words) in [("deny", "denied"), ("approve", "as admin@localhost")] {
        let mut login = Running::start(laptop.command(["login", url.trim()]));
        let line = login.wait_for("the code").await;
        let code = line.rsplit(' ').next().unwrap();
        assert_has(&host.run(&["device", "show", code]).await, "strop login");
        host.run(&["device", verb, code]).await;
        login.wait_for(words).await;
    }
    let file = laptop.0.path().join("strop/login.json");
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_has(&laptop.run(&["project", "list"]).await, "default");
    assert_has(
        &laptop.run(&["token", "show", "--url", url.trim()]).await,
        "login",
    );
    assert_has(
        &laptop
            .fail(&["user", "list", "--url", "http://127.0.0.1:1"])
            .await,
        "needs --token",
    );

    laptop.run(&["logout"]).await;
    assert!(!file.exists());
    assert!(!host.run(&["token", "list"]).await.contains("login"));
}

#[tokio::test]
async fn users_owners_and_tokens_are_managed() {
    let machine = Machine::new();
    let server = machine.serve(&[]).await;
    assert_has(&server.said, "/set-password?token=");
    assert!(
        machine
            .run(&["user", "invite", EMAIL])
            .await
            .starts_with("http://127.0.0.1:")
    );
    assert_has(&machine.run(&["user", "list"]).await, "invited");
    machine.run(&["owner", "add", EMAIL]).await;
    assert_has(&machine.run(&["owner", "list"]).await, EMAIL);
    assert_eq!(
        machine.json(&["device", "list", "--user", EMAIL]).await,
        json!([])
    );
    for destroy in [["owner", "remove", EMAIL], ["user", "delete", EMAIL]] {
        assert_has(&machine.fail(&destroy).await, "--yes");
        machine.run(&[&destroy[..], &["--yes"]].concat()).await;
    }
    assert_has(
        &machine.fail(&["user", "show", EMAIL]).await,
        "no such user",
    );

    assert!(machine.json(&["token", "create", "all"]).await["project_id"].is_null());
    let create = [
        "token",
        "create",
        "ci",
        "--role",
        "viewer",
        "--project",
        "default",
        "--expires-in",
        "1h",
    ];
    let secret = machine.run(&create).await;
    let token = machine.json(&["token", "show", "--token", &secret]).await;
    assert!(
        token["role"] == "viewer"
            && token["project_id"].is_string()
            && token["expires_at"].is_string()
    );
    machine
        .run(&["token", "revoke", token["id"].as_str().unwrap(), "--yes"])
        .await;
    assert_has(
        &machine.fail(&["user", "show", "--token", &secret]).await,
        "unknown",
    );
}

#[tokio::test]
async fn a_password_is_changed_from_stdin() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let link = machine.run(&["user", "link", "me"]).await;
    let (url, token) = link.trim().split_once("/set-password?token=").unwrap();
    let client = strop_server::http_client::builder(&url.parse().unwrap());
    let accept = client
        .build()
        .unwrap()
        .post(format!("{url}/api/v1/password-links/accept"));
    let accept = accept.json(&json!({"token": token, "password": "the first password"}));
    assert_eq!(accept.send().await.unwrap().status(), 200);

    for (input, words) in [
        ("the first password\n", "two lines"),
        (
            "\u{feff}the first password\r\nthe second password\r\n",
            "Changed",
        ),
        (
            "the first password\nthe third password\n",
            "not the password",
        ),
        ("the second password\nthe third password", "Changed"),
    ] {
        machine.write("passwords", input);
        let input = std::fs::File::open(machine.0.path().join("passwords")).unwrap();
        let mut change = machine.command(["user", "password"]);
        let output = soon(change.stdin(input).output()).await.unwrap();
        assert_eq!(output.status.success(), words == "Changed", "{output:?}");
        assert_has(
            &String::from_utf8_lossy(&[output.stdout, output.stderr].concat()),
            words,
        );
    }
}

async fn a_password_is_reset_from_the_servers_machine_with_no_token(engine: Engine) {
    let (machine, database) = (Machine::new(), TestDatabase::new(engine).await);
    assert_has(
        &machine.fail(&["reset-password", EMAIL]).await,
        "no such database",
    );
    let _server = machine.serve(&["--database-url", database.url()]).await;
    std::fs::remove_file(machine.0.path().join("strop/admin.token")).unwrap();
    let reset = |email| ["reset-password", email, "--database-url", database.url()];
    assert_has(&machine.fail(&reset(EMAIL)).await, "no user has");

    let link = machine.run(&reset("admin@localhost")).await;
    let (url, token) = link.trim().split_once("/set-password?token=").unwrap();
    assert_eq!(url, machine.read("strop/server.url").trim());
    let (mut reader, now) = (
        database.open().await.reader(),
        strop_node::Clock::system().now(),
    );
    let user = reader.user_of_link(token, now).await.unwrap().unwrap();
    assert_eq!(user.email.as_str(), "admin@localhost");
}

#[tokio::test]
async fn sign_in_options_come_from_the_file_and_are_checked() {
    let machine = Machine::new();
    let write = |text: &str| std::fs::write(machine.0.path().join("strop.toml"), text).unwrap();
    for (file, words) in [
        ("oidc-role = ['group:ops=admin']", "admin@SPACE"),
        ("oidc-issuer = 'http://127.0.0.1:1'", "--oidc-client-id"),
        ("oidc-role = 'group:ops=owner'", "need --oidc-issuer"),
    ] {
        write(file);
        assert_has(
            &machine.fail(&["serve", "--config", "strop.toml"]).await,
            words,
        );
    }
    write("allow-sign-up = true\noidc-issuer = 'http://127.0.0.1:1'\noidc-client-id = 'strop'");
    machine.serve(&["--config", "strop.toml"]).await;
}
