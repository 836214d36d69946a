//! Years that pass, and clocks that are slow.

use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use strop_node::Clock;
use strop_node::channel::ChannelOptions;
use strop_node::member::{JoinError, Member, Status};
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::{Link, Port};
use strop_server::Server;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{START, Site, TestApp, soon};
use crate::governed::{Client, PROJECT, Service, until};

on_both_engines!(a_connection_stays_open_for_more_than_ten_years);

const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

async fn echo(channel: &Link) {
    let mut port = Port::open(channel);
    port.send(["echo"], "hello").await.unwrap();
    assert_eq!(*soon(port.receive()).await.unwrap().payload, *b"hello");
}

async fn a_connection_stays_open_for_more_than_ten_years(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (clock, year) = (&app.site.config.clock, DAY * 365);
    let settings = json!({"credential_lifetime": year.as_secs()});
    let project = app.send(Method::PATCH, PROJECT, settings).await.expect(200);
    let service = Service::start(&app, "db").await;
    let registration = soon(service.relay.status().connected()).await.unwrap();
    let mut client = Client::start(&app, json!({"relay": "app"}), "db").await;
    let back = client.member.relay("app");
    soon(back.status().connected()).await;
    let channels = [
        client.member.connect_via("db").await.unwrap(),
        service.member.connect_via("app").await.unwrap(),
    ];
    let folder = tempfile::tempdir().unwrap();
    let sleeper = || {
        Member::builder()
            .state_dir(folder.path())
            .clock(clock.clone())
    };
    let slept = sleeper()
        .ticket(app.ticket(json!({})).await)
        .join()
        .await
        .unwrap()
        .identifier();

    // Each step stays within the credentials, which their holders must then renew.
    for _ in 0..11 {
        clock.advance(DAY * 360);
        for channel in &channels {
            let peer = channel.peer().unwrap();
            until(async || (peer.claims()?.valid.until == clock.now() + year).then_some(())).await;
            echo(channel).await;
        }
        assert!(client.echoes().await);
    }
    assert_eq!(
        service.relay.status().current(),
        Status::Connected(registration)
    );

    // A key lasts ten years. One that has run out meanwhile is replaced at the start.
    let woken = sleeper().join().await.unwrap();
    assert_eq!(woken.identifier(), slept);
    for member in [&service.member, &client.member, &woken] {
        assert_eq!(member.node().identity().history().changes().len(), 2);
    }
    Client::of(woken, "db").await;
    Client::start(&app, json!({}), "db").await;
    let controller = AccessRoute::new(app.server.node_address().into(), ["api"]).unwrap();
    let _to_controller = client
        .member
        .node()
        .connect(&controller, ChannelOptions::default())
        .await
        .unwrap();
    assert_eq!(
        app.get(PROJECT).await.expect(200),
        project,
        "tickets of ten years ago name the same identities"
    );

    if engine == Engine::Postgres {
        let other = Server::start(app.site.config.clone()).await.unwrap();
        let route = AccessRoute::new(
            other.node_address().into(),
            client.member.project().route.hops(),
        )
        .unwrap();
        let node = client.member.node();
        let link = node
            .connect(&route, ChannelOptions::default())
            .await
            .unwrap();
        let through_mesh = [strop_node::relay::address("db"), "api".into()];
        let channel = until(async || {
            node.open_channel(&link, through_mesh.clone(), ChannelOptions::default())
                .await
                .ok()
        })
        .await;
        echo(&channel).await;
    }
}

#[tokio::test]
async fn a_clock_that_is_15_minutes_slow_is_served_by_a_setting_or_else_told() {
    let slow = Clock::manual(START - MINUTE * 15);
    let join = async |app: &TestApp| {
        Member::builder()
            .ticket(app.ticket(json!({})).await)
            .clock(slow.clone())
            .join()
            .await
    };
    let mut site = Site::new(Engine::Sqlite).await;
    site.config.clock_allowance = MINUTE * 5;
    let app = site.start().await;
    let refusal = join(&app).await.unwrap_err();
    assert_eq!(refusal, JoinError::ClockBehind(MINUTE * 15));
    assert!(
        refusal.to_string().contains("--clock-allowance"),
        "{refusal}"
    );

    let mut site = app.stop().await;
    site.config.clock_allowance = DAY;
    assert_eq!(site.start_error().await, "--clock-allowance is at most 12h");
    site.config.clock_allowance = MINUTE * 15;
    let app = site.start().await;
    let service = Service::start(&app, "db").await;
    let mut client = Client::of(join(&app).await.unwrap(), "db").await;

    // It renews late, as a stock node would: after the expiry on the right clocks, but within the allowance.
    app.site.config.clock.advance(MINUTE * 74);
    let channel = until(async || client.member.connect_via("db").await.ok()).await;
    assert_eq!(
        channel.peer().unwrap().identifier(),
        service.member.identifier()
    );
    echo(&channel).await;
    client.recovers().await;

    app.site.config.clock.advance(MINUTE);
    let mut port = Port::open(&channel);
    let _ = port.send(["echo"], "").await;
    soon(port.receive()).await.unwrap_err();
}
