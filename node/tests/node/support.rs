use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use strop_node::channel::ChannelOptions;
use strop_node::identity::{Attributes, Credential, CredentialIssuer, Identity, KeyType};
use strop_node::multiaddr::{AccessRoute, HostPort};
use strop_node::routing::{Link, OwnedLink, Port, ReasonKind, Route, Services};
use strop_node::vault::MemoryVault;
use strop_node::{Clock, Error, Node, tcp};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};

pub(crate) const HOUR: Duration = Duration::from_secs(3600);

/// An authority and a clock, for making nodes that trust each other.
#[derive(Clone)]
pub(crate) struct World {
    pub(crate) clock: Clock,
    pub(crate) authority: Identity,
    pub(crate) issuer: CredentialIssuer,
}

impl World {
    pub(crate) fn new() -> Self {
        let clock = Clock::manual(Clock::system().now());
        let authority = identity(&clock);
        let issuer = CredentialIssuer::create(&authority, KeyType::Ed25519, clock.now()).unwrap();
        Self {
            clock,
            authority,
            issuer,
        }
    }

    pub(crate) fn stranger(&self) -> Node {
        Node::new(identity(&self.clock), self.clock.clone())
            .trusting(self.authority.history().clone())
    }

    pub(crate) fn member(&self, attributes: &[(&str, &str)]) -> Node {
        let node = self.stranger();
        node.present(self.credential(&node, attributes));
        node
    }

    pub(crate) fn credential(&self, node: &Node, attributes: &[(&str, &str)]) -> Credential {
        let attributes: Attributes = attributes
            .iter()
            .map(|(name, value)| (name.to_string(), value.to_string()))
            .collect();
        self.issuer
            .issue(
                node.identity().history(),
                &attributes,
                self.clock.now(),
                HOUR,
            )
            .unwrap()
    }
}

pub(crate) fn identity(clock: &Clock) -> Identity {
    Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, clock.now()).unwrap()
}

pub(crate) fn any_port() -> HostPort {
    SocketAddr::from(([127, 0, 0, 1], 0)).into()
}

pub(crate) async fn listen(services: Services) -> tcp::Listener {
    tcp::Listener::bind(&any_port(), services).await.unwrap()
}

/// Listens for channels to `node`, inside which are `services`.
pub(crate) async fn serve(node: &Node, services: Services) -> tcp::Listener {
    listen(Services::new().with("api", node.listener(services))).await
}

pub(crate) async fn dial(listener: &tcp::Listener) -> OwnedLink {
    tcp::connect(&listener.local_address().into(), Services::new())
        .await
        .unwrap()
}

pub(crate) async fn connect(
    node: &Node,
    listener: &tcp::Listener,
    services: Services,
) -> OwnedLink {
    let route = AccessRoute::new(listener.local_address().into(), ["api"]).unwrap();
    node.connect(&route, ChannelOptions::default().serving(services))
        .await
        .unwrap()
}

/// Sends one message and returns the reply's payload.
pub(crate) async fn ask(
    link: &Link,
    route: impl Into<Route>,
    payload: &[u8],
) -> Result<Vec<u8>, Error> {
    let mut port = Port::open(link);
    port.send(route, payload).await?;
    Ok(soon(port.receive()).await?.payload.to_vec())
}

pub(crate) fn refusal<T: std::fmt::Debug>(outcome: Result<T, Error>) -> (ReasonKind, String) {
    match outcome {
        Err(Error::Refused(reason)) => (reason.kind(), reason.to_string()),
        other => panic!("not a refusal: {other:?}"),
    }
}

/// Fails a test that would otherwise hang.
pub(crate) async fn soon<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), work)
        .await
        .expect("no end in a minute")
}

pub(crate) async fn eventually(condition: impl Fn() -> bool) {
    soon(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}

/// A TCP server that runs `serve` for each connection.
pub(crate) async fn target<F: Future<Output = ()> + Send + 'static>(
    serve: impl Fn(TcpStream) -> F + Send + 'static,
) -> HostPort {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(serve(stream));
        }
    });
    address.into()
}

pub(crate) async fn echo_target() -> HostPort {
    target(|mut stream| async move {
        let (mut reader, mut writer) = stream.split();
        let _ = tokio::io::copy(&mut reader, &mut writer).await;
        let _ = writer.shutdown().await;
    })
    .await
}

/// An address that refuses connections for as long as the socket is kept.
pub(crate) fn refusing_address() -> (tokio::net::TcpSocket, HostPort) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().into();
    (socket, address)
}
