//! What stands between members and servers in these tests.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::json;
use strop_node::channel::ChannelOptions;
use strop_node::identity::{Identity, KeyType};
use strop_node::member::Member;
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::{Flow, Incoming, Link, Message, Services};
use strop_node::ticket::Ticket;
use strop_node::vault::MemoryVault;
use strop_node::{Node, tcp};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::app::{START, TestApp};

/// A port that leads to the first of some servers that answers.
pub(super) struct Door {
    address: SocketAddr,
    connections: Arc<Mutex<JoinSet<()>>>,
}

impl Door {
    pub(super) async fn to(servers: Vec<SocketAddr>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let door = Self {
            address: listener.local_addr().unwrap(),
            connections: Arc::default(),
        };
        let connections = door.connections.clone();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                if let Ok(mut server) = TcpStream::connect(&servers[..]).await {
                    let _ = (client.set_nodelay(true), server.set_nodelay(true));
                    connections.lock().unwrap().spawn(async move {
                        let _ = tokio::io::copy_bidirectional(&mut client, &mut server).await;
                    });
                }
            }
        });
        door
    }

    pub(super) async fn member(&self, app: &TestApp) -> Member {
        let ticket = app.ticket(json!({})).await;
        let mut project = ticket.project().clone();
        project.route = AccessRoute::new(self.address.into(), project.route.hops()).unwrap();
        let ticket = Ticket::new(project, ticket.code().clone());
        app.join(ticket).await.unwrap()
    }

    pub(super) fn cut(&self) {
        self.connections.lock().unwrap().abort_all();
    }
}

/// Stands in for the project node to one member, and passes everything on to the real one. So it
/// sees just what that sees of the member, once the channel between them is opened.
pub(super) struct Tap {
    pub(super) member: Member,
    state: Arc<TapState>,
    _port: tcp::Listener,
}

#[derive(Default)]
struct TapState {
    member: Mutex<Option<(Node, AccessRoute)>>,
    seen: Mutex<Vec<Vec<u8>>>,
    is_deaf: AtomicBool,
}

impl Tap {
    pub(super) async fn start(app: &TestApp, attribute: &str) -> Self {
        let ticket = app.ticket(json!({"attributes": {attribute: "true"}})).await;
        let identity = Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, START);
        let (identity, mut project) = (identity.unwrap(), ticket.project().clone());
        let node = Node::new(identity.clone(), app.site.config.clock.clone())
            .trusting(project.authority_history.clone());

        let state = Arc::new(TapState::default());
        let (tapping, upstreams) = (state.clone(), Arc::new(Mutex::new(Vec::new())));
        let services = Services::new().with_fallback(move |incoming: Incoming| {
            let (state, upstreams) = (tapping.clone(), upstreams.clone());
            Flow::wait(async move { state.pass_up(incoming, &upstreams).await })
        });
        let services = Services::new().with("api", node.listener(services));
        let port = tcp::Listener::bind(&"0".parse().unwrap(), services)
            .await
            .unwrap();

        let route = AccessRoute::new(port.local_address().into(), ["api"]).unwrap();
        let real_route = std::mem::replace(&mut project.route, route);
        project.history = identity.history().clone();
        let member = app
            .join(Ticket::new(project, ticket.code().clone()))
            .await
            .unwrap();
        *state.member.lock().unwrap() = Some((member.node().clone(), real_route));
        Self {
            member,
            state,
            _port: port,
        }
    }

    /// Whether these bytes have passed, in an address or a payload.
    pub(super) fn has_seen(&self, bytes: impl AsRef<[u8]>) -> bool {
        let (seen, bytes) = (self.state.seen.lock().unwrap(), bytes.as_ref());
        let mut windows = seen.iter().flat_map(|part| part.windows(bytes.len()));
        windows.any(|window| window == bytes)
    }

    /// The size of the largest payload that has passed.
    pub(super) fn largest(&self) -> usize {
        let seen = self.state.seen.lock().unwrap();
        seen.iter().map(Vec::len).max().unwrap()
    }

    /// While it is deaf, the connection stays open and nothing passes.
    pub(super) fn set_deaf(&self, is_deaf: bool) {
        self.state.is_deaf.store(is_deaf, Ordering::SeqCst);
    }
}

impl TapState {
    async fn pass_up(self: Arc<Self>, incoming: Incoming, upstreams: &Mutex<Vec<[Link; 2]>>) {
        let (client, known) = (incoming.link.clone(), upstreams.lock().unwrap().clone());
        if let Some([_, upstream]) = known.iter().find(|[from, _]| *from == client) {
            return self.pass(incoming, upstream).await;
        }
        let (node, route) = self.member.lock().unwrap().clone().unwrap();
        let (state, back) = (self.clone(), client.clone());
        let services = Services::new().with_fallback(move |incoming| state.pass(incoming, &back));
        let options = ChannelOptions::default().serving(services);
        let upstream = node.connect(&route, options).await.unwrap();
        upstreams
            .lock()
            .unwrap()
            .push([client.clone(), upstream.clone()]);
        self.pass(incoming, &upstream).await;
        client.on_close(move || drop(upstream));
    }

    fn pass(&self, mut incoming: Incoming, to: &Link) -> Flow {
        if self.is_deaf.load(Ordering::SeqCst) {
            return Flow::ready();
        }
        incoming.onward.push_front(incoming.address);
        let routes = format!("{} {}", incoming.onward, incoming.return_route);
        self.seen
            .lock()
            .unwrap()
            .extend([routes.into(), incoming.payload.to_vec()]);
        let message = Message::new(incoming.onward, incoming.return_route, incoming.payload);
        to.send(message).unwrap_or_default()
    }
}
