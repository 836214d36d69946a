use strop_node::channel::ChannelOptions;
use strop_node::relay::{self, MemberGate, RelayHost};
use strop_node::routing::{Incoming, Message, OwnedLink, Port, ReasonKind, Route, Services, echo};
use strop_node::{Node, tcp};

use crate::support::*;

struct Hub {
    world: World,
    host: RelayHost,
    listener: tcp::Listener,
}

impl Hub {
    async fn start() -> Self {
        let world = World::new();
        let host = RelayHost::new(MemberGate, world.clock.clone());
        let listener = serve(
            &world.stranger(),
            Services::new()
                .with("echo", echo())
                .with_fallback(host.clone()),
        )
        .await;
        Self {
            world,
            host,
            listener,
        }
    }

    fn owner(&self) -> Node {
        self.world.member(&[("ockam-relay", "*")])
    }

    /// Registers `db` for a node whose service `name` answers with `label`.
    async fn register(&self, owner: &Node, label: &'static str) -> OwnedLink {
        let services = Services::new()
            .with("name", move |incoming: Incoming| incoming.reply(label))
            .with("echo", echo());
        let link = connect(owner, &self.listener, services).await;
        assert_eq!(
            relay::register(&link, "db").await.unwrap(),
            "forward_to_db".into()
        );
        link
    }

    async fn visitor(&self) -> OwnedLink {
        connect(&self.world.member(&[]), &self.listener, Services::new()).await
    }

    async fn serving(&self) -> String {
        String::from_utf8(
            ask(&*self.visitor().await, ["forward_to_db", "name"], b"")
                .await
                .unwrap(),
        )
        .unwrap()
    }
}

#[tokio::test]
async fn a_name_needs_its_grant() {
    let hub = Hub::start().await;
    let register = async |node: Node, name: &str| {
        relay::register(&*connect(&node, &hub.listener, Services::new()).await, name).await
    };
    assert_eq!(
        refusal(register(hub.world.stranger(), "db").await).0,
        ReasonKind::Credential
    );
    for granted in [
        &[][..],
        &[("ockam-relay", "web")],
        &[("ockam-relay", "d*")],
        &[("ockam-relay", "db,web")],
    ] {
        let (kind, message) = refusal(register(hub.world.member(granted), "db").await);
        assert_eq!(kind, ReasonKind::Forbidden);
        assert!(message.contains("'db' is not granted"), "{message}");
    }
    assert!(
        register(hub.world.member(&[("ockam-relay", "db")]), "db")
            .await
            .is_ok()
    );
    assert!(register(hub.owner(), "").await.is_err());
    assert!(register(hub.owner(), "two\nlines").await.is_err());
    assert_eq!(
        register(hub.owner(), "register")
            .await
            .unwrap()
            .as_bytes()
            .len(),
        "forward_to_".len() + 32
    );
}

#[tokio::test]
async fn a_late_close_of_the_old_connection_leaves_the_new_relay() {
    let hub = Hub::start().await;
    let owner = hub.owner();
    let old = hub.register(&owner, "old").await;
    let old_at_hub = hub.host.relay("db").unwrap().owner;
    let new = hub.register(&owner, "new").await;
    assert_eq!(hub.serving().await, "new");

    drop(old);
    soon(old_at_hub.closed()).await;
    assert_eq!(hub.serving().await, "new");
    drop(new);
    eventually(|| hub.host.relays().is_empty() && hub.host.pairings().is_empty()).await;
    let (kind, message) = refusal(ask(&*hub.visitor().await, ["forward_to_db", "name"], b"").await);
    assert_eq!(kind, ReasonKind::NotFound);
    assert!(message.contains("no such relay"), "{message}");
}

#[tokio::test]
async fn a_replaced_owner_keeps_its_pairings_and_serves_again_when_its_successor_goes() {
    let hub = Hub::start().await;
    let _first = hub.register(&hub.owner(), "first").await;
    let visitor = hub.visitor().await;
    let mut port = Port::open(&visitor);
    port.send(["forward_to_db", "name"], "").await.unwrap();
    let way_to_first = soon(port.receive()).await.unwrap().return_route;

    let second = hub.register(&hub.owner(), "second").await;
    assert_eq!(hub.serving().await, "second");
    assert_eq!(ask(&visitor, way_to_first, b"").await.unwrap(), b"first");
    let second_at_hub = hub.host.relay("db").unwrap().owner;
    drop(second);
    soon(second_at_hub.closed()).await;
    assert_eq!(hub.serving().await, "first");
}

