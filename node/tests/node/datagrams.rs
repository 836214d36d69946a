//! UDP, the rendezvous service, punctures, and bridges between transports.

use std::time::Duration;

use strop_node::Guard;
use strop_node::channel::ChannelOptions;
use strop_node::policy::Policy;
use strop_node::routing::{Incoming, Port, ReasonKind, Services, bridge, echo};
use strop_node::udp::{self, PUNCTURE_SERVICE, Rendezvous, Socket};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::support::{World, any_port, ask, connect, dial, listen, refusal, serve, soon};

#[tokio::test]
async fn channels_nest_across_tcp_and_udp_on_both_address_families() {
    for local in ["127.0.0.1:0", "[::1]:0"] {
        let (world, local) = (World::new(), local.parse().unwrap());
        let (client, outer, inner) = (world.member(&[]), world.member(&[]), world.member(&[]));
        let inside =
            Services::new().with("api", inner.listener(Services::new().with("echo", echo())));
        let far = Socket::bind(&local, Services::new().with("api", outer.listener(inside)))
            .await
            .unwrap();
        let near = Socket::bind(&local, Services::new()).await.unwrap();
        let onward = near.connect(far.local_address());
        let gateway = listen(Services::new().with("far", bridge(&onward))).await;

        let link = dial(&gateway).await;
        let first = client.open_channel(
            &link,
            ["far", "api"],
            ChannelOptions::expecting(outer.identifier()),
        );
        let first = first.await.unwrap();
        let second = client.open_channel(
            &first,
            ["api"],
            ChannelOptions::expecting(inner.identifier()),
        );
        let second = second.await.unwrap();
        // Some of these lengths end on a datagram's last byte, and together they pass many rekeyings.
        for length in (0..500).chain([20_000]) {
            let payload = vec![length as u8; length];
            assert_eq!(ask(&second, ["echo"], &payload).await.unwrap(), payload);
        }
    }
}

#[tokio::test]
async fn a_bridge_lets_back_only_replies_and_says_when_its_link_has_ended() {
    let world = World::new();
    let (caller, middle, far) = (world.member(&[]), world.member(&[]), world.member(&[]));
    let (sender, mut arrivals) = mpsc::unbounded_channel();
    let note = move |incoming: Incoming| {
        let flow = incoming.reply("noted");
        sender.send(incoming).unwrap();
        flow
    };
    let far = serve(&far, Services::new().with("note", note)).await;
    let onward = connect(&middle, &far, Services::new()).await;
    let gateway = serve(&middle, Services::new().with("far", bridge(&onward))).await;
    let link = connect(&caller, &gateway, Services::new()).await;
    assert_eq!(ask(&link, ["far", "note"], b"").await.unwrap(), b"noted");

    let arrival = arrivals.recv().await.unwrap();
    let back = ask(&arrival.link, ["far", "note"], b"").await;
    assert_eq!(refusal(back).0, ReasonKind::NotFound);
    drop(onward);
    assert_eq!(
        refusal(ask(&link, ["far", "note"], b"").await).0,
        ReasonKind::Unavailable
    );
}

#[tokio::test]
async fn the_rendezvous_names_each_caller_and_limits_a_flood() {
    for local in ["127.0.0.1:0", "[::1]:0"] {
        let rendezvous = Rendezvous::bind(&local.parse().unwrap()).await.unwrap();
        let socket = Socket::bind(&local.parse().unwrap(), Services::new())
            .await
            .unwrap();
        let seen = socket.public_address(rendezvous.local_address()).await;
        assert_eq!(seen.unwrap(), socket.local_address());

        let garbage = UdpSocket::bind(local).await.unwrap();
        garbage
            .send_to(&[0x85; 600], rendezvous.local_address())
            .await
            .unwrap();
        let (link, start) = (socket.connect(rendezvous.local_address()), Instant::now());
        let (mut port, mut answers) = (Port::open(&link), 0);
        for _ in 0..200 {
            port.send(["rendezvous"], vec![0x82, 0, 0x80])
                .await
                .unwrap();
        }
        soon(port.receive()).await.unwrap();
        while timeout(Duration::from_millis(200), port.receive())
            .await
            .is_ok()
        {
            answers += 1;
        }
        assert!(answers < 20 * (start.elapsed().as_secs() + 2), "{answers}");
    }
}

#[tokio::test]
async fn a_puncture_carries_a_channel_after_the_first_link_has_gone() {
    let rendezvous = Rendezvous::bind(&any_port()).await.unwrap();
    let (world, address) = (World::new(), rendezvous.local_address().into());
    let (caller, owner) = (world.member(&[]), world.member(&[]));
    let direct = Services::new().with("api", owner.listener(Services::new().with("echo", echo())));
    let listener = udp::puncture_listener(rendezvous.local_address().into(), direct);
    let guarded = Guard::new(Policy::any_member(), "udp").protect(listener);
    let port = serve(&owner, Services::new().with(PUNCTURE_SERVICE, guarded)).await;

    let first = connect(&caller, &port, Services::new()).await;
    let puncture = udp::puncture(&first, &address, Services::new())
        .await
        .unwrap();
    drop((first, port));
    let channel = caller.open_channel(
        &puncture,
        ["api"],
        ChannelOptions::expecting(owner.identifier()),
    );
    let channel = channel.await.unwrap();
    assert_eq!(
        ask(&channel, ["echo"], &[200; 5000]).await.unwrap(),
        [200; 5000]
    );
}
