use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use strop_node::member::JoinError;
use strop_node::routing::ReasonKind;
use strop_node::ticket::{OneTimeCode, Ticket};
use strop_node::{Error, relay};
use strop_server::Limit;
use strop_store::on_both_engines;
use strop_store::testing::Engine;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::app::{Reply, Site, TICKETS, TestApp, soon};
use crate::governed::until;

on_both_engines!(a_kafka_member_holds_and_reaches_relays_for_200_partitions);

pub(crate) async fn app_with(engine: Engine, limits: &[(&str, u64)]) -> TestApp {
    site_with(engine, limits).await.start().await
}

pub(crate) async fn site_with(engine: Engine, limits: &[(&str, u64)]) -> Site {
    let mut site = Site::new(engine).await;
    for (name, value) in limits {
        let limit = Limit::ALL.iter().find(|limit| limit.name() == *name);
        site.config.limits.set(limit.unwrap(), *value);
    }
    site
}

impl TestApp {
    /// Waits until the limits that have refused anything are these, with these counts.
    pub(crate) async fn assert_refusals(&self, expected: &[(&str, u64)]) {
        let series = |(limit, count): &(&str, u64)| {
            format!("strop_limit_refusals_total{{limit=\"{limit}\"}} {count}")
        };
        let mut expected: Vec<_> = expected.iter().map(series).collect();
        expected.sort();
        until(async || {
            let page = self.metrics().await;
            let refusals = page
                .lines()
                .filter(|line| line.starts_with("strop_limit_refusals"));
            let mut found: Vec<_> = refusals.filter(|line| !line.ends_with(" 0")).collect();
            found.sort();
            assert!(found.len() <= expected.len(), "{found:?}");
            (found == expected).then_some(())
        })
        .await;
    }

    /// Sends bytes to the HTTP port, and returns all that comes back before the server closes.
    async fn raw(&self, request: &str) -> String {
        let mut socket = TcpStream::connect(self.server.http_address())
            .await
            .unwrap();
        socket.write_all(request.as_bytes()).await.unwrap();
        let mut answer = Vec::new();
        let _reset = soon(socket.read_to_end(&mut answer)).await;
        String::from_utf8(answer).unwrap()
    }
}

async fn a_kafka_member_holds_and_reaches_relays_for_200_partitions(engine: Engine) {
    let mut site = Site::new(engine).await;
    // These links send no pings.
    site.config.heartbeat_timeout = Duration::from_secs(3600);
    let app = site.start().await;
    let (consumer, producer) = (app.member().await, app.member().await);
    let mut links = Vec::new();
    let producing = producer.connect_to_project().await.unwrap();
    for partition in 0..200 {
        let name = format!("consumer_orders_{partition}");
        links.push(consumer.connect_to_project().await.unwrap());
        relay::register(&links[partition], &name).await.unwrap();
        let mut port = strop_node::routing::Port::open(&producing);
        port.send([relay::address(&name)], "").await.unwrap();
        // Pairings are made in order, so the answer to this shows that the last one stands.
        port.send(["echo"], "").await.unwrap();
        soon(port.receive()).await.unwrap();
    }
    let page = app.metrics().await;
    assert!(page.contains("strop_relays 200\n") && page.contains("strop_pairings 200\n"));
    app.assert_refusals(&[]).await;
}

#[tokio::test]
async fn http_requests_are_bounded_in_size_and_time() {
    let limits = [
        ("http_head", 8192),
        ("http_head_time", 2),
        ("http_body", 1024),
        ("http_body_time", 1),
    ];
    let app = app_with(Engine::Sqlite, &limits).await;
    let post = |length: usize, body: &str| {
        format!(
            "POST /api/v1/session HTTP/1.1\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
        )
    };
    for (request, answer) in [
        (
            format!("GET /healthz HTTP/1.1\r\nx: {}\r\n\r\n", "x".repeat(8192)),
            "HTTP/1.1 431",
        ),
        (post(1025, &" ".repeat(1025)), "HTTP/1.1 413"),
        (post(1024, &" ".repeat(1024)), "HTTP/1.1 400"),
        (post(10, "{"), "HTTP/1.1 408"),
    ] {
        assert!(app.raw(&request).await.starts_with(answer), "{answer}");
    }
    assert_eq!(app.raw("GET /healthz HT").await, "");
    app.assert_refusals(&limits.map(|(name, _)| (name, 1)))
        .await;
}

