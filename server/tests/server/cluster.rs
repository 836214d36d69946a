//! What a server does about other servers, load balancers and its own end.

use std::sync::Arc;

use reqwest::Method;
use serde_json::json;
use strop_node::channel::ChannelOptions;
use strop_node::identity::{Identity, KeyType};
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::Port;
use strop_node::vault::MemoryVault;
use strop_node::{Error, Node, relay};
use strop_store::on_both_engines;
use strop_store::testing::Engine;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

use crate::app::{Reply, START, Site, TestApp, soon};

on_both_engines!(
    a_server_lists_itself_and_drains,
    a_shared_name_spreads_visitors_and_outlives_an_owner,
    only_trusted_proxies_name_the_client
);

const RELAY: &str = "/projects/default/relays/db";

async fn a_server_lists_itself_and_drains(engine: Engine) {
    let app = TestApp::new(engine).await;
    let link = app.member().await.connect_to_project().await.unwrap();
    relay::register(&link, "db").await.unwrap();
    let servers = app.items("/servers").await;
    assert_eq!(
        (servers.len(), &servers[0]["state"], &servers[0]["relays"]),
        (1, &json!("ready"), &json!(1))
    );
    assert_eq!(
        app.get(RELAY).await.expect(200)["server_id"],
        servers[0]["id"]
    );

    soon(async { tokio::join!(app.server.drain(), link.asked_to_move()) }).await;
    Reply::to(app.client.get(app.url("/readyz")))
        .await
        .expect_problem(503, None, "draining");
    assert!(TcpStream::connect(app.server.node_address()).await.is_err());
    assert!(!link.is_closed());
    app.stop().await;
    soon(link.closed()).await;
}

async fn a_shared_name_spreads_visitors_and_outlives_an_owner(engine: Engine) {
    let app = TestApp::new(engine).await;
    let share = |names| {
        app.send(
            Method::PATCH,
            "/projects/default",
            json!({ "shared_relays": names }),
        )
    };
    share(json!(["a*b"]))
        .await
        .expect_problem(400, Some("shared_relays"), "at its end");
    assert_eq!(
        share(json!(["d*"])).await.expect(200)["shared_relays"],
        json!(["d*"])
    );
    let (owners, visitor) = ([app.member().await, app.member().await], app.member().await);
    let [first, second] = owners.each_ref().map(|owner| owner.relay("db"));
    soon(async {
        (
            first.status().connected().await,
            second.status().connected().await,
        )
    })
    .await;

    let mut reached = Vec::new();
    for _ in 0..4 {
        reached.push(visitor.connect_via("db").await.unwrap());
    }
    let of = |index: usize| {
        reached
            .iter()
            .filter(|channel| channel.peer().unwrap().identifier() == owners[index].identifier())
            .collect::<Vec<_>>()
    };
    assert_eq!((of(0).len(), of(1).len()), (2, 2));
    drop(second);
    soon(async {
        while app.get(RELAY).await.expect(200)["owners"]
            != json!([owners[0].identifier().to_string()])
        {}
    })
    .await;
    for _ in 0..2 {
        assert_eq!(
            visitor
                .connect_via("db")
                .await
                .unwrap()
                .peer()
                .unwrap()
                .identifier(),
            owners[0].identifier()
        );
    }
    assert!(of(0).iter().all(|channel| !channel.is_closed()));
}

async fn only_trusted_proxies_name_the_client(engine: Engine) {
    let v1 = b"PROXY TCP6 2001:db8::7 2001:db8::1 5000 4000\r\n".to_vec();
    let v2 = [
        &b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c"[..],
        &[192, 0, 2, 7, 192, 0, 2, 1, 0x13, 0x88, 0x0f, 0xa0],
    ]
    .concat();
    for (trusted, cases) in [
        (
            "10.0.0.0/8, 127.0.0.1",
            vec![
                (v1.clone(), Some("[2001:db8::7]:5000")),
                (v2, Some("192.0.2.7:5000")),
                (b"PROXY nonsense\r\n".to_vec(), None),
            ],
        ),
        ("10.0.0.0/8", vec![(v1, None)]),
    ] {
        let mut site = Site::new(engine).await;
        site.config.proxy_protocol = trusted.parse().unwrap();
        let app = site.start().await;
        let member = app.member().await;
        for (header, expected) in cases {
            let (front, server) = (
                TcpListener::bind("127.0.0.1:0").await.unwrap(),
                app.server.node_address(),
            );
            let route = AccessRoute::new(
                front.local_addr().unwrap().into(),
                member.project().route.hops(),
            )
            .unwrap();
            tokio::spawn(async move {
                let (mut client, mut back) =
                    (front.accept().await?.0, TcpStream::connect(server).await?);
                back.set_nodelay(true)?;
                for byte in header {
                    back.write_u8(byte).await?;
                }
                tokio::io::copy_bidirectional(&mut client, &mut back).await
            });
            let link = member
                .node()
                .connect(&route, ChannelOptions::default())
                .await;
            let Some(expected) = expected else {
                assert_eq!(link.unwrap_err(), Error::Closed);
                continue;
            };
            relay::register(link.as_ref().unwrap(), "db").await.unwrap();
            assert_eq!(app.get(RELAY).await.expect(200)["remote_address"], expected);
        }
    }
}

#[tokio::test]
async fn only_the_clusters_servers_join_the_mesh() {
    let app = TestApp::new(Engine::Postgres).await;
    let id = app.items("/servers").await[0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let route = AccessRoute::new(app.server.node_address().into(), ["strop_mesh", &id]).unwrap();
    let stranger = Node::new(
        Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, START).unwrap(),
        app.site.config.clock.clone(),
    );
    for node in [stranger, app.member().await.node().clone()] {
        let channel = node
            .connect(&route, ChannelOptions::default())
            .await
            .unwrap();
        let mut port = Port::open(&channel);
        let _ = port.send(["echo"], "").await;
        assert_eq!(
            soon(port.receive()).await.unwrap_err().to_string(),
            "only this cluster's servers may join its mesh"
        );
    }
}

#[tokio::test]
async fn sqlite_serves_one_server_with_every_role() {
    let app = TestApp::new(Engine::Sqlite).await;
    assert!(
        app.site
            .start_error()
            .await
            .contains("another `strop serve` is running on")
    );
    let mut site = app.stop().await;
    site.config.roles = "relay".parse().unwrap();
    assert!(
        site.start_error()
            .await
            .contains("--roles needs PostgreSQL")
    );
}
