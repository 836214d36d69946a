use serde_json::Value;

use crate::process::{Machine, assert_has};
use crate::stock::Stock;

#[tokio::test]
async fn a_stock_enroller_issues_tickets_in_every_form_that_our_nodes_redeem() {
    let server = Machine::new();
    let _serving = server.serve(&[]).await;
    let enroller =
        Stock::enrolled(&server.ticket(&["--attribute", "ockam-role=enroller"]).await).await;
    let forms: [&[&str]; 5] = [
        &[],
        &["--hex"],
        &["--output", "json"],
        &["--legacy"],
        &["--legacy", "--output", "json"],
    ];
    for form in forms {
        server.write(
            "ticket",
            enroller
                .run(&[&["project", "ticket", "--attribute", "team=blue"], form].concat())
                .await,
        );
        server
            .start(&["inlet", "--from", "0", "--ticket", "ticket"])
            .wait_for("enrolled in project 'default'")
            .await;
    }
    let members = server.json(&["member", "list"]).await;
    assert_eq!(
        members
            .as_array()
            .unwrap()
            .iter()
            .filter(|member| member["attributes"]["team"] == "blue")
            .count(),
        forms.len()
    );

    for refused in [&["--enroller"][..], &["--attribute", "identifier=x"]] {
        assert!(
            !enroller
                .output(&[&["project", "ticket"], refused].concat())
                .await
                .status
                .success()
        );
    }
}

#[tokio::test]
async fn a_stock_enroller_manages_members() {
    let server = Machine::new();
    let _serving = server.serve(&[]).await;
    let enroller =
        Stock::enrolled(&server.ticket(&["--attribute", "ockam-role=enroller"]).await).await;
    let guest = format!("I{}", "ab".repeat(32));
    enroller
        .run(&[
            "project-member",
            "add",
            &guest,
            "--attribute",
            "city=Zürich",
        ])
        .await;
    let listed: Value = serde_json::from_str(
        &enroller
            .run(&["project-member", "list", "--output", "json"])
            .await,
    )
    .unwrap();
    assert_has(&listed.to_string(), "Zürich");
    assert_has(
        &enroller.run(&["project-member", "show", &guest]).await,
        "Zürich",
    );
    enroller.run(&["project-member", "delete", &guest]).await;
    assert!(
        !enroller
            .run(&["project-member", "list-ids"])
            .await
            .contains(&guest)
    );
    assert_eq!(
        server
            .json(&["member", "list"])
            .await
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[tokio::test]
async fn the_stock_client_redeems_once_and_reaches_the_project() {
    let server = Machine::new();
    let _serving = server.serve(&[]).await;
    let (ticket, stock) = (server.ticket(&[]).await, Stock::new());
    // It takes the newline for part of the authority's route.
    std::fs::write(stock.0.path().join("saved"), format!("{ticket}\n")).unwrap();
    stock.run(&["project", "enroll", "saved"]).await;
    stock.run(&["project", "enroll", &ticket]).await;
    assert_eq!(
        stock
            .run(&[
                "message",
                "send",
                "hello",
                "--to",
                "/project/default/service/echo"
            ])
            .await,
        "hello"
    );

    let late = Stock::new().output(&["project", "enroll", &ticket]).await;
    assert!(!late.status.success());
    assert_has(&String::from_utf8_lossy(&late.stderr), "spent");
}
