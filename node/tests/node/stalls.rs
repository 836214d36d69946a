//! Readers that are slow, and readers that have stopped.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use strop_node::channel::ChannelOptions;
use strop_node::multiaddr::AccessRoute;
use strop_node::portal::{Outlet, PortalOptions};
use strop_node::routing::{Flow, Incoming, Message, Port, Route, Services, echo};
use strop_node::{bare, relay};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use crate::limits::Site;
use crate::support::*;

/// Answers with an endless stream, and counts its bytes.
fn flood(sent: Arc<AtomicUsize>) -> impl Fn(Incoming) -> Flow {
    move |incoming| {
        let sent = sent.clone();
        tokio::spawn(async move {
            let block = || {
                Message::new(
                    incoming.return_route.clone(),
                    Route::new(),
                    vec![0; 1 << 16],
                )
            };
            while let Ok(flow) = incoming.link.send(block()) {
                sent.fetch_add(1 << 16, Ordering::SeqCst);
                flow.await;
                tokio::task::yield_now().await;
            }
        });
        Flow::ready()
    }
}

#[tokio::test]
async fn a_link_of_64_kbit_stays_up_until_it_freezes() {
    /// Ten seconds' worth, and so twice the stall limit.
    const SLOW_BYTES: usize = 80_000;
    let site = Site::with(|_| ()).await;
    let (sent, carried) = (Arc::default(), Arc::new(AtomicUsize::new(0)));
    let services = Services::new()
        .with("flood", flood(Arc::clone(&sent)))
        .with("echo", echo());
    let owner = site.world.member(&[("ockam-relay", "*")]);
    let owner = connect(&owner, &site.listener, services).await;
    relay::register(&owner, "db").await.unwrap();
    let other = site.connect(&site.world.member(&[])).await;
    ask(&other, ["forward_to_db", "echo"], b"").await.unwrap();

    let (server, counter) = (site.listener.local_address(), carried.clone());
    let slow_link = target(move |client| {
        let counter = counter.clone();
        async move {
            // A link holds next to nothing, and acknowledges bytes as they pass.
            let socket = TcpSocket::new_v4().unwrap();
            socket.set_recv_buffer_size(4096).unwrap();
            let (mut from_server, mut to_server) =
                socket.connect(server).await.unwrap().into_split();
            let (mut from_client, mut to_client) = client.into_split();
            tokio::spawn(async move { tokio::io::copy(&mut from_client, &mut to_server).await });
            let mut packet = [0; 800];
            while counter.load(Ordering::SeqCst) < SLOW_BYTES {
                let length = from_server.read(&mut packet).await.unwrap();
                to_client.write_all(&packet[..length]).await.unwrap();
                counter.fetch_add(length, Ordering::SeqCst);
                tokio::time::sleep(Duration::from_micros(125 * length as u64)).await;
            }
            pending().await
        }
    });
    let route = AccessRoute::new(slow_link.await, ["api"]).unwrap();
    let visitor = site.world.member(&[]);
    let visitor = visitor
        .connect(&route, ChannelOptions::default())
        .await
        .unwrap();
    let port = Port::open(&visitor);
    port.send(["forward_to_db", "flood"], "").await.unwrap();

    eventually(|| carried.load(Ordering::SeqCst) >= SLOW_BYTES).await;
    assert_eq!((site.host.pairings().len(), site.refusals()), (2, vec![]));
    let held = sent.load(Ordering::SeqCst);
    assert!((1 << 20..64 << 20).contains(&held), "{held} bytes are held");

    eventually(|| site.host.pairings().len() == 1).await;
    assert_eq!(site.refusals(), [("stall", 1)]);
    assert!(ask(&other, ["forward_to_db", "echo"], b"").await.is_ok());
}

#[tokio::test]
async fn a_stream_with_no_window_is_cut_when_it_holds_up_another() {
    let world = World::new();
    let frozen = target(|stream| async move {
        let _kept = stream;
        pending().await
    });
    let outlet = |target| Outlet::new("outlet", target, &PortalOptions::default());
    let services = Services::new()
        .with("frozen", outlet(frozen.await))
        .with("echoing", outlet(echo_target().await));
    let listener = serve(&world.member(&[]), services).await;
    let channel = connect(&world.member(&[]), &listener, Services::new()).await;

    // Like a stock inlet, these send without waiting for credit.
    let open = async |outlet: &str| {
        let mut port = Port::open(&channel);
        port.send([outlet], vec![0]).await.unwrap();
        let route = soon(port.receive()).await.unwrap().return_route;
        (port, route)
    };
    let data = |bytes: &[u8]| [&[3][..], &bare::encode(bytes)].concat();
    let ((stalled, to_frozen), (mut other, to_echoing)) =
        (open("frozen").await, open("echoing").await);
    soon(async {
        for _ in 0..64 {
            stalled
                .send(to_frozen.clone(), data(&[0; 1 << 20]))
                .await
                .unwrap();
        }
    })
    .await;
    other.send(to_echoing, data(b"hello")).await.unwrap();
    assert!(
        soon(other.receive())
            .await
            .unwrap()
            .payload
            .starts_with(&data(b"hello"))
    );
}

#[tokio::test]
async fn an_owner_that_keeps_to_its_window_is_not_held_up() {
    let site = Site::with(|limits| limits.stall = Duration::from_secs(1)).await;
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    let source = target(move |mut stream| {
        let counter = counter.clone();
        async move {
            while stream.write_all(&[7; 1 << 16]).await.is_ok() {
                counter.fetch_add(1, Ordering::SeqCst);
            }
        }
    });
    let node = site.world.member(&[("ockam-relay", "*")]);
    let outlet = Outlet::new("outlet", source.await, &PortalOptions::default());
    let entrance = Services::new()
        .with("api", node.listener(Services::new().with("outlet", outlet)))
        .with("echo", echo());
    let owner = connect(&node, &site.listener, entrance).await;
    relay::register(&owner, "db").await.unwrap();
    let other = site.connect(&site.world.member(&[])).await;
    ask(&other, ["forward_to_db", "echo"], b"").await.unwrap();

    // Like a stock inlet, this visitor sets the outlet no limit. It stops reading once its port is full.
    let visitor = site.world.member(&[]);
    let project = site.connect(&visitor).await;
    let channel = visitor.open_channel(
        &project,
        ["forward_to_db", "api"],
        ChannelOptions::default(),
    );
    let channel = channel.await.unwrap();
    let mut port = Port::open(&channel);
    port.send(["outlet"], vec![0]).await.unwrap();
    let conduit = soon(port.receive()).await.unwrap().return_route;
    let endless_credit = [&[5][..], &[0xff; 8], &[0x7f]].concat();
    port.send(conduit, endless_credit).await.unwrap();

    // A relay that waited for the visitor would cut it within this time after the source has stopped.
    let (mut latest, mut moved_at) = (0, Instant::now());
    soon(async {
        while moved_at.elapsed() < Duration::from_secs(3) {
            ask(&other, ["forward_to_db", "echo"], b"").await.unwrap();
            let count = sent.load(Ordering::SeqCst);
            if std::mem::replace(&mut latest, count) != count {
                moved_at = Instant::now();
            }
        }
    })
    .await;
    assert!(latest > 32, "only {latest} blocks were sent");
    assert_eq!((site.host.pairings().len(), site.refusals()), (2, vec![]));
}
