//! Stock nodes while keys change, with an HSM, and on a slow clock.

use std::process::Stdio;

use crate::portals::Kind;
use crate::process::{Machine, Running, soon};
use crate::stock::Stock;
use crate::traffic::{Echo, round_trip, until_echoing};

#[tokio::test]
async fn stock_nodes_carry_on_through_every_rotation() {
    let (server, echo) = (Machine::new(), Echo::start().await);
    let _serving = server.serve(&[]).await;
    let ticket = server
        .ticket(&["--attribute", "db", "--relay", "postgres"])
        .await;
    let mut outlet = server.start(&[
        "outlet",
        "--to",
        &echo.port,
        "--relay",
        "postgres",
        "--ticket",
        &ticket,
        "--state-dir",
        "ours",
    ]);
    outlet.wait_for("is connected").await;
    let (_inlet, port) = Kind::Stock.inlet(&server, "app").await;
    let mut stream = until_echoing(&port).await;
    let caller = Stock::enrolled(&server.ticket(&[]).await).await;
    let to_outlet = "/project/default/service/forward_to_postgres/secure/api/service/echo";

    for rotation in [
        &["project", "rotate-key"][..],
        &["node", "rotate-key", "--state-dir", "ours"],
        &["master-key", "rotate"],
    ] {
        // The caller has met the key before, and must take its successor.
        assert_eq!(
            caller
                .run(&["message", "send", "hello", "--to", to_outlet])
                .await,
            "hello"
        );
        server.run(rotation).await;
        assert_eq!(
            soon(round_trip(&mut stream, b"still")).await.unwrap(),
            b"still"
        );
    }
    assert_eq!(
        caller
            .run(&["message", "send", "hello", "--to", to_outlet])
            .await,
        "hello"
    );
    until_echoing(&port).await;
}

#[tokio::test]
async fn stock_nodes_take_each_others_credentials_from_an_hsm_across_a_rotation() {
    let (server, echo) = (Machine::new(), Echo::start().await);
    server.add_token("strop").await;
    let _serving = Running::server(server.serve_with_token("strop", &[])).await;
    assert_eq!(
        server.json(&["project", "show"]).await["authority_in_hsm"],
        true
    );
    let _outlet = Kind::Stock.outlet(&server, &echo.port).await;
    server.run(&["project", "rotate-key"]).await;
    let (_inlet, port) = Kind::Stock.inlet(&server, "app").await;
    until_echoing(&port).await;
}

#[tokio::test]
async fn a_stock_client_that_is_15_minutes_slow_is_served_by_the_setting() {
    let library = std::env::var("FAKETIME_LIBRARY").expect("scripts/interop finds libfaketime");
    for (setting, is_served) in [("0s", false), ("15m", true)] {
        let (server, slow) = (Machine::new(), Stock::new());
        let _serving = server.serve(&["--clock-allowance", setting]).await;
        let run = async |arguments: &[&str]| {
            let mut command = slow.command(arguments);
            command.envs([
                ("LD_PRELOAD", &*library),
                ("FAKETIME", "-15m"),
                ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
            ]);
            soon(command.stdout(Stdio::piped()).output()).await.unwrap()
        };
        let enrolled = run(&[
            "project",
            "enroll",
            &server.ticket(&["--attribute", "app"]).await,
        ])
        .await;
        // A stock peer's new identity would lie in the slow client's future.
        let outlet = Kind::Strop.outlet(&server, "1").await;
        let to_outlet = "/project/default/service/forward_to_postgres/secure/api/service/echo";
        let sent = run(&[
            "message",
            "send",
            "hello",
            "--timeout",
            "20",
            "--to",
            to_outlet,
        ])
        .await;
        assert_eq!(
            sent.stdout.trim_ascii() == b"hello",
            is_served,
            "{enrolled:?} {sent:?}"
        );
        drop(outlet);
    }
}
