//! One stream between its state machine and its local socket.

use std::future::pending;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::state::{Ending, StreamState};
use super::stream::Stream;
use crate::Error;
use crate::byte_stream::{ByteStream, Reader};
use crate::routing::{Flow, Reason, ReasonKind};
use crate::tcp::socket::{self, ReadSize};

/// A socket whose stream was cut gets the bytes that came before, unless it takes none for this long.
const LAST_BYTES_PATIENCE: Duration = Duration::from_secs(2);

/// A stream in the hands of the task that serves it. Dropping it cuts the stream.
#[derive(Debug)]
pub(crate) struct OpenStream(Arc<Stream>);

impl OpenStream {
    pub(super) fn new(stream: Arc<Stream>) -> Self {
        Self(stream)
    }

    pub(crate) fn cut(&self, reason: Reason) {
        self.0.cut(reason);
    }

    /// The outlet has connected to its target.
    pub(crate) fn confirm(&self) {
        self.0.update(|state, _| state.handle_connected());
    }

    /// Returns when the outlet has connected or the stream has ended. After `limit`, it cuts the stream.
    pub(crate) async fn answered(&self, limit: Duration) {
        let waiting = async {
            loop {
                let changed = self.0.changed.notified();
                if self
                    .0
                    .inspect(|state| state.is_open() || state.ending().is_some())
                {
                    return;
                }
                changed.await;
            }
        };
        if tokio::time::timeout(limit, waiting).await.is_err() {
            let message = match self.0.association.is_unreachable() {
                true => "the link to the outlet's node is down",
                false => "the outlet's node answers, but has not reached its target in time",
            };
            self.cut(Reason::new(ReasonKind::Unavailable, message));
        }
    }

    /// Moves bytes both ways until the stream ends. A reset by either program is no error.
    pub(crate) async fn carry(&self, socket: ByteStream) -> Result<(), Error> {
        let (stream, outbox) = (&self.0, &self.0.outbox);
        let (mut reader, writer) = socket.into_split();
        outbox.attach(writer);
        let mut writing = pin!(self.write());
        let mut is_writing = true;
        let mut backlog = None;
        let mut size = ReadSize::default();
        let ending = loop {
            let changed = stream.changed.notified();
            let demand = match stream.demand() {
                Ok(demand) => demand,
                Err(ending) => break ending,
            };
            backlog = demand.backlog.or(backlog);
            let most = size.next().min(demand.room);
            tokio::select! {
                biased;
                () = changed => {}
                () = &mut writing, if is_writing => is_writing = false,
                () = drained(&mut backlog) => stream.path_drained(),
                () = until(demand.deadline) => stream.update(StreamState::handle_timeout),
                read = socket::read_bytes(&mut reader, most), if most > 0 => self.take_input(read, &mut size),
            }
        };

        let rest = async {
            if is_writing {
                writing.await;
            }
        };
        let is_whole = stream.inspect(StreamState::has_received_all);
        match ending {
            Ending::Complete => rest.await,
            Ending::SocketFailed => {}
            _ if is_whole => self.deliver_whole(rest, &mut reader).await,
            Ending::PeerReset(reason) if reason.kind() == ReasonKind::Gone => {
                tokio::select! {
                    () = async { rest.await; pending().await } => {}
                    () = outbox.delivered(LAST_BYTES_PATIENCE) => {}
                }
            }
            Ending::PeerReset(reason) | Ending::Cut(reason) => return Err(Error::Refused(reason)),
        }
        Ok(())
    }

    async fn write(&self) {
        let (stream, outbox) = (&self.0, &self.0.outbox);
        match outbox.run(|| stream.socket_progressed()).await {
            Ok(()) => outbox.linger(),
            Err(_) => {
                outbox.discard();
                stream.update(StreamState::handle_write_failure);
            }
        }
    }

    fn take_input(&self, read: io::Result<Vec<u8>>, size: &mut ReadSize) {
        match read {
            Ok(bytes) if !bytes.is_empty() => {
                size.follow(bytes.len());
                self.0.update(|state, now| state.handle_read(bytes, now));
            }
            Ok(_) if !self.0.outbox.was_reset() => {
                self.0.update(|state, _| state.handle_end_of_input())
            }
            _ => self.0.update(StreamState::handle_read_failure),
        }
    }

    /// The peer's direction came whole before the cut, so a program that only reads gets all of it.
    ///
    /// One that goes on writing must fail. It gets what it reads without delay, and its further input
    /// is left unread, which makes the close a reset.
    async fn deliver_whole(&self, rest: impl Future<Output = ()>, reader: &mut Reader) {
        let outbox = &self.0.outbox;
        let delivering = async {
            rest.await;
            outbox.delivered(LAST_BYTES_PATIENCE).await;
        };
        let writing_on = async {
            let input = socket::read_bytes(reader, 1).await;
            if input.is_ok_and(|bytes| bytes.is_empty()) {
                pending().await
            }
            outbox.delivered(LAST_BYTES_PATIENCE).await;
        };
        tokio::select! {
            () = delivering => {}
            () = writing_on => {}
        }
    }
}

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.cut(Reason::new(
            ReasonKind::Unavailable,
            "the other end cut the connection",
        ));
        self.0.outbox.discard();
        self.0.association.remove(self.0.id);
        self.0.pause();
    }
}

async fn drained(backlog: &mut Option<Flow>) {
    match backlog {
        Some(flow) => flow.await,
        None => pending().await,
    }
    *backlog = None;
}

async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => pending().await,
    }
}
