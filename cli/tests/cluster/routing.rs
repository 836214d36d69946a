//! Any node reaches any relay.

use std::time::Duration;

use serde_json::json;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use crate::process::{Running, assert_has, soon};
use crate::rig::Door::{Balancer, Server};
use crate::rig::{APP, Cluster, DB, identifier};
use crate::stock::Stock;
use crate::traffic::{Echo, echoing, fifty_megabytes, free_port, round_trip, until_echoing};

#[tokio::test]
async fn stock_ends_on_different_servers_move_50_mb_and_outlive_their_server() {
    let (mut cluster, echo, port) = (
        Cluster::start(&[&[], &[], &[]]).await,
        Echo::start().await,
        free_port(),
    );
    let first_starts = cluster
        .servers
        .iter()
        .flatten()
        .filter(|server| server.said.contains("Created the project"));
    assert_eq!(first_starts.count(), 1);

    let outlet = format!(
        "relay: postgres\ntcp-outlet:\n  to: 127.0.0.1:{}\n  allow: app",
        echo.port
    );
    let _outlet = Stock::node(&cluster.ticket(Balancer, &DB).await, &outlet).await;
    cluster
        .until(async || cluster.relay_holder(Balancer).await.is_some())
        .await;
    let holder = cluster.relay_holder(Balancer).await.unwrap();
    let other = Server(if holder == 1 { 2 } else { 1 });
    let inlet = format!(
        "tcp-inlet:\n  from: 127.0.0.1:{port}\n  via: postgres\n  allow: db\n  retry-wait: 1s"
    );
    let _inlet = Stock::node(&cluster.ticket(other, &APP).await, &inlet).await;

    let data = fifty_megabytes();
    assert!(
        soon(round_trip(&mut until_echoing(&port).await, &data))
            .await
            .unwrap()
            == data
    );
    let (relays, pairings) = (
        cluster.json(other, &["relay", "list"]).await,
        cluster.json(other, &["relay", "pairings"]).await,
    );
    assert!(relays[0]["bytes_from_owner"].as_u64() > Some(50_000_000));
    assert_eq!(
        (pairings.as_array().unwrap().len(), &pairings[0]["owner"]),
        (1, &relays[0]["owner"])
    );

    // A stock node notices after four pings at the latest, whatever the server does.
    cluster.servers[holder].take().unwrap().stop("KILL").await;
    timeout(
        Duration::from_secs(45),
        cluster.until(async || cluster.relay_holder(other).await.is_some()),
    )
    .await
    .expect("the relay is back");
    timeout(Duration::from_secs(10), until_echoing(&port))
        .await
        .expect("the inlet is back");
}

#[tokio::test]
async fn removal_and_policies_cut_traffic_on_every_server_within_a_second() {
    let (cluster, echo) = (Cluster::start(&[&[], &[], &[]]).await, Echo::start().await);
    let outlet = cluster.outlet(Server(1), &echo.port).await;
    let is_cut = async |stream: &mut tokio::net::TcpStream| {
        timeout(Duration::from_secs(1), stream.read_u8())
            .await
            .expect("cut within a second")
            .is_err()
    };
    for index in 0..3 {
        let (inlet, port) = cluster.inlet(Server(index)).await;
        let (mut stream, elsewhere) = (until_echoing(&port).await, Server((index + 1) % 3));
        assert_eq!(
            cluster
                .json(elsewhere, &["member", "show", &identifier(&inlet)])
                .await["state"],
            "online"
        );
        cluster
            .json(elsewhere, &["member", "delete", &identifier(&inlet)])
            .await;
        assert!(is_cut(&mut stream).await);
    }

    let (_inlet, port) = cluster.inlet(Server(2)).await;
    let mut stream = until_echoing(&port).await;
    cluster
        .json(
            Server(0),
            &["policy", "set", "postgres", "--allow", "nobody"],
        )
        .await;
    assert!(is_cut(&mut stream).await);
    cluster
        .json(Server(0), &["policy", "delete", "postgres"])
        .await;
    let mut stream = until_echoing(&port).await;
    cluster
        .json(Server(0), &["member", "delete", &identifier(&outlet)])
        .await;
    assert!(is_cut(&mut stream).await);
}

