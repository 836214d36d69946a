//! A project's live overview and its history.

use std::time::Duration;

use reqwest::{Method, Response};
use serde_json::{Value, json};
use strop_node::relay;
use strop_server::Server;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{Reply, TestApp, soon};
use crate::governed::{Client, Service, path_of, until};

on_both_engines!(
    events_follow_a_portal_from_start_to_end,
    history_adds_up_and_outlives_the_server
);

const OVERVIEW: &str = "/projects/default/overview";
const ACTIVITY: &str = "/projects/default/activity";

struct Events(Response, String);

impl Events {
    async fn ask(app: &TestApp, token: &str) -> Response {
        let request = app.client.get(app.url(&format!("/api/v1{OVERVIEW}")));
        request
            .bearer_auth(token)
            .header("accept", "text/event-stream")
            .send()
            .await
            .unwrap()
    }

    async fn open(app: &TestApp, token: &str) -> Self {
        let response = Self::ask(app, token).await;
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self(response, String::new())
    }

    /// The first snapshot that `is_wanted`, or `None` if the stream ends before one.
    async fn find(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Option<Value> {
        loop {
            while let Some(end) = self.1.find("\n\n") {
                let event: String = self.1.drain(..end + 2).collect();
                let data = event.strip_prefix("event: snapshot\ndata: ");
                let snapshot = data.map(|data| serde_json::from_str(data).unwrap());
                if snapshot.as_ref().is_some_and(&is_wanted) {
                    return snapshot;
                }
            }
            self.1 += str::from_utf8(&self.0.chunk().await.unwrap()?).unwrap();
        }
    }
}

fn counts(snapshot: &Value) -> [u64; 4] {
    ["members", "members_online", "relays", "pairings"].map(|name| snapshot[name].as_u64().unwrap())
}

async fn total(app: &TestApp, period: &str, field: &str) -> u64 {
    let activity = app
        .get(&format!("{ACTIVITY}?period={period}"))
        .await
        .expect(200);
    let steps = activity["steps"].as_array().unwrap().iter();
    steps.map(|step| step[field].as_u64().unwrap()).sum()
}

/// Pings go on, so the history is compared with the relay's counters before and after.
async fn expect_history_to_match_the_relay(app: &TestApp) -> u64 {
    let relayed = async || {
        let relay = app.get("/projects/default/relays/db").await.expect(200);
        relay["bytes_to_owner"].as_u64().unwrap() + relay["bytes_from_owner"].as_u64().unwrap()
    };
    let before = relayed().await;
    let recorded =
        until(async || Some(total(app, "hour", "bytes").await).filter(|bytes| *bytes >= before))
            .await;
    assert!(before > 0 && recorded <= relayed().await);
    recorded
}

async fn events_follow_a_portal_from_start_to_end(engine: Engine) {
    let app = TestApp::new(engine).await;
    let mut events = Events::open(&app, &app.token).await;
    assert_eq!(counts(&events.find(|_| true).await.unwrap()), [0; 4]);

    let service = Service::start(&app, "db").await;
    let mut client = Client::start(&app, json!({"label": "laptop"}), "db").await;
    let paired = events
        .find(|now| counts(now) == [2, 2, 1, 1])
        .await
        .unwrap();
    assert_eq!(paired["minute"]["enrollments"], 2);
    let relay = &paired["map"][0];
    assert_eq!(
        relay["owner"]["identifier"],
        service.member.identifier().to_string()
    );
    assert_eq!(relay["visitors"][0]["member"]["name"], "laptop");

    let flowing = events.find(|now| {
        let relay = &now["map"][0];
        [now, relay, &relay["visitors"][0]]
            .iter()
            .all(|part| part["bytes_per_second"].as_u64() > Some(0))
    });
    tokio::select! {
        flowing = flowing => assert!(flowing.is_some()),
        _ = until(async || (!client.echoes().await).then_some(())) => panic!("the portal broke"),
    }

    app.delete(&path_of(&client.member)).await.expect(204);
    let cut = |now: &Value| counts(now) == [1, 1, 1, 0] && now["last_refusal_at"].is_string();
    assert_eq!(
        events.find(cut).await.unwrap()["map"][0]["visitors"],
        json!([])
    );
    app.stop().await;
    assert_eq!(events.find(|_| false).await, None);
}

async fn history_adds_up_and_outlives_the_server(engine: Engine) {
    let app = TestApp::new(engine).await;
    app.get(&format!("{ACTIVITY}?period=year"))
        .await
        .expect_problem(400, Some("period"), "hour, day or week");
    let portal = (
        Service::start(&app, "db").await,
        Client::start(&app, json!({}), "db").await,
    );
    let recorded = expect_history_to_match_the_relay(&app).await;
    assert_eq!(total(&app, "hour", "connections").await, 2);
    drop(portal);

    let app = app.stop().await.start().await;
    app.site.config.clock.advance(Duration::from_hours(2));
    for (period, has_it) in [("hour", false), ("day", true), ("week", true)] {
        assert_eq!(
            total(&app, period, "bytes").await >= recorded,
            has_it,
            "{period}"
        );
        assert_eq!(
            total(&app, period, "enrollments").await,
            2 * u64::from(has_it),
            "{period}"
        );
    }
}

#[tokio::test]
async fn a_cluster_counts_each_member_relay_and_byte_once() {
    let mut app = TestApp::new(Engine::Postgres).await;
    let service = Service::start(&app, "db").await;
    let other = Server::start(app.site.config.clone()).await.unwrap();
    // Tickets name the server that issued them, so this client connects to the other one.
    let first = std::mem::replace(&mut app.server, other);
    let _client = Client::start(&app, json!({}), "db").await;

    for server in [&first, &app.server] {
        let url = format!("http://{}/api/v1{OVERVIEW}", server.http_address());
        let snapshot = Reply::to(app.client.get(url).bearer_auth(&app.token))
            .await
            .expect(200);
        assert_eq!(counts(&snapshot), [2, 2, 1, 1]);
        assert_eq!(
            snapshot["map"][0]["owner"]["identifier"],
            service.member.identifier().to_string()
        );
    }
    expect_history_to_match_the_relay(&app).await;
    until(async || (total(&app, "hour", "connections").await == 2).then_some(())).await;
}

#[tokio::test]
async fn the_map_keeps_to_the_busiest_relays() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (_service, member) = (Service::start(&app, "web").await, app.member().await);
    let link = member.connect_to_project().await.unwrap();
    for number in 0..50 {
        relay::register(&link, &format!("idle-{number}"))
            .await
            .unwrap();
    }
    let mut channels = Vec::new();
    for _ in 0..5 {
        channels.push(member.connect_via("web").await.unwrap());
    }
    let snapshot = app.get(OVERVIEW).await.expect(200);
    assert_eq!(counts(&snapshot), [2, 2, 51, 5]);
    let map = snapshot["map"].as_array().unwrap();
    assert_eq!(
        (map.len(), &map[7]["name"], &map[7]["pairings"]),
        (8, &json!("web"), &json!(5))
    );
    assert_eq!(map[7]["visitors"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn streams_are_limited_and_end_with_their_token() {
    let app = TestApp::new(Engine::Sqlite).await;
    let made = app
        .send(Method::POST, "/tokens", json!({"name": "watch"}))
        .await
        .expect(201);
    let mut streams = Vec::new();
    for _ in 0..32 {
        streams.push(Events::open(&app, made["token"].as_str().unwrap()).await);
    }
    assert_eq!(Events::ask(&app, &app.token).await.status(), 409);

    app.delete(&format!("/tokens/{}", made["id"].as_str().unwrap()))
        .await
        .expect(204);
    for events in &mut streams {
        assert_eq!(soon(events.find(|_| false)).await, None);
    }
    Events::open(&app, &app.token).await;
}
