//! The writing side of a socket.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use smallvec::SmallVec;
use tokio::io::AsyncWrite;
use tokio::sync::Notify;

use crate::Error;
use crate::byte_stream::Writer;
use crate::routing::{BoxFuture, Flow, Payload, Queue};
use crate::tcp::send_queue;

/// Smaller payloads are copied onto the last one in the queue, which saves memory and system calls.
const JOIN_BELOW: usize = 4 << 10;
const JOINED_SIZE: usize = 32 << 10;
const SLICES_PER_WRITE: usize = 32;

/// Bytes on their way into a socket, in order.
///
/// A sender writes on its own task while the socket takes bytes, so the usual message wakes nobody.
/// What is left over waits here for [`run`](Self::run).
pub(crate) struct Outbox {
    state: Mutex<State>,
    room: Notify,
    limit: usize,
}

#[derive(Default)]
struct State {
    socket: Option<Writer>,
    queue: VecDeque<Payload>,
    held: usize,
    /// The bytes that were pushed, and those of them that the socket has taken.
    pushed: u64,
    written: u64,
    was_reset: bool,
    phase: Phase,
    writer: Option<Waker>,
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Phase {
    #[default]
    Open,
    Finishing,
    Aborted,
}

impl Outbox {
    /// Senders are slowed while more than `limit` bytes wait. Bytes may come before the socket does.
    pub(crate) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            room: Notify::new(),
            limit,
        })
    }

    pub(crate) fn attach(&self, socket: Writer) {
        self.state.lock().socket = Some(socket);
    }

    pub(crate) fn push(self: &Arc<Self>, mut bytes: Payload) -> Result<Flow, Error> {
        let mut state = self.state.lock();
        if state.phase != Phase::Open {
            return Err(Error::Closed);
        }
        state.pushed += bytes.len() as u64;
        if let (true, Some(socket)) = (state.queue.is_empty(), &state.socket) {
            // After an error the bytes are queued, and the writer meets the error again.
            let outcome = socket.try_write(&bytes);
            let written = state.note(outcome).unwrap_or(0);
            state.written += written as u64;
            bytes.skip(written);
        }
        let added = bytes.len();
        if added == 0 {
            return Ok(Flow::ready());
        }
        state.enqueue(bytes);
        Ok(if state.held > self.limit {
            Flow::behind(self.clone(), added)
        } else {
            Flow::ready()
        })
    }

    /// Takes no more bytes. [`run`](Self::run) writes the rest and then ends the stream.
    pub(crate) fn finish(&self) {
        self.leave_open(Phase::Finishing);
    }

    /// Makes [`run`](Self::run) fail, unless the stream is already complete.
    pub(crate) fn abort(&self) {
        self.leave_open(Phase::Aborted);
    }

    /// Lets go of the socket and the queue, without ending the stream in good order.
    pub(crate) fn discard(&self) {
        let mut state = self.state.lock();
        if let Some(socket) = state.socket.take() {
            socket.forget();
        }
        (state.phase, state.queue, state.held) = (Phase::Aborted, VecDeque::new(), 0);
        state.wake_writer();
        self.room.notify_waiters();
    }

    /// Lets the system deliver what the socket has taken, even after it is closed.
    pub(crate) fn linger(&self) {
        if let Some(socket) = &self.state.lock().socket {
            socket.linger();
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.state.lock().queue.is_empty()
    }

    /// How many bytes the socket has taken.
    pub(crate) fn written(&self) -> u64 {
        self.state.lock().written
    }

    pub(crate) fn pushed(&self) -> u64 {
        self.state.lock().pushed
    }

    /// Whether a write found the connection reset. The system reports that only once, so a read
    /// that comes after it sees what looks like an end in good order.
    pub(crate) fn was_reset(&self) -> bool {
        self.state.lock().was_reset
    }

    /// Returns when the peer has every byte, or has taken none for `patience`.
    pub(crate) async fn delivered(&self, patience: Duration) {
        let (mut before, mut moved_at) = (None, Instant::now());
        let mut pause = Duration::from_millis(1);
        loop {
            let delivered = self.progress();
            if before.replace(delivered) != Some(delivered) {
                moved_at = Instant::now();
            }
            if delivered == self.pushed() || moved_at.elapsed() >= patience {
                return;
            }
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(patience / 20);
        }
    }

    /// Writes what is queued until the outbox is finished. `progressed` runs after each write.
    pub(crate) async fn run(&self, mut progressed: impl FnMut()) -> io::Result<()> {
        while poll_fn(|context| self.poll_write(context)).await? {
            progressed();
        }
        Ok(())
    }

    fn leave_open(&self, phase: Phase) {
        let mut state = self.state.lock();
        if state.phase == Phase::Open {
            state.phase = phase;
            state.wake_writer();
            self.room.notify_waiters();
        }
    }

    /// Ready with `true` after a write, and with `false` at the end of the stream.
    fn poll_write(&self, context: &mut Context<'_>) -> Poll<io::Result<bool>> {
        let state = &mut *self.state.lock();
        let (Some(socket), false) = (&mut state.socket, state.phase == Phase::Aborted) else {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        };
        if !state
            .writer
            .as_ref()
            .is_some_and(|writer| writer.will_wake(context.waker()))
        {
            state.writer = Some(context.waker().clone());
        }
        if state.queue.is_empty() {
            if state.phase == Phase::Finishing {
                let outcome = ready!(Pin::new(socket).poll_shutdown(context));
                return Poll::Ready(state.note(outcome).map(|()| false));
            }
            // A layer may still hold what it has taken.
            let outcome = ready!(Pin::new(socket).poll_flush(context));
            state.note(outcome)?;
            return Poll::Pending;
        }
        let slices: SmallVec<[IoSlice; SLICES_PER_WRITE]> = state
            .queue
            .iter()
            .take(SLICES_PER_WRITE)
            .map(|bytes| IoSlice::new(bytes))
            .collect();
        let outcome = ready!(Pin::new(socket).poll_write_vectored(context, &slices));
        drop(slices);
        let written = state.note(outcome)?;
        state.consume(written);
        if state.held <= self.limit / 2 {
            self.room.notify_waiters();
        }
        Poll::Ready(Ok(true))
    }
}

