use serde_json::json;
use strop_node::member::Member;
use strop_node::relay;
use strop_store::on_both_engines;
use strop_store::testing::{Engine, TestDatabase};

use crate::process::{Machine, assert_has, soon};

on_both_engines!(a_ticket_leads_to_a_member_and_a_relay);

async fn a_ticket_leads_to_a_member_and_a_relay(engine: Engine) {
    let (machine, database) = (Machine::new(), TestDatabase::new(engine).await);
    let _server = machine.serve(&["--database-url", database.url()]).await;
    let create = "ticket create --attribute db --attribute url=a=b --relay postgres --usage-count 2 --expires-in 12h";
    let ticket = machine.run(&create.split(' ').collect::<Vec<_>>()).await;
    assert!(
        ticket.starts_with("/dnsaddr/") && ticket.ends_with(|last: char| !last.is_whitespace()),
        "{ticket:?}"
    );

    let member = Member::builder()
        .ticket(ticket.parse().unwrap())
        .join()
        .await
        .unwrap();
    let identifier = member.identifier().to_string();
    let link = member.connect_to_project().await.unwrap();
    relay::register(&link, "postgres").await.unwrap();
    assert_eq!(
        machine.json(&["member", "show", &identifier]).await["attributes"],
        json!({"db": "true", "url": "a=b", "ockam-relay": "postgres"})
    );
    assert_eq!(
        machine.json(&["relay", "show", "postgres"]).await["owner"],
        identifier
    );
    assert_has(
        &machine.run(&["relay", "list"]).await,
        &format!("postgres  {identifier}"),
    );
    assert_has(&machine.run(&["ticket", "list"]).await, "active  1/2");

    let tickets = machine.json(&["ticket", "list"]).await;
    let id = tickets[0]["id"].as_str().unwrap();
    assert_has(&machine.run(&["ticket", "show", id]).await, &identifier);
    assert_eq!(
        machine.json(&["ticket", "revoke", id, "--yes"]).await["state"],
        "revoked"
    );
    assert_has(
        &machine.fail(&["member", "delete", &identifier]).await,
        "add --yes",
    );
    machine.run(&["member", "show", &identifier]).await;
    assert_eq!(
        machine.run(&["member", "delete", &identifier, "-y"]).await,
        ""
    );
    assert_eq!(machine.json(&["member", "list"]).await, json!([]));
    assert_eq!(machine.run(&["relay", "list"]).await, "");
}

#[tokio::test]
async fn a_table_cannot_carry_escapes() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let identifier = format!("I{}", "ab".repeat(32));
    machine
        .run(&[
            "member",
            "add",
            &identifier,
            "--attribute",
            "a\u{1b}[2J=x\ny z=1",
            "--enroller",
        ])
        .await;
    let table = machine.run(&["member", "list"]).await;
    assert_eq!(table.lines().count(), 2);
    assert_has(&table, r#"a\u{1b}[2J="x\ny z=1" ockam-role=enroller"#);
}

#[tokio::test]
async fn a_project_is_shown_and_its_setting_changed() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    assert_has(&machine.run(&["project", "list"]).await, "  1h  ");
    machine
        .run(&["project", "update", "--credential-lifetime", "10m"])
        .await;
    assert_has(
        &machine
            .fail(&["project", "update", "--credential-lifetime", "4m"])
            .await,
        "5 minutes",
    );
    let project = machine.json(&["project", "show"]).await;
    assert_eq!(project["credential_lifetime"], 600);
    assert_eq!(
        project["space_id"],
        machine.json(&["space", "show"]).await["id"]
    );
}

#[tokio::test]
async fn another_machine_needs_a_url_and_a_token() {
    let (machine, remote) = (Machine::new(), Machine::new());
    let _server = machine.serve(&[]).await;
    let (url, token) = (
        machine.read("strop/server.url"),
        machine.read("strop/admin.token"),
    );
    assert_has(
        &remote.fail(&["space", "list"]).await,
        "no server is running",
    );
    assert_has(
        &machine.fail(&["space", "list", "--url", &url]).await,
        "--url needs --token",
    );
    assert_has(
        &remote
            .fail(&["space", "list", "--url", &url, "--token", "wrong"])
            .await,
        "token is unknown",
    );
    assert_has(
        &remote
            .run(&["space", "list", "--url", &url, "--token", &token])
            .await,
        "default",
    );
}

#[tokio::test]
async fn a_mistake_is_explained_and_changes_nothing() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    for (arguments, words) in [
        ("ticket create --attribute identifier=x", "reserved"),
        (
            "ticket create --attribute a=1 --attribute a=2",
            "only one value",
        ),
        ("ticket create --relay=", "a relay's name"),
        ("ticket create --usage-count 0", "at least 1"),
        ("ticket create --expires-in 10", "a unit"),
        ("ticket create --project other", "no such project"),
        (
            "ticket create --project default/tickets?",
            "no such project",
        ),
        ("ticket revoke .. -y", "not a name"),
        ("ticket revoke x", "add --yes"),
        ("member delete I00 -y", "64 hex digits"),
    ] {
        assert_has(
            &machine
                .fail(&arguments.split(' ').collect::<Vec<_>>())
                .await,
            words,
        );
    }
    assert_eq!(machine.json(&["ticket", "list"]).await, json!([]));
}

#[tokio::test]
async fn variables_stand_in_for_flags() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let mut command = machine.command(["ticket", "create"]);
    command.envs([
        ("STROP_OUTPUT", "json"),
        ("STROP_ENROLLER", "1"),
        ("STROP_USAGE_COUNT", "4"),
    ]);
    let output = soon(command.output()).await.unwrap();
    let issued: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(issued["attributes"], json!({"ockam-role": "enroller"}));
    assert_eq!(issued["usage_count"], 4);
}
