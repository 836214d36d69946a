use serde_json::json;

use crate::process::{Machine, assert_has};

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[tokio::test]
async fn spaces_and_projects_are_made_renamed_and_deleted() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    for line in [
        "project create beside",
        "space create crew",
        "space rename crew team",
        "project create one --space team",
        "project rename one first",
    ] {
        machine.run(&words(line)).await;
    }
    let table = machine.run(&["project", "list"]).await;
    assert_has(&table, "beside   default");
    assert_has(&table, "first    team");

    assert_has(
        &machine.fail(&words("project delete beside")).await,
        "add --yes",
    );
    assert_has(
        &machine.fail(&words("space delete team")).await,
        "its projects (1)",
    );
    assert_eq!(machine.run(&["project", "list"]).await, table);
    machine.run(&words("project delete beside --yes")).await;
    machine.run(&words("space delete team --yes")).await;
    assert_eq!(machine.run(&["project", "list"]).await.lines().count(), 2);
}

#[tokio::test]
async fn roles_are_given_directly_or_by_invitation() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    machine
        .run(&words("role set db/ops@example.com viewer --space default"))
        .await;
    assert_has(
        &machine.run(&["role", "list"]).await,
        "db/ops@example.com  viewer  space     none yet",
    );
    let remove = "role delete db/ops@example.com --yes";
    assert_has(&machine.fail(&words(remove)).await, "remove it there");
    machine
        .run(&words(&format!("{remove} --space default")))
        .await;

    let invite = "invitation create admin@localhost enroller --expires-in 1h";
    let invitation = machine.json(&words(invite)).await;
    let id = invitation["id"].as_str().unwrap();
    let table = machine.run(&["invitation", "list"]).await;
    assert_has(&table, "enroller of the project default");
    assert_has(
        &machine.run(&["invitation", "accept", id]).await,
        "accepted",
    );
    assert_eq!(machine.json(&["role", "list"]).await[0]["role"], "enroller");
    machine.run(&["invitation", "revoke", id, "--yes"]).await;
    assert_eq!(machine.json(&["invitation", "list"]).await, json!([]));
}

#[tokio::test]
async fn a_project_has_an_overview_and_a_history() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    machine
        .run(&["member", "add", &format!("I{}", "a".repeat(64))])
        .await;
    let overview = machine.run(&words("project overview")).await;
    assert!(
        overview
            .split_whitespace()
            .take(4)
            .eq(["Members:", "1", "Online:", "0"]),
        "{overview}"
    );
    let week = machine.run(&words("project activity --period week")).await;
    assert_eq!(week.lines().count(), 1 + 84);
}
