//! Reaching a server from any network: over TCP where that is open, and else over a WebSocket or
//! through a proxy.

mod proxy;

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::time::timeout;

pub use self::proxy::Proxy;
use crate::Error;
use crate::byte_stream::{ByteStream, Layer};
use crate::multiaddr::HostPort;
use crate::routing::{BoxFuture, OwnedLink, Services};
use crate::tcp::{self, Ends, socket};
use crate::ticket::ProjectAccess;
use crate::tls::Verifier;
use crate::websocket::{self, WebSocketUrl};

/// How long TCP has the race to itself, unless it fails sooner.
const HEAD_START: Duration = Duration::from_secs(2);
/// The same, after it lost the last race. It still runs, so that a port which opens again gets used.
const SHORT_HEAD_START: Duration = Duration::from_millis(250);
const DETOUR_TIMEOUT: Duration = Duration::from_secs(20);

/// Which ways a [`Dialer`] may take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// TCP, and if that fails a WebSocket. With a proxy but no URL, TCP through the proxy.
    #[default]
    Auto,
    /// Direct TCP alone.
    Tcp,
    /// A WebSocket alone.
    WebSocket,
}

/// Opens the connections of a [`Node`](crate::Node). By default it knows direct TCP alone.
#[derive(Clone, Debug, Default)]
pub struct Dialer {
    transport: Transport,
    url: Option<WebSocketUrl>,
    /// The addresses for which `url` stands, if not for all.
    server: Option<Arc<[HostPort; 2]>>,
    proxy: Option<Proxy>,
    took_detour: Arc<AtomicBool>,
}

/// A stream to a host, direct or through a proxy.
struct Tunnel {
    stream: Box<dyn Layer>,
    ends: Option<Ends>,
    remote: SocketAddr,
}

impl Dialer {
    /// Takes only these ways.
    pub fn with_transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    /// The server is also at `url`. For a member, this replaces the URL in its ticket.
    pub fn with_url(self, url: WebSocketUrl) -> Self {
        Self {
            url: Some(url),
            ..self
        }
    }

    /// Goes through `proxy` where direct TCP fails.
    pub fn with_proxy(self, proxy: Proxy) -> Self {
        Self {
            proxy: Some(proxy),
            ..self
        }
    }

    /// Opens a WebSocket to `url`. Its peer can reach `services`, and what you bind on the link.
    pub async fn web_socket(
        &self,
        url: &WebSocketUrl,
        services: Services,
    ) -> Result<OwnedLink, Error> {
        let opening = async {
            let Tunnel {
                mut stream,
                ends,
                remote,
            } = self.tunnel(url.address()).await?;
            if url.is_secure() {
                let verifier = Verifier::default();
                stream = Box::new(verifier.connect(stream, url.address().host()).await?);
            }
            Ok((websocket::upgrade(stream, ends, url).await?, remote))
        };
        start(opening, url.to_string(), services).await
    }

    /// Takes the project's WebSocket, unless it has a URL already. Either is then a way to the
    /// project's server alone, since a member may also connect to other nodes.
    pub fn for_project(self, project: &ProjectAccess) -> Self {
        let routes = [&project.route, &project.authority_route];
        Self {
            url: self.url.or(project.web_socket.clone()),
            server: Some(Arc::new(routes.map(|route| route.address().clone()))),
            ..self
        }
    }

    /// Whether it is told to use a WebSocket, and not where.
    pub(crate) fn lacks_url(&self) -> bool {
        self.transport == Transport::WebSocket && self.url.is_none()
    }

    /// Connects and runs `handshake`. The race takes in the handshake, since a firewall may accept
    /// a connection and then swallow its bytes.
    pub(crate) async fn reach<F>(
        &self,
        address: &HostPort,
        handshake: impl Fn(OwnedLink) -> F,
    ) -> Result<OwnedLink, Error>
    where
        F: Future<Output = Result<OwnedLink, Error>>,
    {
        let direct = async { handshake(tcp::connect(address, Services::new()).await?).await };
        let detour = async { handshake(self.detour(address).await?).await };
        let has_detour = self.url_for(address).is_some() || self.proxy_to(address).is_some();
        match self.transport {
            Transport::WebSocket => detour.await,
            Transport::Auto if has_detour => self.race(address, direct, detour).await,
            _ => direct.await,
        }
    }

    /// Connects by the way that won the last race, for a first message that may be sent only once.
    pub(crate) async fn reach_as_before(&self, address: &HostPort) -> Result<OwnedLink, Error> {
        if self.transport == Transport::WebSocket || self.took_detour.load(Ordering::Relaxed) {
            return self.detour(address).await;
        }
        tcp::connect(address, Services::new()).await
    }

