//! The caps on HTTP connections.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use strop_node::limits::Census;
use tokio::net::TcpStream;

use crate::app::App;

const FULL: &str = "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\n\
    content-type: application/problem+json\r\ncontent-length: 117\r\n\r\n\
    {\"type\":\"about:blank\",\"title\":\"Service Unavailable\",\"status\":503,\
    \"detail\":\"too many connections; try again shortly\"}\n";

#[derive(Clone, Default)]
pub(crate) struct HttpDoor(Arc<Mutex<Census>>);

/// A connection's place, until this is dropped.
pub(crate) struct HttpPass(HttpDoor, IpAddr);

impl HttpDoor {
    pub(crate) fn connections(&self) -> usize {
        self.0.lock().total()
    }
}

impl App {
    /// Gives a new connection its place, or tells it that there is none.
    pub(crate) fn admit_http(&self, stream: &TcpStream, client: IpAddr) -> Option<HttpPass> {
        let limits = &self.limits;
        let mut census = self.http_door.0.lock();
        // A proxy speaks for many clients.
        let reached = if census.beside(client) >= limits.http_connections_per_address
            && !self.people.trusted_proxies.contains(&client)
        {
            "http_connections_per_address"
        } else if census.total() >= limits.http_connections {
            "http_connections"
        } else {
            census.add(client);
            drop(census);
            give_up_on_frozen_reader(stream, limits.nodes.idle_timeout);
            return Some(HttpPass(self.http_door.clone(), client));
        };
        drop(census);
        limits.refuse(reached);
        // Written past Tokio, which does not yet know that a new socket is writable.
        let _ = socket2::SockRef::from(stream).send(FULL.as_bytes());
        None
    }
}

impl Drop for HttpPass {
    fn drop(&mut self) {
        self.0.0.lock().remove(self.1);
    }
}

/// Without this, a client that never reads its answer would keep its place for ever.
#[cfg(target_os = "linux")]
fn give_up_on_frozen_reader(stream: &TcpStream, after: std::time::Duration) {
    let _ = socket2::SockRef::from(stream).set_tcp_user_timeout(Some(after));
}

#[cfg(not(target_os = "linux"))]
fn give_up_on_frozen_reader(_: &TcpStream, _: std::time::Duration) {}
