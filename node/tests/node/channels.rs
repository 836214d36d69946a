use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use strop_node::channel::ChannelOptions;
use strop_node::identity::KeyType;
use strop_node::routing::{
    Flow, Incoming, Link, Message, Port, Reason, ReasonKind, Route, Services, echo,
};
use strop_node::{Clock, Error, Guard, Node, tcp};

use crate::support::*;

fn whoami(incoming: Incoming) -> Flow {
    let peer = incoming.link.peer().unwrap();
    incoming.reply(format!("{} {}", peer.identifier(), peer.history().changes().len()).as_str())
}

fn guarded_echo(policy: &str) -> Services {
    Services::new().with(
        "echo",
        Guard::new(policy.parse().unwrap(), "echo").protect(echo()),
    )
}

#[tokio::test]
async fn messages_pass_many_rekeyings_up_to_the_largest_size() {
    let world = World::new();
    let listener = serve(&world.stranger(), Services::new().with("echo", echo())).await;
    let channel = connect(&world.member(&[]), &listener, Services::new()).await;
    for size in (0..100).chain([tcp::MAX_FRAME - 200]) {
        let payload = vec![size as u8; size];
        assert!(ask(&channel, ["echo"], &payload).await.unwrap() == payload);
    }
    // More than the window: had they taken nonces, the channel would now be dead.
    for _ in 0..34 {
        assert_eq!(
            channel
                .send(Message::new(
                    ["echo"],
                    Route::new(),
                    vec![0; tcp::MAX_FRAME - 60]
                ))
                .unwrap_err(),
            Error::TooLarge
        );
    }
    assert_eq!(ask(&channel, ["echo"], b"alive").await.unwrap(), b"alive");
}

#[tokio::test]
async fn the_initiator_requires_the_expected_identifier() {
    let world = World::new();
    let (server, expected) = (world.stranger(), world.stranger().identifier());
    let listener = serve(&server, Services::new()).await;
    let outcome = world
        .stranger()
        .open_channel(
            &*dial(&listener).await,
            ["api"],
            ChannelOptions::expecting(expected),
        )
        .await;
    assert_eq!(
        outcome.unwrap_err(),
        Error::WrongPeer {
            expected,
            found: server.identifier()
        }
    );
}

#[tokio::test]
async fn an_unanswered_handshake_times_out() {
    let listener = listen(Services::new()).await;
    let options = ChannelOptions::default().with_timeout(Duration::from_millis(20));
    let outcome = World::new()
        .stranger()
        .open_channel(&*dial(&listener).await, ["api"], options)
        .await;
    assert_eq!(outcome.unwrap_err(), Error::Timeout("the handshake"));
}

#[tokio::test]
async fn credentials_are_judged_at_each_use_and_refreshed_in_place() {
    let world = World::new();
    let listener = serve(&world.stranger(), guarded_echo("web")).await;
    let client = world.stranger();
    client.present(World::new().credential(&client, &[("web", "true")]));
    let channel = connect(&client, &listener, Services::new()).await;
    let admitted = async || ask(&channel, ["echo"], b"").await.is_ok();
    assert!(
        !admitted().await,
        "a foreign credential opens the channel and grants nothing"
    );

    client.present(world.credential(&world.stranger(), &[("web", "true")]));
    assert!(!admitted().await, "nor does another member's");
    client.present(world.credential(&client, &[("web", "true")]));
    assert!(admitted().await);
    world.clock.advance(HOUR);
    assert!(!admitted().await, "expired");
    client.present(world.credential(&client, &[("web", "true")]));
    assert!(admitted().await);
    client.present(world.credential(&client, &[("db", "true")]));
    assert!(!admitted().await, "a new credential replaces the old one");
}

