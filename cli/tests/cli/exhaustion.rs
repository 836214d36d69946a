//! A server that is short of descriptors or disk, or whose clients go away at any moment.

#![cfg(target_os = "linux")]

use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use serde_json::json;
use strop_node::channel::ChannelOptions;
use strop_node::member::Member;
use strop_node::multiaddr::AccessRoute;
use strop_node::relay;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::process::{Running, soon};
use crate::traffic::connect;
use crate::watched::Watched;

/// Changes a limit of the server's process alone. `None` lifts it again.
fn restrict(server: &Running, resource: Resource, current: Option<u64>) {
    let maximum = getrlimit(resource).maximum;
    let limit = Rlimit {
        current: current.or(maximum),
        maximum,
    };
    prlimit(Pid::from_raw(server.id() as i32), resource, limit).unwrap();
}

async fn until(mut holds: impl AsyncFnMut() -> bool) {
    soon(async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    })
    .await;
}

async fn join(site: &Watched) -> Member {
    let ticket = site.machine.ticket(&["--relay", "*"]).await;
    Member::builder()
        .ticket(ticket.parse().unwrap())
        .join()
        .await
        .unwrap()
}

#[tokio::test]
async fn a_full_disk_refuses_changes_and_loses_none() {
    let site = Watched::new();
    let server = site.start(&[]).await;
    let log = std::fs::metadata(site.machine.0.path().join("strop/strop.db-wal"));
    restrict(&server, Resource::Fsize, Some(log.unwrap().len() + 200_000));
    let issue = || site.call(Method::POST, "/tickets", json!({}));
    let (mut confirmed, mut refused) = (0, 0);
    while refused < 5 {
        match issue().await {
            Ok(_) => confirmed += 1,
            Err(status) => refused += usize::from(status == Some(503)),
        }
        assert!(confirmed < 1000, "the disk never filled");
    }
    assert!(confirmed > 0);
    assert_eq!(
        site.list("ticket").await.len(),
        confirmed,
        "reading goes on"
    );

    restrict(&server, Resource::Fsize, None);
    issue().await.unwrap();
    server.stop("KILL").await;
    let _server = site.start(&[]).await;
    assert_eq!(site.list("ticket").await.len(), confirmed + 1);
}

#[tokio::test]
async fn running_out_of_descriptors_ends_nothing() {
    let site = Watched::new();
    let mut server = site.start(&[]).await;
    let member = join(&site).await;
    let owner = member.connect_to_project().await.unwrap();
    relay::register(&owner, "before").await.unwrap();
    let [open] = site.metrics(["process_open_fds"]).await;
    restrict(&server, Resource::Nofile, Some(open + 10));

    let mut crowd = Vec::new();
    for _ in 0..50 {
        crowd.push(connect(&site.port).await.unwrap());
    }
    server.wait_for("cannot accept a connection").await;
    relay::register(&owner, "during").await.unwrap();
    let mut confirmed = 1;
    for _ in 0..5 {
        let outcome = site.call(Method::POST, "/tickets", json!({})).await;
        assert!(matches!(outcome, Ok(_) | Err(Some(503))), "{outcome:?}");
        confirmed += usize::from(outcome.is_ok());
    }

    drop(crowd);
    let newcomer = member.connect_to_project().await.unwrap();
    relay::register(&newcomer, "after").await.unwrap();
    assert_eq!(site.list("ticket").await.len(), confirmed);
    assert_eq!(site.list("relay").await.len(), 3);
}

/// A real session, which registers a relay and pairs with another, through a link that passes `cut` bytes.
async fn abort_session(site: &Watched, member: &Member, cut: u64) {
    let link = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let hops = member.project().route.hops().iter().map(String::as_str);
    let route = AccessRoute::new(link.local_addr().unwrap().into(), hops).unwrap();
    let session = async {
        let channel = member
            .node()
            .connect(&route, ChannelOptions::default())
            .await?;
        relay::register(&channel, &format!("relay-{cut}")).await?;
        let steady = [relay::address("steady"), "api".into()];
        member
            .node()
            .open_channel(&channel, steady, ChannelOptions::default())
            .await
            .map(drop)
    };
    let cutting = async {
        let (mut client, mut server) = (link.accept().await?.0, connect(&site.port).await?);
        server.set_zero_linger()?;
        let ((from_client, mut to_client), (mut from_server, mut to_server)) =
            (client.split(), server.split());
        let mut from_client = from_client.take(cut);
        tokio::select! {
            sent = tokio::io::copy(&mut from_client, &mut to_server) => sent,
            sent = tokio::io::copy(&mut from_server, &mut to_client) => sent,
        }
    };
    let _ = tokio::join!(session, cutting);
}