#[tokio::test]
async fn only_a_paired_member_reaches_an_owner() {
    let hub = Hub::start().await;
    let _owner = hub.register(&hub.owner(), "owner").await;
    let direct = Route::from([
        hub.host.relay("db").unwrap().owner.address().clone(),
        "name".into(),
    ]);

    let foreigner = World::new().member(&[("ockam-relay", "*")]);
    for outsider in [hub.world.stranger(), foreigner] {
        let link = connect(&outsider, &hub.listener, Services::new()).await;
        assert_eq!(
            refusal(ask(&link, ["forward_to_db", "name"], b"").await).0,
            ReasonKind::Credential
        );
        assert_eq!(
            refusal(ask(&link, direct.clone(), b"").await).0,
            ReasonKind::NotFound
        );
    }
    let member = hub.visitor().await;
    assert_eq!(
        refusal(ask(&member, direct.clone(), b"").await).0,
        ReasonKind::NotFound
    );
    assert!(hub.host.pairings().is_empty());
    ask(&member, ["forward_to_db", "name"], b"").await.unwrap();
    assert_eq!(ask(&member, direct, b"").await.unwrap(), b"owner");
    assert_eq!(hub.host.relay("db").unwrap().traffic.from_owner, 10);
}

#[tokio::test]
async fn a_visitor_cannot_speak_as_the_host() {
    let hub = Hub::start().await;
    let owner = hub.register(&hub.owner(), "owner").await;
    let visitor = hub.visitor().await;
    let closing_notice = hex::decode("8202818200626e6f").unwrap();
    visitor
        .send(Message::new(
            ["forward_to_db", "strop_notice"],
            Route::new(),
            closing_notice.clone(),
        ))
        .unwrap()
        .await;
    assert_eq!(
        ask(&visitor, ["forward_to_db", "name"], b"").await.unwrap(),
        b"owner"
    );

    hub.host
        .relay("db")
        .unwrap()
        .owner
        .send(Message::new(["strop_notice"], Route::new(), closing_notice))
        .unwrap()
        .await;
    assert_eq!(soon(owner.closed()).await.unwrap().to_string(), "no");
}

#[tokio::test]
async fn an_end_to_end_channel_ends_with_either_link_or_an_expired_credential() {
    let hub = Hub::start().await;
    let open = async || {
        let (owner, visitor) = (hub.owner(), hub.world.member(&[]));
        let entrance =
            Services::new().with("api", owner.listener(Services::new().with("echo", echo())));
        let owner_link = connect(&owner, &hub.listener, entrance).await;
        relay::register(&owner_link, "db").await.unwrap();
        let visitor_link = connect(&visitor, &hub.listener, Services::new()).await;
        let channel = visitor
            .open_channel(
                &visitor_link,
                ["forward_to_db", "api"],
                ChannelOptions::expecting(owner.identifier()),
            )
            .await
            .unwrap();
        assert_eq!(
            ask(&channel, ["echo"], b"through").await.unwrap(),
            b"through"
        );
        (owner_link, channel.owning(visitor_link))
    };
    let (owner_link, channel) = open().await;
    drop(owner_link);
    assert_eq!(soon(channel.closed()).await, None, "the owner said goodbye");

    let (_owner_link, channel) = open().await;
    hub.host.relay("db").unwrap().owner.close();
    assert_eq!(
        soon(channel.closed()).await.unwrap().kind(),
        ReasonKind::Unavailable
    );

    let (_owner_link, channel) = open().await;
    hub.world.clock.advance(HOUR);
    assert_eq!(
        refusal(ask(&channel, ["echo"], b"late").await).0,
        ReasonKind::Credential
    );
}

#[tokio::test]
async fn a_message_that_outgrows_the_frame_does_not_cost_the_receiver_its_connection() {
    let hub = Hub::start().await;
    let _owner = hub.register(&hub.owner(), "owner").await;
    let visitor = hub.visitor().await;
    let send = |size| {
        visitor.send(Message::new(
            ["forward_to_db", "echo"],
            Route::new(),
            vec![0; size],
        ))
    };
    (tcp::MAX_FRAME - 200..tcp::MAX_FRAME)
        .rev()
        .step_by(10)
        .find_map(|size| send(size).ok())
        .unwrap()
        .await;
    assert_eq!(
        soon(visitor.closed()).await.unwrap().kind(),
        ReasonKind::Limit
    );
    assert_eq!(hub.serving().await, "owner");
}

#[tokio::test]
async fn a_frozen_visitor_is_cut_when_it_holds_up_another() {
    let hub = Hub::start().await;
    let _owner = hub.register(&hub.owner(), "owner").await;
    let (frozen, other) = (hub.visitor().await, hub.visitor().await);
    ask(&other, ["forward_to_db", "name"], b"").await.unwrap();

    // Nobody reads this port, so its connection stops once the mailbox is full.
    let unread = Port::open(&frozen);
    for _ in 0..64 {
        drop(frozen.send(Message::new(
            ["forward_to_db", "echo"],
            [unread.address().clone()],
            vec![0; 1 << 20],
        )));
    }
    eventually(|| hub.host.pairings().len() == 2).await;
    eventually(|| hub.host.pairings().len() == 1).await;
    assert_eq!(
        ask(&other, ["forward_to_db", "name"], b"").await.unwrap(),
        b"owner"
    );
}