#[tokio::test]
async fn the_newest_registration_wins_everywhere_unless_the_name_is_shared() {
    let cluster = Cluster::start(&[&[], &[], &[]]).await;
    let (first, second) = (Echo::start().await, Echo::start().await);
    let visit = async || {
        let (_inlet, port) = cluster.inlet(Server(2)).await;
        assert!(echoing(&port).await.is_some());
        (first.connections(), second.connections())
    };
    let _first = cluster.outlet(Server(0), &first.port).await;
    assert_eq!(visit().await, (1, 0));
    let newer = cluster.outlet(Server(1), &second.port).await;
    assert_eq!([visit().await, visit().await], [(1, 1), (1, 2)]);
    assert_eq!(cluster.relay_holder(Server(2)).await, Some(1));

    cluster
        .json(Server(0), &["project", "update", "--shared-relay", "post*"])
        .await;
    for _ in 0..3 {
        visit().await;
    }
    assert_eq!(visit().await, (3, 4));
    assert_eq!(
        cluster.json(Server(2), &["relay", "list"]).await[0]["owners"]
            .as_array()
            .unwrap()
            .len(),
        2
    );

    let inlets = [
        cluster.inlet(Server(2)).await,
        cluster.inlet(Server(2)).await,
    ];
    newer.stop("KILL").await;
    for (_, port) in &inlets {
        until_echoing(port).await;
    }
    assert_eq!(second.connections(), 4);
}

#[tokio::test]
async fn every_port_serves_everything_whatever_its_roles() {
    let cluster = Cluster::start(&[
        &["--roles", "api"],
        &["--roles", "authority"],
        &["--roles", "relay"],
    ])
    .await;
    let echo = Echo::start().await;
    let _outlet = cluster.outlet(Server(0), &echo.port).await;
    let (_inlet, port) = cluster.inlet(Server(1)).await;
    let data = &fifty_megabytes()[..10_000_000];
    assert!(
        soon(round_trip(&mut until_echoing(&port).await, data))
            .await
            .unwrap()
            == data
    );
    assert_eq!(cluster.relay_holder(Balancer).await, Some(2));

    let stock = Stock::enrolled(&cluster.ticket(Server(2), &[]).await).await;
    let settings = cluster.json(Server(0), &["ockam-env"]).await;
    let mut version = stock.command(&["project", "version"]);
    version.env(
        "OCKAM_CONTROLLER_ADDR",
        format!("/ip4/127.0.0.4/tcp/{}/service/api", cluster.node_port),
    );
    version.env(
        "OCKAM_CONTROLLER_IDENTITY_ID",
        settings["variables"]["OCKAM_CONTROLLER_IDENTITY_ID"]
            .as_str()
            .unwrap(),
    );
    assert_has(
        &String::from_utf8_lossy(&soon(version.output()).await.unwrap().stdout),
        env!("CARGO_PKG_VERSION"),
    );

    let servers = cluster.json(Balancer, &["server", "list"]).await;
    let mut listed: Vec<_> = servers
        .as_array()
        .unwrap()
        .iter()
        .map(|server| json!([server["name"], server["roles"], server["state"]]).to_string())
        .collect();
    listed.sort();
    assert_eq!(
        listed,
        [
            r#"["0",["api"],"ready"]"#,
            r#"["1",["authority"],"ready"]"#,
            r#"["2",["relay"],"ready"]"#
        ]
    );
    let refused = cluster
        .manage(Server(2), &["relay", "list"])
        .output()
        .await
        .unwrap();
    assert_has(&String::from_utf8_lossy(&refused.stderr), "api role");

    cluster.machine.write("other.key", "ab".repeat(32));
    Running::start(cluster.serve(3, &["--master-key-file", "other.key"]))
        .wait_for("master key")
        .await;
}