/// The start of a handshake and of a large frame, cut at any byte, with a reset or a close.
async fn abort_opening(site: &Watched) {
    let key: [u8; 32] = rand::random();
    let body = [
        b"\x83\x81\x82\x00\x43api\x81\x82\x00\x41d\x58\x20",
        &key[..],
    ]
    .concat();
    let stream = [
        &[1, 0, 0, 0, body.len() as u8],
        &body[..],
        &[0, 1, 0, 0, 0x83],
    ]
    .concat();
    let mut socket = connect(&site.port).await.unwrap();
    // Waiting for the version byte keeps the connections from piling up unaccepted.
    socket.read_u8().await.unwrap();
    let cut = rand::random_range(0..=stream.len());
    socket.write_all(&stream[..cut]).await.unwrap();
    if rand::random() {
        socket.set_zero_linger().unwrap();
    }
}

async fn abort_many(site: &Arc<Watched>, member: &Member, count: usize) {
    const AT_ONCE: usize = 20;
    let aborting = |_| {
        let (site, member) = (site.clone(), member.clone());
        async move {
            for number in 0..count / AT_ONCE {
                match number % 20 {
                    0 => abort_session(&site, &member, rand::random_range(0..2500)).await,
                    _ => abort_opening(&site).await,
                }
            }
        }
    };
    (0..AT_ONCE)
        .map(aborting)
        .collect::<JoinSet<_>>()
        .join_all()
        .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn ten_thousand_aborted_connections_leave_nothing_behind() {
    // Kept-alive connections, of the database and of HTTP, and timers come and go by a few.
    const POOLED: u64 = 8;
    let site = Arc::new(Watched::new());
    let _server = site.start(&[]).await;
    let member = join(&site).await;
    let steady = member.relay("steady");
    soon(steady.status().connected()).await.unwrap();
    let is_settled = async || {
        let live = [
            "strop_connections",
            "strop_strangers",
            "strop_relays",
            "strop_pairings",
        ];
        site.metrics(live).await == [1, 0, 1, 0]
    };
    let resources = [
        "process_open_fds",
        "strop_tasks",
        "process_resident_memory_bytes",
        "strop_connection_arrivals_total",
    ];

    // The first round fills the database's pool and the allocator's free lists.
    abort_many(&site, &member, 1000).await;
    until(is_settled).await;
    let [files, tasks, memory, arrivals] = site.metrics(resources).await;
    abort_many(&site, &member, 10_000).await;
    until(is_settled).await;
    until(async || {
        let [files_now, tasks_now, ..] = site.metrics(resources).await;
        files_now <= files + POOLED && tasks_now <= tasks + POOLED
    })
    .await;
    let [_, _, memory_now, arrivals_now] = site.metrics(resources).await;
    assert!(arrivals_now - arrivals >= 10_000);
    assert!(
        memory_now < memory + (2 << 20),
        "from {memory} to {memory_now} bytes"
    );
}

#[tokio::test]
async fn an_announced_frame_takes_no_memory_until_it_comes() {
    let site = Watched::new();
    let _server = site.start(&[]).await;
    let [before] = site.metrics(["process_resident_memory_bytes"]).await;
    let mut crowd = Vec::new();
    for _ in 0..400 {
        let mut socket = connect(&site.port).await.unwrap();
        socket.write_all(&[1, 0, 1, 0, 0, 0x83]).await.unwrap();
        socket.read_u8().await.unwrap();
        crowd.push(socket);
    }
    let [after, strangers] = site
        .metrics(["process_resident_memory_bytes", "strop_strangers"])
        .await;
    assert_eq!(strangers, 400);
    let each = after.saturating_sub(before) / 400;
    assert!(each < 24 << 10, "{each} bytes for each frame of 64 KiB");
}
