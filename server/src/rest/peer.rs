//! The address that a request came from.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{ConnectInfo, FromRequestParts};
use axum::http::StatusCode;
use axum::http::request::Parts;

use super::problem::{Problem, Result};
use crate::app::App;

pub(super) struct Peer(pub(super) IpAddr);

impl FromRequestParts<Arc<App>> for Peer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let ConnectInfo(socket) = parts
            .extensions
            .get::<ConnectInfo<SocketAddr>>()
            .ok_or_else(|| {
                Problem::new(
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "the connection has no address",
                )
            })?;
        // Each proxy appends the address that it saw, and all before that is the client's own word.
        let lines = parts.headers.get_all("x-forwarded-for").iter();
        let mut hops = lines
            .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
            .rev();
        let mut address = socket.ip().to_canonical();
        while app.people.trusted_proxies.contains(&address)
            && let Some(hop) = hops.next().and_then(|hop| str::from_utf8(hop).ok())
            && let Some(earlier) = address_of(hop.trim())
        {
            address = earlier.to_canonical();
        }
        Ok(Self(address))
    }
}

/// Some proxies add the client's port.
fn address_of(hop: &str) -> Option<IpAddr> {
    let with_port = hop.parse::<SocketAddr>().map(|socket| socket.ip());
    with_port.or_else(|_| hop.parse()).ok()
}
