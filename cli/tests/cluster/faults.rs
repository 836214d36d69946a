//! Servers and the database come and go.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::process::{Running, assert_has, soon};
use crate::rig::Door::{Balancer, Server};
use crate::rig::{Cluster, identifier};
use crate::traffic::{Echo, connect, free_port, round_trip, until_echoing};
use crate::transfer::Transfer;

/// New connections through a portal, one after the other, until it is stopped.
struct Steady {
    stop: Arc<AtomicBool>,
    task: JoinHandle<usize>,
}

impl Steady {
    fn start(port: String) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let task = tokio::spawn(async move {
            let mut count = 0;
            while !stopped.load(Ordering::SeqCst) {
                let data = count.to_string().repeat(1000).into_bytes();
                let answer = soon(round_trip(&mut connect(&port).await.unwrap(), &data)).await;
                assert!(answer.expect("no connection fails") == data);
                count += 1;
                sleep(Duration::from_millis(2)).await;
            }
            count
        });
        Self { stop, task }
    }

    async fn finish(self) {
        self.stop.store(true, Ordering::SeqCst);
        assert!(self.task.await.unwrap() > 20);
    }
}

#[tokio::test]
async fn strop_nodes_carry_new_connections_within_3_s_of_a_kill() {
    let (mut cluster, echo) = (Cluster::start(&[&[], &[], &[]]).await, Echo::start().await);
    let _outlet = cluster.outlet(Balancer, &echo.port).await;
    let (_inlet, port) = cluster.inlet(Balancer).await;
    until_echoing(&port).await;

    let holder = cluster.relay_holder(Balancer).await.unwrap();
    cluster.servers[holder].take().unwrap().stop("KILL").await;
    timeout(Duration::from_secs(3), until_echoing(&port))
        .await
        .expect("back within 3 s");
    let survivor = Server((holder + 1) % 3);
    assert_ne!(cluster.relay_holder(survivor).await.unwrap(), holder);
    let is_lost = async || {
        cluster
            .json(survivor, &["server", "list"])
            .await
            .as_array()
            .unwrap()
            .iter()
            .any(|server| server["state"] == "lost")
    };
    cluster.until(is_lost).await;
}