impl Queue for Outbox {
    /// Senders go on at half the limit, so that they are not woken for each write.
    fn has_room(self: Arc<Self>) -> BoxFuture<()> {
        Box::pin(async move {
            loop {
                let room = self.room.notified();
                {
                    let state = self.state.lock();
                    if state.held <= self.limit / 2 || state.phase != Phase::Open {
                        return;
                    }
                }
                room.await;
            }
        })
    }

    fn progress(&self) -> u64 {
        let state = self.state.lock();
        let (written, ends) = (state.written, state.socket.as_ref().and_then(Writer::ends));
        drop(state);
        let on_the_way = ends.and_then(|(local, remote)| send_queue::unacknowledged(local, remote));
        written.saturating_sub(on_the_way.unwrap_or(0).into())
    }
}

impl State {
    /// Records whether a write found the connection reset. A broken pipe does not count, since it means
    /// that the peer had already ended its own direction in good order.
    fn note<T>(&mut self, outcome: io::Result<T>) -> io::Result<T> {
        use io::ErrorKind::{
            ConnectionAborted, ConnectionReset, HostUnreachable, NetworkUnreachable, TimedOut,
        };
        if let Err(error) = &outcome {
            self.was_reset |= matches!(
                error.kind(),
                ConnectionReset
                    | ConnectionAborted
                    | TimedOut
                    | HostUnreachable
                    | NetworkUnreachable
            );
        }
        outcome
    }

    fn enqueue(&mut self, bytes: Payload) {
        match self.queue.back_mut() {
            Some(last) if bytes.len() < JOIN_BELOW && last.footprint() <= JOINED_SIZE => {
                self.held -= last.footprint();
                last.extend_from_slice(&bytes);
                self.held += last.footprint();
            }
            last => {
                if last.is_none() {
                    self.wake_writer();
                }
                self.held += bytes.footprint();
                self.queue.push_back(bytes);
            }
        }
    }

    fn consume(&mut self, mut written: usize) {
        self.written += written as u64;
        while let Some(first) = self.queue.front_mut() {
            if written < first.len() {
                return first.skip(written);
            }
            written -= first.len();
            self.held -= first.footprint();
            self.queue.pop_front();
        }
    }

    fn wake_writer(&self) {
        if let Some(writer) = &self.writer {
            writer.wake_by_ref();
        }
    }
}
