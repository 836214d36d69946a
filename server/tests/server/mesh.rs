//! Two servers on one PostgreSQL, in this process.

use strop_node::channel::ChannelOptions;
use strop_node::member::Member;
use strop_node::multiaddr::AccessRoute;
use strop_node::relay;
use strop_node::routing::{Incoming, OwnedLink, Port, Services};
use strop_server::Server;
use strop_store::LEASE;
use strop_store::testing::Engine;
use tokio::task::JoinSet;

use crate::app::{TestApp, soon};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_server_that_a_crowd_reaches_first_still_shares_its_relays() {
    let app = TestApp::new(Engine::Postgres).await;
    let (owner, visitor) = (app.member().await, app.member().await);
    let other = Server::start(app.site.config.clone()).await.unwrap();

    // Each of these finds the project not yet loaded.
    let mut crowd = JoinSet::new();
    for _ in 0..20 {
        let (node, route) = (owner.node().clone(), route_at(&other, &owner));
        crowd.spawn(async move { node.connect(&route, ChannelOptions::default()).await });
    }
    assert!(crowd.join_all().await.iter().all(Result::is_ok));

    let _relay = register(&other, &owner, "there").await;
    app.get("/projects/default/relays/db").await.expect(200);
    assert_eq!(who_answers(&visitor).await, "there");
}

#[tokio::test]
async fn a_change_in_the_directory_that_nobody_announces_is_noticed() {
    let app = TestApp::new(Engine::Postgres).await;
    let (older, newer) = (app.member().await, app.member().await);
    let _relays = [
        register(&app.server, &older, "older").await,
        register(&app.server, &newer, "newer").await,
    ];
    // This is all that others see of a server whose lease runs out, and of its return.
    let swap = "UPDATE relay_places SET epoch = 9000000000000000 - epoch";
    let mut answers = Vec::new();
    for _ in 0..3 {
        answers.push(who_answers(&older).await);
        app.site.database.tamper(swap).await;
        app.site.config.clock.advance(LEASE);
    }
    assert_eq!(answers, ["newer", "older", "newer"]);
}

/// Registers the relay `db`, behind which a service answers with `name`.
async fn register(server: &Server, owner: &Member, name: &'static str) -> OwnedLink {
    let services = Services::new().with("name", move |incoming: Incoming| incoming.reply(name));
    let options = ChannelOptions::default().serving(services);
    let route = route_at(server, owner);
    let link = owner.node().connect(&route, options).await.unwrap();
    relay::register(&link, "db").await.unwrap();
    link
}

async fn who_answers(visitor: &Member) -> String {
    let link = visitor.connect_to_project().await.unwrap();
    let mut port = Port::open(&link);
    port.send(["forward_to_db", "name"], "").await.unwrap();
    let answer = soon(port.receive()).await.unwrap();
    String::from_utf8(answer.payload.to_vec()).unwrap()
}

fn route_at(server: &Server, member: &Member) -> AccessRoute {
    AccessRoute::new(server.node_address().into(), member.project().route.hops()).unwrap()
}