#[tokio::test]
async fn a_rolling_restart_fails_no_connection_and_waits_for_none() {
    // A drain that waited for an open connection would outlast the minute that `stop` allows.
    let patient: &[&str] = &["--drain-timeout", "10m"];
    let mut cluster = Cluster::start(&[patient; 3]).await;
    let echo = Echo::start().await;
    let _outlet = cluster.outlet(Balancer, &echo.port).await;
    let inlets = [cluster.inlet(Balancer).await, cluster.inlet(Balancer).await];
    let loads = [
        Steady::start(inlets[0].1.clone()),
        Steady::start(inlets[1].1.clone()),
    ];
    let mut open = until_echoing(&inlets[0].1).await;
    let transfer = Transfer::echoed(until_echoing(&inlets[1].1).await);
    transfer.reaches_bulk().await;

    let mut stop = async |cluster: &mut Cluster, index: usize| {
        let server = cluster.servers[index].take().unwrap();
        assert!(server.stop("TERM").await.success());
        let answer = soon(round_trip(&mut open, b"still here")).await;
        assert_eq!(answer.unwrap(), b"still here");
        transfer.goes_on().await;
    };
    // The last server is a new one, which ends up with every node.
    cluster
        .servers
        .push(Some(Running::server(cluster.serve(3, patient)).await));
    for index in [0, 1, 2] {
        stop(&mut cluster, index).await;
        cluster.servers[index] = Some(Running::server(cluster.serve(index, patient)).await);
    }
    for index in [0, 1, 2] {
        stop(&mut cluster, index).await;
    }
    transfer.arrives_whole().await;
    for load in loads {
        load.finish().await;
    }
    assert_eq!(cluster.relay_holder(Server(3)).await, Some(3));
    assert_eq!(
        cluster
            .json(Server(3), &["server", "list"])
            .await
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[tokio::test]
async fn a_server_shows_that_it_drains_until_its_last_node_has_left() {
    let mut cluster = Cluster::start(&[&["--drain-timeout", "10m"], &[]]).await;
    // A frozen node cannot leave, which keeps the drain going while the test looks at it.
    let outlet = cluster.outlet(Server(0), &free_port()).await;
    outlet.signal("STOP").await;
    let stopping = tokio::spawn(cluster.servers[0].take().unwrap().stop("TERM"));
    let is_listed = async || {
        let servers = cluster.json(Server(1), &["server", "list"]).await;
        servers.to_string().contains("draining")
    };
    cluster.until(is_listed).await;
    assert!(!cluster.is_ready(Server(0)).await && !stopping.is_finished());
    outlet.stop("KILL").await;
    assert!(stopping.await.unwrap().success());
}

#[tokio::test]
async fn portals_flow_while_postgresql_is_down_and_all_recovers() {
    let (mut cluster, echo) = (Cluster::start(&[&[], &[]]).await, Echo::start().await);
    let _outlet = cluster.outlet(Server(0), &echo.port).await;
    let (inlet, port) = cluster.inlet(Server(1)).await;
    let (load, mut open) = (Steady::start(port.clone()), until_echoing(&port).await);

    cluster.postgres.control("stop").await;
    let write = timeout(
        Duration::from_secs(5),
        cluster.manage(Server(1), &["ticket", "create"]).output(),
    )
    .await
    .expect("a prompt answer")
    .unwrap();
    assert_has(&String::from_utf8_lossy(&write.stderr), "database");
    assert!(!write.status.success() && !cluster.is_ready(Server(0)).await);
    // Long enough for every lease to run out.
    let before = echo.connections();
    tokio::join!(
        sleep(strop_store::LEASE + Duration::from_secs(1)),
        cluster.until(async || echo.connections() > before + 100)
    );

    cluster.postgres.control("start").await;
    cluster
        .until(async || cluster.is_ready(Server(0)).await && cluster.is_ready(Server(1)).await)
        .await;
    until_echoing(&cluster.inlet(Server(1)).await.1).await;

    // As after a failover to a replica that lagged: the servers put their rows back.
    cluster.postgres.query("DELETE FROM servers").await;
    cluster
        .until(async || {
            cluster
                .postgres
                .query("SELECT COUNT(*) FROM relay_places")
                .await
                == "1"
        })
        .await;
    load.finish().await;
    assert_eq!(
        round_trip(&mut open, b"all along").await.unwrap(),
        b"all along"
    );

    // A removal that nobody announces is found when the listener's connection has to be made anew.
    cluster
        .postgres
        .query(&format!(
            "DELETE FROM members WHERE identifier = '\\x{}'",
            &identifier(&inlet)[1..]
        ))
        .await;
    cluster.postgres.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'strop changes'").await;
    assert!(soon(open.read_u8()).await.is_err());
}

#[tokio::test]
async fn silent_nodes_are_shown_offline_within_the_heartbeat_limit() {
    let limit: &[&str] = &["--heartbeat-timeout", "15s"];
    let (cluster, echo) = (Cluster::start(&[limit, limit]).await, Echo::start().await);
    let outlet = cluster.outlet(Server(1), &echo.port).await;
    let (inlet, _) = cluster.inlet(Server(1)).await;
    let ticket = cluster.ticket(Server(1), &["--relay", "awake"]).await;
    let mut awake = cluster.machine.start(&[
        "outlet", "--to", "1", "--relay", "awake", "--ticket", &ticket,
    ]);
    awake.wait_for("is connected").await;
    let online = async || {
        let members = cluster.json(Server(0), &["member", "list"]).await;
        members
            .as_array()
            .unwrap()
            .iter()
            .filter(|member| member["state"] == "online")
            .map(|member| member["identifier"].clone())
            .collect::<Vec<_>>()
    };
    assert_eq!(online().await.len(), 3);

    tokio::join!(outlet.signal("STOP"), inlet.signal("STOP"));
    timeout(
        Duration::from_secs(16),
        cluster.until(async || online().await == [identifier(&awake)]),
    )
    .await
    .expect("offline within the limit");
    let relays = cluster.json(Server(0), &["relay", "list"]).await;
    assert_eq!(
        (relays.as_array().unwrap().len(), &relays[0]["name"]),
        (1, &"awake".into())
    );
}
