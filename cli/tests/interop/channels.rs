//! The node library's secure channels, against stock nodes.

use std::process::Stdio;
use std::sync::Arc;

use strop_node::api::{self, Method, Request};
use strop_node::channel::ChannelOptions;
use strop_node::identity::{Identity, KeyType};
use strop_node::member::Member;
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::{Link, Port, Services, echo};
use strop_node::vault::MemoryVault;
use strop_node::{Clock, Node, relay};

use crate::portals::Kind;
use crate::process::{Machine, Running, soon};
use crate::stock::Stock;
use crate::traffic::free_port;

#[tokio::test]
async fn a_stock_node_relays_for_identities_of_each_key_type_through_rotations() {
    let (stock, address) = (Stock::new(), format!("127.0.0.1:{}", free_port()));
    let mut command = stock.command(&[
        "node",
        "create",
        "hub",
        "--foreground",
        "--tcp-listener-address",
        &address,
    ]);
    command.stdout(Stdio::null());
    let _running = Running::start(command);
    let route = AccessRoute::new(address.parse().unwrap(), ["api"]).unwrap();
    let clock = Clock::system();
    let identity = Identity::create(Arc::new(MemoryVault::new()), KeyType::P256, clock.now());
    let node = Node::new(identity.unwrap(), clock.clone());
    let entrance = Services::new().with("api", node.listener(Services::new().with("echo", echo())));
    let registered = soon(async {
        loop {
            let options = ChannelOptions::default().serving(entrance.clone());
            // It listens before its services have started.
            if let Ok(link) = node.connect(&route, options).await
                && relay::register(&link, "ours").await.is_ok()
            {
                return link;
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
    })
    .await;

    let through_relay = "/node/hub/secure/api/service/forward_to_ours/secure/api/service/echo";
    for key_type in [KeyType::Ed25519, KeyType::P256] {
        let rotated = node.identity().rotate(key_type, clock.now()).unwrap();
        node.rotate_to(rotated).unwrap();
        assert_echoes(&registered).await;
        let fresh = node.connect(&route, ChannelOptions::default()).await;
        assert_echoes(&fresh.unwrap()).await;
        let send = ["message", "send", "hello", "--to", through_relay];
        assert_eq!(stock.run(&send).await, "hello");
    }
}

#[tokio::test]
async fn a_stock_node_takes_a_credential_sent_down_an_open_channel() {
    let server = Machine::new();
    let _serving = server.serve(&[]).await;
    let _outlet = Kind::Stock.outlet(&server, "1").await;
    let ticket = server.ticket(&[]).await.parse().unwrap();
    let member = Member::builder().ticket(ticket).join().await.unwrap();
    let (to_project, options) = (
        member.connect_to_project().await.unwrap(),
        ChannelOptions::default,
    );

    // The same identity, with no credential for its handshake. The stock `echo` serves members only.
    let node = Node::new(member.node().identity(), Clock::system());
    let route = [relay::address("postgres"), "api".into()];
    let channel = node
        .open_channel(&to_project, route, options())
        .await
        .unwrap();
    let authority = node
        .connect(&member.project().authority_route, options())
        .await
        .unwrap();
    let issued = api::call(
        &authority,
        ["credential_issuer"],
        Request::new(Method::Post, "/"),
    )
    .await;
    node.present(issued.unwrap().body().unwrap());
    assert_echoes(&channel).await;
}

/// Sends enough to pass a change of keys.
async fn assert_echoes(link: &Link) {
    let mut port = Port::open(link);
    for number in 0..40 {
        port.send(["echo"], vec![number]).await.unwrap();
        assert_eq!(*soon(port.receive()).await.unwrap().payload, [number]);
    }
}
