//! Opening and reading sockets, for links and portals alike.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::BufMut;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};

use crate::Error;
use crate::byte_stream::Reader;
use crate::multiaddr::HostPort;
use crate::routing::Payload;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const ATTEMPT_EVERY: Duration = Duration::from_secs(1);
const KEEPALIVE_AFTER: Duration = Duration::from_secs(60);
const LINGER: Duration = Duration::from_secs(2);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// A fleet reconnects all at once after a restart.
const BACKLOG: u32 = 4096;

pub(crate) fn cannot_connect(address: &HostPort, error: &io::Error) -> Error {
    Error::Connect {
        address: address.to_string(),
        cause: plain(error),
    }
}

/// As [`open`], with a further attempt each second while none is answered.
///
/// The system waits ever longer between its own attempts, and keeps a source address that may be gone.
pub(crate) async fn open_eagerly(address: &HostPort) -> io::Result<(TcpStream, SocketAddr)> {
    let mut attempts = FuturesUnordered::new();
    loop {
        attempts.push(open(address));
        if let Ok(Some(outcome)) = tokio::time::timeout(ATTEMPT_EVERY, attempts.next()).await {
            return outcome;
        }
    }
}

pub(crate) async fn open(address: &HostPort) -> io::Result<(TcpStream, SocketAddr)> {
    let connecting = TcpStream::connect((address.host(), address.port()));
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, connecting).await??;
    let remote = stream.peer_addr()?;
    tune(&stream);
    Ok((stream, remote))
}

/// Binds a socket for [`accept`] or [`Listener::serve`](super::Listener::serve).
pub async fn listen(address: &HostPort) -> Result<TcpListener, Error> {
    let binding = async {
        // `localhost` may give ::1 first, while many clients try 127.0.0.1 alone.
        let local = lookup_host((address.host(), address.port()))
            .await?
            .min_by_key(SocketAddr::is_ipv6);
        let local = local.ok_or(io::ErrorKind::AddrNotAvailable)?;
        let socket = if local.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(local)?;
        socket.listen(BACKLOG)
    };
    binding.await.map_err(|error| Error::Listen {
        address: address.to_string(),
        cause: match error.kind() {
            io::ErrorKind::PermissionDenied if address.port() < 1024 => {
                "a port below 1024 takes root or CAP_NET_BIND_SERVICE".into()
            }
            _ => plain(&error),
        },
    })
}

pub(crate) fn local_address(listener: &TcpListener) -> Result<SocketAddr, Error> {
    listener.local_addr().map_err(|error| Error::Listen {
        address: "the socket".into(),
        cause: plain(&error),
    })
}

/// Waits for a connection to [`adopt`](super::adopt). It outlasts errors, such as running out of descriptors.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    let mut reported = false;
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                tune(&stream);
                return (stream, remote);
            }
            Err(error) => {
                if !std::mem::replace(&mut reported, true) {
                    tracing::warn!("cannot accept a connection: {error}");
                }
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// Reads up to `most` bytes, and takes memory only once some have come. Empty at the end of the stream.
pub(crate) async fn read_some(socket: &mut Reader, most: usize) -> io::Result<Payload> {
    poll_fn(|context| {
        ready!(socket.poll_ready(context))?;
        let mut bytes = Payload::with_capacity(most);
        ready!(pin!(socket.read_buf(&mut bytes.room(most))).poll(context))?;
        Poll::Ready(Ok(bytes))
    })
    .await
}

/// The same, for bytes that are kept and not sent as they are.
pub(crate) async fn read_bytes(socket: &mut Reader, most: usize) -> io::Result<Vec<u8>> {
    poll_fn(|context| {
        ready!(socket.poll_ready(context))?;
        let mut bytes = Vec::with_capacity(most);
        ready!(pin!(socket.read_buf(&mut (&mut bytes).limit(most))).poll(context))?;
        Poll::Ready(Ok(bytes))
    })
    .await
}

/// The size of a portal's next read. It follows the traffic, so that small messages hold little empty room.
#[derive(Debug, Default)]
pub(crate) struct ReadSize {
    latest: usize,
}

impl ReadSize {
    pub(crate) fn next(&self) -> usize {
        (self.latest * 4).clamp(4 << 10, 128 << 10)
    }

    pub(crate) fn follow(&mut self, read: usize) {
        self.latest = read;
    }
}

/// Drops what the peer still sends, for a moment. Closing a socket with unread bytes resets the
/// connection, and the peer would lose the last bytes that we wrote.
pub(crate) async fn drain(socket: &mut Reader) {
    let _ = tokio::time::timeout(LINGER, discard_all(socket)).await;
}

/// Drops what the peer sends, until its stream ends.
pub(crate) async fn discard_all(socket: &mut Reader) {
    while read_some(socket, 64 << 10)
        .await
        .is_ok_and(|bytes| !bytes.is_empty())
    {}
}

/// These fail only on a socket that is already dead, which its first read reports.
fn tune(stream: &TcpStream) {
    let _ = stream.set_nodelay(true);
    let _ =
        SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_AFTER));
}

/// The operating system's words, without its error number.
pub(crate) fn plain(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error")
        .next()
        .unwrap_or(&text)
        .to_lowercase()
}
