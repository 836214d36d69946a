//! The WebSocket transport: the byte stream of the [TCP transport](crate::tcp), in binary messages.
//!
//! A [`Dialer`](crate::dial::Dialer) opens such links, and an HTTP server hands them to [`adopt`].

mod pipe;
mod url;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::tungstenite::{self, ClientRequestBuilder};

use self::pipe::Pipe;
pub use self::url::WebSocketUrl;
use crate::byte_stream::{ByteStream, Layer};
use crate::routing::{Link, Services};
use crate::tcp::{self, Ends, Limits};

/// Where a Strop server accepts WebSockets, below its public URL.
pub const PATH: &str = "/websocket";
/// The value of `Sec-WebSocket-Protocol`, in the request and in the answer.
pub const PROTOCOL: &str = "strop.v1";

/// The `Sec-WebSocket-Accept` that answers a `Sec-WebSocket-Key`.
pub fn accept_key(key: &[u8]) -> String {
    tungstenite::handshake::derive_accept_key(key)
}

/// Does as [`tcp::adopt`], with a connection whose upgrade you have just confirmed.
///
/// Without the `ends` of its socket, a slow peer can pass for one that has stopped reading.
pub async fn adopt<S: AsyncRead + AsyncWrite + Send + Unpin + 'static>(
    upgraded: S,
    ends: Option<Ends>,
    remote: SocketAddr,
    services: Services,
    limits: Arc<Limits>,
) -> (Link, impl Future<Output = ()> + Send + 'static) {
    let socket = WebSocketStream::from_raw_socket(upgraded, Role::Server, Some(pipe::config()));
    let stream = ByteStream::layered_on(ends, Pipe::new(socket.await));
    tcp::start(stream, remote, services, Some(limits))
}

pub(crate) async fn upgrade(
    stream: Box<dyn Layer>,
    ends: Option<Ends>,
    url: &WebSocketUrl,
) -> io::Result<ByteStream> {
    let request = ClientRequestBuilder::new(url.uri().clone()).with_sub_protocol(PROTOCOL);
    match tokio_tungstenite::client_async_with_config(request, stream, Some(pipe::config())).await {
        Ok((socket, _)) => Ok(ByteStream::layered_on(ends, Pipe::new(socket))),
        Err(tungstenite::Error::Http(answer)) => {
            let status = answer.status();
            let advice = match status.as_u16() {
                300..=399 => "a node follows no redirect, so its URL may need https://",
                500.. => "the server is full, stopping or down",
                _ => "a reverse proxy must pass on the Upgrade and Connection headers",
            };
            Err(io::Error::other(format!(
                "the answer was {status}; {advice}"
            )))
        }
        Err(error) => Err(io::Error::other(error)),
    }
}
