//! What nodes are told of the ways besides the TCP port.

use std::net::{IpAddr, SocketAddr};

use strop_node::multiaddr::HostPort;
use strop_node::udp::Rendezvous;
use strop_node::websocket::WebSocketUrl;

use crate::{Config, PublicUrl, StartError};

pub(crate) struct Detours {
    pub(crate) web_socket: Option<WebSocketUrl>,
    pub(crate) rendezvous: Option<HostPort>,
}

impl Detours {
    /// `public` is where nodes reach the TCP port, and `http` the bound address of the other.
    pub(crate) fn new(
        config: &Config,
        public: &HostPort,
        http: SocketAddr,
        rendezvous: Option<&Rendezvous>,
    ) -> Self {
        let on_public_host = |bound: SocketAddr| {
            let host = public.host();
            let is_there = bound.ip().is_unspecified()
                || host.parse::<IpAddr>() == Ok(bound.ip())
                || host == "localhost" && bound.ip().is_loopback();
            HostPort::new(host, bound.port()).ok().filter(|_| is_there)
        };
        // A guess that led a node to its own loopback would be worse than none.
        let guess = || match config.tls {
            Some(_) => on_public_host(http).map(PublicUrl::https),
            None => on_public_host(http).as_ref().map(PublicUrl::from),
        };
        let url = config.public_url.clone().or_else(guess);
        let bound = rendezvous.map(Rendezvous::local_address);
        let found = bound.map(|bound| on_public_host(bound).unwrap_or(bound.into()));
        Self {
            web_socket: url.and_then(|url| url.to_string().parse().ok()),
            rendezvous: config.public_rendezvous.clone().or(found),
        }
    }
}

pub(crate) async fn start_rendezvous(config: &Config) -> Result<Option<Rendezvous>, StartError> {
    let Some(address) = &config.rendezvous else {
        return Ok(None);
    };
    let bound = Rendezvous::bind(address).await;
    bound
        .map(Some)
        .map_err(|error| crate::addresses::failure(address, "--rendezvous", error))
}