    async fn race(
        &self,
        address: &HostPort,
        direct: impl Future<Output = Result<OwnedLink, Error>>,
        detour: impl Future<Output = Result<OwnedLink, Error>>,
    ) -> Result<OwnedLink, Error> {
        let noted = |outcome: Result<OwnedLink, Error>, is_detour: bool| {
            if outcome.is_ok() && self.took_detour.swap(is_detour, Ordering::Relaxed) != is_detour {
                match (is_detour, self.url_for(address)) {
                    (false, _) => tracing::info!("{address} answers again"),
                    (true, Some(url)) => tracing::info!("{address} does not answer; using {url}"),
                    (true, None) => tracing::info!("{address} does not answer; using the proxy"),
                }
            }
            outcome
        };
        let mut direct = pin!(async { noted(direct.await, false) });
        let mut detour = pin!(async { noted(detour.await, true) });
        let head_start = match self.took_detour.load(Ordering::Relaxed) {
            true => SHORT_HEAD_START,
            false => HEAD_START,
        };
        let (direct, detour) = match timeout(head_start, &mut direct).await {
            Ok(Err(error)) if is_blockage(&error) => (Err(error), detour.await),
            Ok(outcome) => return outcome,
            Err(_) => tokio::select! {
                outcome = &mut direct => match outcome {
                    Err(error) if is_blockage(&error) => (Err(error), detour.await),
                    outcome => return outcome,
                },
                outcome = &mut detour => match outcome {
                    Ok(link) => return Ok(link),
                    failed => (direct.await, failed),
                },
            },
        };
        match (direct, detour) {
            (Ok(link), _) | (_, Ok(link)) => Ok(link),
            (Err(direct), Err(detour)) => Err(join_errors(address, direct, detour)),
        }
    }

    /// Boxed, so that the many nodes which never need it do not carry its state.
    fn detour(&self, address: &HostPort) -> BoxFuture<Result<OwnedLink, Error>> {
        let (dialer, address) = (self.clone(), address.clone());
        Box::pin(async move {
            if let Some(url) = dialer.url_for(&address) {
                return dialer.web_socket(url, Services::new()).await;
            }
            let opening = async {
                if dialer.transport == Transport::WebSocket {
                    return Err(io::Error::other("no WebSocket URL is known for it"));
                }
                let Tunnel {
                    stream,
                    ends,
                    remote,
                } = dialer.tunnel(&address).await?;
                Ok((ByteStream::Layered(stream, ends), remote))
            };
            start(opening, address.to_string(), Services::new()).await
        })
    }

    async fn tunnel(&self, target: &HostPort) -> io::Result<Tunnel> {
        if let Some(proxy) = self.proxy_to(target) {
            return proxy.tunnel(target).await;
        }
        let (stream, remote) = socket::open_eagerly(target).await?;
        Ok(Tunnel {
            ends: Ends::of(&stream),
            stream: Box::new(stream),
            remote,
        })
    }

    fn url_for(&self, target: &HostPort) -> Option<&WebSocketUrl> {
        let is_server = self
            .server
            .as_ref()
            .is_none_or(|server| server.contains(target));
        self.url.as_ref().filter(|_| is_server)
    }

    fn proxy_to(&self, target: &HostPort) -> Option<&Proxy> {
        self.proxy.as_ref().filter(|proxy| proxy.serves(target))
    }
}

impl FromStr for Transport {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "tcp" => Ok(Self::Tcp),
            "websocket" => Ok(Self::WebSocket),
            _ => Err("expected auto, tcp or websocket"),
        }
    }
}

async fn start(
    opening: impl Future<Output = io::Result<(ByteStream, SocketAddr)>>,
    address: String,
    services: Services,
) -> Result<OwnedLink, Error> {
    let (stream, remote) = timeout(DETOUR_TIMEOUT, opening)
        .await
        .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
        .map_err(|error| Error::Connect {
            address,
            cause: socket::plain(&error),
        })?;
    let (link, work) = tcp::start(stream, remote, services, None);
    tokio::spawn(work);
    Ok(OwnedLink::new(link))
}

/// Whether the network may be at fault, and not the server.
fn is_blockage(error: &Error) -> bool {
    matches!(
        error,
        Error::Connect { .. } | Error::Timeout(_) | Error::Closed
    )
}

fn join_errors(address: &HostPort, direct: Error, detour: Error) -> Error {
    match (direct, detour) {
        (direct, _) if !is_blockage(&direct) => direct,
        (
            direct,
            Error::Connect {
                address: other,
                cause: other_cause,
            },
        ) => {
            let cause = match direct {
                Error::Connect { cause, .. } => cause,
                other => other.to_string(),
            };
            Error::Connect {
                address: address.to_string(),
                cause: format!("{cause}; nor to {other}: {other_cause}"),
            }
        }
        (_, detour) => detour,
    }
}
