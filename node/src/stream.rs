//! The byte streams under links and portals: a bare socket, or TLS or a WebSocket on top of one.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};

use crate::tcp::Ends;

pub(crate) trait Layer: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Layer for S {}

/// A bare socket is kept apart, since it can be written from any task and awaited without a buffer.
pub(crate) enum Stream {
    Tcp(TcpStream),
    /// With the ends of the socket below, where they are known.
    Layered(Box<dyn Layer>, Option<Ends>),
}

pub(crate) enum Reader {
    Tcp(OwnedReadHalf),
    Layered(ReadHalf<Box<dyn Layer>>),
}

pub(crate) enum Writer {
    Tcp(OwnedWriteHalf),
    Layered(WriteHalf<Box<dyn Layer>>, Option<Ends>),
}

impl Stream {
    pub(crate) fn layered(layer: impl Layer) -> Self {
        Self::layered_on(None, layer)
    }

    pub(crate) fn layered_on(socket: Option<Ends>, layer: impl Layer) -> Self {
        Self::Layered(Box::new(layer), socket)
    }

    /// Has a close reset the connection. TLS needs no such thing: it marks the end of a whole stream.
    pub(crate) fn reset_on_close(&self) {
        if let Self::Tcp(socket) = self {
            let _ = SockRef::from(socket).set_linger(Some(Duration::ZERO));
        }
    }

    /// A layer may write in order to read, and wakes one task only. So poll both halves from one task.
    pub(crate) fn into_split(self) -> (Reader, Writer) {
        match self {
            Self::Tcp(socket) => {
                let (reader, writer) = socket.into_split();
                (Reader::Tcp(reader), Writer::Tcp(writer))
            }
            Self::Layered(layer, ends) => {
                let (reader, writer) = tokio::io::split(layer);
                (Reader::Layered(reader), Writer::Layered(writer, ends))
            }
        }
    }
}

impl From<TcpStream> for Stream {
    fn from(socket: TcpStream) -> Self {
        Self::Tcp(socket)
    }
}

impl Reader {
    /// Ready when a read is worth trying.
    pub(crate) fn poll_ready(&self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self {
            Self::Tcp(socket) => socket.as_ref().poll_read_ready(context),
            Self::Layered(_) => Poll::Ready(Ok(())),
        }
    }
}

impl AsyncRead for Reader {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match self.get_mut() {
            Self::Tcp(socket) => Pin::new(socket).poll_read(context, buffer),
            Self::Layered(layer) => Pin::new(layer).poll_read(context, buffer),
        }
    }
}

impl Writer {
    /// Writes what can be written from any task, and at once.
    pub(crate) fn try_write(&self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(socket) => socket.try_write(bytes),
            Self::Layered(..) => Ok(0),
        }
    }

    /// The local and the remote address, by which the kernel knows a socket.
    pub(crate) fn ends(&self) -> Option<(SocketAddr, SocketAddr)> {
        let ends = match self {
            Self::Tcp(socket) => Ends::of(socket.as_ref()),
            Self::Layered(_, ends) => *ends,
        };
        ends.map(|ends| (ends.local, ends.remote))
    }

    /// Lets go, without ending the stream in good order.
    pub(crate) fn forget(self) {
        if let Self::Tcp(socket) = self {
            socket.forget();
        }
    }

    /// Undoes [`Stream::reset_on_close`].
    pub(crate) fn linger(&self) {
        if let Self::Tcp(socket) = self {
            let _ = SockRef::from(socket.as_ref()).set_linger(None);
        }
    }

    fn inner(self: Pin<&mut Self>) -> Pin<&mut (dyn AsyncWrite + Unpin)> {
        match self.get_mut() {
            Self::Tcp(socket) => Pin::new(socket),
            Self::Layered(layer, _) => Pin::new(layer),
        }
    }
}

impl AsyncWrite for Writer {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.inner().poll_write(context, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.inner().poll_write_vectored(context, slices)
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner().poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.inner().poll_shutdown(context)
    }
}