#[tokio::test]
async fn rotation_reaches_open_channels_and_locks_the_old_key_out() {
    let world = World::new();
    let listener = serve(&world.stranger(), Services::new().with("whoami", whoami)).await;
    let client = world.stranger();
    let thief = Node::new(client.identity(), world.clock.clone());
    let channel = connect(&client, &listener, Services::new()).await;
    client
        .rotate_to(
            client
                .identity()
                .rotate(KeyType::P256, world.clock.now())
                .unwrap(),
        )
        .unwrap();

    let expected = format!("{} 2", client.identifier()).into_bytes();
    assert_eq!(ask(&channel, ["whoami"], b"").await.unwrap(), expected);
    assert_eq!(
        ask(
            &*connect(&client, &listener, Services::new()).await,
            ["whoami"],
            b""
        )
        .await
        .unwrap(),
        expected
    );
    let (kind, message) = refusal(
        ask(
            &*connect(&thief, &listener, Services::new()).await,
            ["whoami"],
            b"",
        )
        .await,
    );
    assert_eq!(kind, ReasonKind::Forbidden);
    assert!(message.contains("rotated its key"), "{message}");
}

#[tokio::test]
async fn a_refused_handshake_names_the_clocks() {
    let world = World::new();
    let listener = serve(&world.stranger(), Services::new().with("echo", echo())).await;
    let fast = Clock::manual(world.clock.now() + HOUR * 24 * 5);
    let channel = connect(
        &Node::new(identity(&fast), fast),
        &listener,
        Services::new(),
    )
    .await;
    let (kind, message) = refusal(ask(&channel, ["echo"], b"").await);
    assert_eq!(kind, ReasonKind::Clock);
    assert!(message.contains("clocks are apart"), "{message}");
}

#[tokio::test]
async fn the_innermost_channel_names_the_sender_and_ends_with_its_carrier() {
    let world = World::new();
    let inner_listener = world
        .stranger()
        .listener(Services::new().with("whoami", whoami));
    let listener = serve(
        &world.stranger(),
        Services::new().with("inner", inner_listener),
    )
    .await;
    let outer = connect(&world.stranger(), &listener, Services::new()).await;
    let guest = world.stranger();
    let inner = guest
        .open_channel(&outer, ["inner"], ChannelOptions::default())
        .await
        .unwrap();

    assert_eq!(
        ask(&inner, ["whoami"], b"").await.unwrap(),
        format!("{} 1", guest.identifier()).into_bytes()
    );
    assert_eq!(
        refusal(ask(&outer, ["whoami"], b"").await).0,
        ReasonKind::NotFound,
        "each channel has its own services"
    );
    drop(outer);
    assert!(inner.is_closed());
}

#[tokio::test]
async fn nesting_and_the_channels_of_one_sender_are_bounded() {
    let world = World::new();
    let services = Services::new();
    services.publish(
        "api",
        world
            .stranger()
            .listener(services.clone())
            .with_max_channels(2),
    );
    let listener = listen(services).await;
    let client = world.stranger();
    let open = async |carrier: &Link| {
        client
            .open_channel(carrier, ["api"], ChannelOptions::default())
            .await
    };

    let mut links = vec![dial(&listener).await];
    for depth in 0..8 {
        links.push(open(&links[depth]).await.unwrap());
    }
    assert_eq!(refusal(open(&links[8]).await).0, ReasonKind::Limit);
    let second = open(&links[1]).await.unwrap();
    assert_eq!(refusal(open(&links[1]).await).0, ReasonKind::Limit);
    drop(second);
    assert!(open(&links[1]).await.is_ok());
}

#[tokio::test]
async fn either_side_closes_and_the_reason_arrives_as_text() {
    let world = World::new();
    let accepted = Arc::new(Mutex::new(Vec::new()));
    let keep = accepted.clone();
    let channels = world
        .stranger()
        .listener(Services::new())
        .on_open(move |channel| keep.lock().push(channel.clone()));
    let listener = listen(Services::new().with("api", channels)).await;
    let connection = dial(&listener).await;
    let client = world.stranger();
    let first = client
        .open_channel(&connection, ["api"], ChannelOptions::default())
        .await
        .unwrap();
    let second = client
        .open_channel(&connection, ["api"], ChannelOptions::default())
        .await
        .unwrap();
    eventually(|| accepted.lock().len() == 2).await;
    let accepted = accepted.lock().clone();

    drop(first);
    assert_eq!(soon(accepted[0].closed()).await, None);
    assert!(!connection.is_closed());
    accepted[1].disconnect(Reason::new(ReasonKind::Forbidden, "go\n\x1b[2Jaway"));
    assert_eq!(
        soon(second.closed()).await.unwrap().to_string(),
        "go  [2Jaway"
    );
    soon(connection.closed()).await;
}

