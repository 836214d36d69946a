//! The byte streams under links and portals: a bare socket, or TLS or a WebSocket on top of one.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};

use crate::tcp::Ends;

pub(crate) trait Layer: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Layer for S {}

/// A bare socket is kept apart, since it can be written from any task and awaited without a buffer.
pub(crate) enum ByteStream {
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

impl ByteStream {
    pub(crate) fn layered_on(socket: Option<Ends>, layer: impl Layer) -> Self {
        Self::Layered(Box::new(layer), socket)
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

impl From<TcpStream> for ByteStream {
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
            // Many programs close a TLS connection without its closing alert, and mean an ordinary end.
            Self::Layered(layer) => match ready!(Pin::new(layer).poll_read(context, buffer)) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Poll::Ready(Ok(())),
                outcome => Poll::Ready(outcome),
            },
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

    /// Undoes [`reset_on_close`]. Under a layer, a [`ResettingSocket`] does so by itself.
    pub(crate) fn linger(&self) {
        if let Self::Tcp(socket) = self {
            linger(socket.as_ref());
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

/// Has a close reset the connection, even if this process is killed, so that a cut stream does not
/// pass for a whole one.
pub(crate) fn reset_on_close(socket: &TcpStream) {
    let _ = SockRef::from(socket).set_linger(Some(Duration::ZERO));
}

fn linger(socket: &TcpStream) {
    let _ = SockRef::from(socket).set_linger(None);
}

/// A socket under TLS that is reset when it is closed, unless it was shut down in good order.
///
/// TLS marks the end of a whole stream itself, but many programs accept an end without that mark.
pub(crate) struct ResettingSocket(TcpStream);

impl ResettingSocket {
    pub(crate) fn new(socket: TcpStream) -> Self {
        reset_on_close(&socket);
        Self(socket)
    }
}

impl AsyncRead for ResettingSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for ResettingSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(context, slices)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        linger(&self.0);
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
