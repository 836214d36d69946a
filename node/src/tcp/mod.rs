//! The TCP transport.

mod connection;
mod frame;
pub(crate) mod send_queue;
pub(crate) mod socket;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

pub(crate) use self::connection::{Transport, start};
pub use self::send_queue::Ends;
pub use self::socket::{accept, listen};
use crate::Error;
pub use crate::limits::Limits;
use crate::multiaddr::HostPort;
use crate::routing::{Link, OwnedLink, Reason, Services};
use crate::task::Task;

/// The largest frame that the protocol allows, in bytes.
pub const MAX_FRAME: usize = 16 << 20;

/// Opens a connection. Its peer can reach `services`, and what you bind on the link.
pub async fn connect(address: &HostPort, services: Services) -> Result<OwnedLink, Error> {
    let opened = socket::open_eagerly(address).await;
    let (stream, remote) = opened.map_err(|error| socket::cannot_connect(address, &error))?;
    let (link, work) = start(stream.into(), remote, services, None);
    tokio::spawn(work);
    Ok(OwnedLink::new(link))
}

/// A reason that says so, if the peer has ended the connection under `link`.
pub(crate) fn hang_up_reason(link: &Link) -> Option<Reason> {
    Transport::under(link)?.has_hung_up().then(Reason::hung_up)
}

/// Takes over a connection from `remote` that you have accepted yourself.
///
/// Returns its link, and the work that drives it. Dropping the work closes the link. Past a cap of
/// `limits`, the work ends at once.
pub fn adopt(
    stream: TcpStream,
    remote: SocketAddr,
    services: Services,
    limits: Arc<Limits>,
) -> (Link, impl Future<Output = ()> + Send + 'static) {
    start(stream.into(), remote, services, Some(limits))
}

/// Accepts connections, whose peers can reach some [`Services`]. Dropping it ends them all.
#[derive(Debug)]
pub struct Listener {
    local_address: SocketAddr,
    _accepting: Task,
}

impl Listener {
    /// Listens on `address` with the default [`Limits`]. Port 0 picks a free one.
    pub async fn bind(address: &HostPort, services: Services) -> Result<Self, Error> {
        Self::serve(socket::listen(address).await?, services, Limits::default())
    }

    /// Accepts on a socket that is already bound.
    pub fn serve(listener: TcpListener, services: Services, limits: Limits) -> Result<Self, Error> {
        let local_address = socket::local_address(&listener)?;
        let limits = Arc::new(limits);
        let _accepting = Task::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                tokio::select! {
                    (stream, remote) = socket::accept(&listener) => {
                        connections.spawn(start(stream.into(), remote, services.clone(), Some(limits.clone())).1);
                    }
                    Some(_) = connections.join_next() => {}
                }
            }
        });
        Ok(Self {
            local_address,
            _accepting,
        })
    }

    /// The bound address.
    pub fn local_address(&self) -> SocketAddr {
        self.local_address
    }
}