#[tokio::test]
async fn a_roaming_responder_follows_its_initiator_to_another_connection() {
    let world = World::new();
    let inside = Services::new().with("echo", echo());
    let server =
        listen(Services::new().with("api", world.stranger().listener(inside).with_roaming())).await;

    // A hop between the two, which passes messages on over whichever connection is current.
    let (client_side, current) = (
        Arc::new(Mutex::new(None::<Link>)),
        Arc::new(Mutex::new(None::<Link>)),
    );
    let pass_to = |link: Arc<Mutex<Option<Link>>>, note: Arc<Mutex<Option<Link>>>| {
        move |mut incoming: Incoming| {
            *note.lock() = Some(incoming.link.clone());
            incoming.onward.push_front(incoming.address);
            link.lock()
                .as_ref()
                .unwrap()
                .send(Message::new(
                    incoming.onward,
                    incoming.return_route,
                    incoming.payload,
                ))
                .unwrap()
        }
    };
    let hop =
        listen(Services::new().with_fallback(pass_to(current.clone(), client_side.clone()))).await;
    let last_used = Arc::new(Mutex::new(None));
    let back = Services::new().with_fallback(pass_to(client_side, last_used.clone()));
    let address = server.local_address().into();
    let (old, new) = (
        tcp::connect(&address, back.clone()).await.unwrap(),
        tcp::connect(&address, back).await.unwrap(),
    );

    *current.lock() = Some(old.clone());
    let channel = connect(&world.stranger(), &hop, Services::new()).await;
    let mut port = Port::open(&channel);
    let mut round_trip = async || {
        port.send(["echo"], "").await.unwrap();
        soon(port.receive()).await.unwrap();
        last_used.lock().clone().unwrap()
    };
    assert_eq!(round_trip().await, *old);
    *current.lock() = Some(new.clone());
    assert_eq!(round_trip().await, *new);
    drop(old);
    assert_eq!(round_trip().await, *new);
}

#[tokio::test]
async fn a_relay_sees_only_ciphertext() {
    const SECRET: &[u8] = b"select * from salaries";
    let world = World::new();
    let (seen, links) = (
        Arc::new(Mutex::new(Vec::new())),
        Arc::new(Mutex::new(Vec::<Link>::new())),
    );
    let (record, ends, opened) = (seen.clone(), links.clone(), links.clone());
    // It passes everything to its other link, and keeps a copy.
    let nosy = Services::new().with_fallback(move |mut incoming: Incoming| {
        record.lock().extend_from_slice(&incoming.payload);
        let other = ends
            .lock()
            .iter()
            .find(|link| **link != incoming.link)
            .cloned();
        incoming.return_route.push_front("hop".into());
        let message = Message::new(incoming.onward, incoming.return_route, incoming.payload);
        other.unwrap().send(message).unwrap_or_default()
    });
    let channels = world
        .stranger()
        .listener(nosy)
        .on_open(move |link| opened.lock().push(link.clone()));
    let listener = listen(Services::new().with("api", channels)).await;

    let (owner, visitor) = (world.member(&[]), world.member(&[]));
    let entrance =
        Services::new().with("api", owner.listener(Services::new().with("echo", echo())));
    let _owner_link = connect(&owner, &listener, entrance).await;
    let link = connect(&visitor, &listener, Services::new()).await;
    eventually(|| links.lock().len() == 2).await;
    let channel = visitor.open_channel(&link, ["hop", "api"], ChannelOptions::default());
    let channel = channel.await.unwrap();
    let has_seen = || {
        seen.lock()
            .windows(SECRET.len())
            .any(|window| window == SECRET)
    };
    assert_eq!(ask(&channel, ["echo"], SECRET).await.unwrap(), SECRET);
    assert!(!has_seen());

    Port::open(&link)
        .send(["hop", "nobody"], SECRET)
        .await
        .unwrap();
    eventually(has_seen).await;
}