#[tokio::test]
async fn an_http_connection_too_many_is_told_so() {
    for limit in ["http_connections", "http_connections_per_address"] {
        let app = app_with(Engine::Sqlite, &[(limit, 1)]).await;
        // The client keeps this connection open.
        app.get("/projects").await.expect(200);
        let answer = app.raw("").await;
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        assert!(head.starts_with("HTTP/1.1 503") && head.ends_with(&format!(": {}", body.len())));
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(body).unwrap()["status"],
            503
        );
        app.assert_refusals(&[(limit, 1)]).await;
    }
}

#[tokio::test]
async fn guessing_tickets_is_throttled() {
    let app = app_with(Engine::Sqlite, &[("ticket_guesses", 3)]).await;
    let ticket = app.ticket(json!({})).await;
    for _ in 0..3 {
        let guess = Ticket::new(ticket.project().clone(), OneTimeCode::random());
        assert!(matches!(
            app.join(guess).await,
            Err(JoinError::TicketRefused(_))
        ));
    }
    let refusal = app.join(ticket.clone()).await.unwrap_err();
    assert!(refusal.is_transient() && refusal.to_string().contains("too many unknown tickets"));
    app.assert_refusals(&[("ticket_guesses", 1)]).await;

    app.site.config.clock.advance(Duration::from_secs(60));
    app.join(ticket).await.unwrap();
}

#[tokio::test]
async fn the_limits_on_records_and_sign_in_can_be_lowered() {
    let limits = [
        ("attributes", 1),
        ("policy_depth", 2),
        ("user_spaces", 1),
        ("password_guesses", 1),
        ("device_codes", 1),
        ("user_code_guesses", 1),
    ];
    let app = app_with(Engine::Sqlite, &limits).await;
    app.ticket(json!({"attributes": {"a": "1"}})).await;
    app.send(
        Method::POST,
        TICKETS,
        json!({"attributes": {"a": "1", "b": "2"}}),
    )
    .await
    .expect_problem(400, Some("attributes"), "the limit is 1");

    let allow = |policy| {
        app.send(
            Method::PUT,
            "/projects/default/policies/db",
            json!({ "allow": policy }),
        )
    };
    allow("a or b").await.expect(200);
    allow("a or b or c")
        .await
        .expect_problem(400, Some("allow"), "3 levels");

    app.send(Method::POST, "/spaces", json!({"name": "second"}))
        .await
        .expect_problem(409, None, "can create 1 spaces");

    for (password, device, user_code) in [(401, 200, 404), (429, 429, 429)] {
        let guess = json!({"email": "admin@localhost", "password": "a guess"});
        let sign_in = app.client.post(app.url("/api/v1/session")).json(&guess);
        Reply::to(sign_in).await.expect(password);
        let asking = app.client.post(app.url("/oauth/device/code"));
        Reply::to(asking.form(&[("client_id", "ockam-cli")]))
            .await
            .expect(device);
        app.get("/authorizations/BBBB-BBBB").await.expect(user_code);
    }
    app.assert_refusals(&limits.map(|(name, _)| (name, 1)))
        .await;
}

#[tokio::test]
async fn one_member_cannot_take_all_of_its_projects_connections() {
    let app = app_with(Engine::Sqlite, &[("connections_per_member", 1)]).await;
    let (greedy, other) = (app.member().await, app.member().await);
    let mut links = Vec::new();
    for (member, name, is_admitted) in [
        (&greedy, "a", true),
        (&greedy, "b", false),
        (&other, "c", true),
    ] {
        links.push(member.connect_to_project().await.unwrap());
        match relay::register(links.last().unwrap(), name).await {
            Err(Error::Refused(reason)) => {
                assert!(!is_admitted && reason.kind() == ReasonKind::Limit)
            }
            outcome => assert!(is_admitted && outcome.is_ok()),
        }
    }
    app.assert_refusals(&[("connections_per_member", 1)]).await;
}
