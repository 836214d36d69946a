//! Stock nodes with `--udp`, and the rendezvous service.

use strop_node::member::Member;
use strop_node::routing::Services;
use strop_store::testing::Engine;

use crate::process::soon;
use crate::team::Team;
use crate::traffic::{Echo, free_port, round_trip, until_echoing};

#[tokio::test]
async fn stock_nodes_get_a_direct_portal_and_our_library_a_puncture() {
    let (team, echo) = (
        Team::with(Engine::Sqlite, &["--rendezvous", "127.0.0.1:0"]).await,
        Echo::start().await,
    );
    let (server, db, app, port) = (&team.server, team.client(), team.client(), free_port());
    let rendezvous = &db.variables["OCKAM_RENDEZVOUS_SERVER"];
    assert_eq!(
        server.json(&["server", "endpoints"]).await["rendezvous"],
        *rendezvous
    );
    let ticket = server
        .ticket(&["--relay", "db", "--usage-count", "3"])
        .await;
    for machine in [&db, &app] {
        machine.run(&format!("project enroll {ticket}")).await;
        machine.run("node create node --udp").await;
    }
    db.run(&format!("tcp-outlet create --to 127.0.0.1:{}", echo.port))
        .await;
    db.run("relay create db").await;
    app.run(&format!(
        "tcp-inlet create --from 127.0.0.1:{port} --via db --udp --no-tcp-fallback"
    ))
    .await;

    // The stock client loses a message whose encoding fills its datagrams exactly, and repairs no
    // loss. That length varies by some tens of bytes, and for this block stays well clear.
    let (mut stream, block) = (until_echoing(&port).await, [7; 1000]);
    for _ in 0..100 {
        assert_eq!(soon(round_trip(&mut stream, &block)).await.unwrap(), block);
    }
    let relay = &server.json(&["relay", "list"]).await[0];
    let relayed = relay["bytes_to_owner"].as_u64().unwrap();
    assert!((1..20_000).contains(&relayed), "{relay}");

    let member = Member::builder()
        .ticket(ticket.parse().unwrap())
        .join()
        .await
        .unwrap();
    let (channel, rendezvous) = (
        member.connect_via("db").await.unwrap(),
        rendezvous.parse().unwrap(),
    );
    let puncture = strop_node::udp::puncture(&channel, &rendezvous, Services::new())
        .await
        .unwrap();
    assert_ne!(puncture.remote_address(), channel.remote_address());
}
