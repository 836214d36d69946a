//! Opening the server's ports, and telling others where they are.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use strop_node::multiaddr::HostPort;
use strop_node::tcp;
use strop_store::Database;
use tokio::net::{TcpListener, UdpSocket, lookup_host};

use crate::StartError;

pub(crate) async fn listen(
    address: &HostPort,
    flag: &'static str,
) -> Result<(TcpListener, SocketAddr), StartError> {
    let listener = tcp::listen(address)
        .await
        .map_err(|error| failure(address, flag, error))?;
    let local = listener.local_addr().map_err(|error| StartError::Listen {
        address: address.clone(),
        flag,
        cause: error.to_string(),
    })?;
    Ok((listener, local))
}

pub(crate) fn failure(
    address: &HostPort,
    flag: &'static str,
    error: strop_node::Error,
) -> StartError {
    let cause = match error {
        strop_node::Error::Listen { cause, .. } => cause,
        other => other.to_string(),
    };
    StartError::Listen {
        address: address.clone(),
        flag,
        cause,
    }
}

/// "Every interface" cannot be connected to, but loopback is one of them.
pub(crate) fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

/// Where other servers most likely reach `bound`: on the interface that leads to their database.
pub(crate) async fn for_mesh(bound: SocketAddr, database: &Database) -> SocketAddr {
    let towards_database = async {
        let mut remotes = lookup_host(database.host().filter(|_| bound.ip().is_unspecified())?)
            .await
            .ok()?;
        // Connecting a UDP socket sends nothing. It only picks the route.
        let probe = UdpSocket::bind((bound.ip(), 0)).await.ok()?;
        probe
            .connect(remotes.find(|remote| bound.is_ipv6() || remote.is_ipv4())?)
            .await
            .ok()?;
        Some(SocketAddr::new(
            probe.local_addr().ok()?.ip().to_canonical(),
            bound.port(),
        ))
    };
    towards_database.await.unwrap_or_else(|| reachable(bound))
}
