//! One stream between its state machine and its paths.

mod moves;
mod transmit;

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::association::Association;
use super::dedicated::BulkDetector;
use super::frame::{Frame, Packet, StreamId};
use super::memory::Charge;
use super::session::Session;
use super::state::{Effect, Ending, StreamState};
use crate::Guard;
use crate::outbox::Outbox;
use crate::routing::{Address, Flow, Link, Payload, Reason, ReasonKind};
use crate::task::Task;

/// A session, or a dedicated path that was made through it.
#[derive(Clone)]
pub(super) struct Path {
    session: Arc<Session>,
    dedicated: Option<Link>,
}

impl Path {
    pub(super) fn shared(session: &Arc<Session>) -> Self {
        Self {
            session: session.clone(),
            dedicated: None,
        }
    }

    pub(super) fn dedicated(session: &Arc<Session>, link: &Link) -> Self {
        Self {
            session: session.clone(),
            dedicated: Some(link.clone()),
        }
    }

    fn link(&self) -> &Link {
        self.dedicated.as_ref().unwrap_or(self.session.link())
    }
}

/// What an inlet needs to open a stream.
pub(super) struct Opening {
    pub(super) outlet: Address,
    pub(super) sends_early: bool,
}

pub(super) struct Stream {
    pub(super) id: StreamId,
    pub(super) association: Arc<Association>,
    /// The received bytes that the socket has not yet taken.
    pub(super) outbox: Arc<Outbox>,
    /// Wakes the task that serves the socket.
    pub(super) changed: Notify,
    guard: Guard,
    outlet: Option<Address>,
    inner: Mutex<Inner>,
}

struct Inner {
    state: StreamState,
    path: Option<Path>,
    /// Whether the stream is in line for the shared path, or its dedicated path is full.
    is_waiting: bool,
    /// Says when a full dedicated path has room again.
    backlog: Option<Flow>,
    /// Whether the socket is not read for lack of room.
    is_starved: bool,
    /// While the inlet is opening the stream, it hears refusals at this address of its path.
    opening_at: Option<Address>,
    /// Makes the dedicated path, and closes it when it is dropped.
    dedicated: Option<Task>,
    bulk: BulkDetector,
    sending: Charge,
    receiving: Charge,
}

impl Inner {
    fn is_on(&self, link: &Link) -> bool {
        self.path.as_ref().is_some_and(|path| path.link() == link)
    }

    fn is_on_dedicated_path(&self) -> bool {
        self.path
            .as_ref()
            .is_some_and(|path| path.dedicated.is_some())
    }
}

/// What the task that serves the socket must wait for.
pub(super) struct Demand {
    /// How many bytes to read.
    pub(super) room: usize,
    pub(super) backlog: Option<Flow>,
    pub(super) deadline: Option<Instant>,
}

impl Stream {
    pub(super) fn new(
        association: Arc<Association>,
        id: StreamId,
        guard: Guard,
        opening: Option<Opening>,
    ) -> Arc<Self> {
        let sends_early = opening.as_ref().is_some_and(|opening| opening.sends_early);
        let inner = Inner {
            state: StreamState::new(association.side, sends_early, Instant::now()),
            path: None,
            is_waiting: false,
            backlog: None,
            is_starved: false,
            opening_at: None,
            dedicated: None,
            bulk: BulkDetector::default(),
            sending: Charge::new(association.account.clone()),
            receiving: Charge::new(association.account.clone()),
        };
        Arc::new(Self {
            id,
            association,
            // The window bounds what waits here.
            outbox: Outbox::new(usize::MAX),
            changed: Notify::new(),
            guard,
            outlet: opening.map(|opening| opening.outlet),
            inner: Mutex::new(inner),
        })
    }

    pub(super) fn inspect<T>(&self, look: impl FnOnce(&StreamState) -> T) -> T {
        look(&self.inner.lock().state)
    }

    /// Tells the state machine of an event, and sends what follows from it.
    pub(super) fn update(self: &Arc<Self>, event: impl FnOnce(&mut StreamState, Instant)) {
        self.change(|inner, now| event(&mut inner.state, now));
    }

    pub(super) fn cut(self: &Arc<Self>, reason: Reason) {
        // A right that ends also ends for the bytes that have already arrived.
        if ends_a_right(&reason) {
            self.outbox.discard();
        }
        self.update(|state, _| state.handle_cut(reason));
    }

    pub(super) fn receive(self: &Arc<Self>, frame: Frame, from: &Path) -> Flow {
        let mut inner = self.inner.lock();
        let now = Instant::now();
        if !self.guard.admits(from.link()) {
            inner.state.handle_cut(self.refusal(from.link()));
            drop(
                from.session
                    .send(Packet::Stream(self.id, Frame::Reset(self.guard.refusal()))),
            );
        }
        let is_on_path = inner.is_on(from.link());
        let was_open = inner.state.is_open();
        match inner.state.handle_frame(frame, is_on_path, now) {
            Effect::None => {}
            Effect::Deliver(bytes) => {
                drop(self.outbox.push(compact(bytes)));
                self.note_consumed(&mut inner, now);
            }
            Effect::Finish => self.outbox.finish(),
            // A path that is full stays so, or a peer could make answers pile up on it.
            Effect::Moved if is_on_path => {}
            Effect::Moved => {
                if inner.is_on_dedicated_path() {
                    inner.dedicated = None;
                }
                self.set_path(&mut inner, Some(from.clone()));
            }
            Effect::PathLost => self.return_to_shared(&mut inner, now),
        }
        if inner.state.is_open() && !was_open {
            self.stop_opening(&mut inner);
            self.changed.notify_waiters();
        }
        self.settle(&mut inner, false, now)
    }

    /// The socket has taken bytes.
    pub(super) fn socket_progressed(self: &Arc<Self>) {
        self.change(|inner, now| self.note_consumed(inner, now));
    }

    pub(super) fn demand(self: &Arc<Self>) -> Result<Demand, Ending> {
        let inner = &mut *self.inner.lock();
        let room = inner.state.poll_room(inner.sending.allowance());
        inner.is_starved = room == 0;
        if inner.is_starved {
            drop(self.settle(inner, false, Instant::now()));
        }
        match inner.state.ending() {
            Some(ending) => Err(ending.clone()),
            None => Ok(Demand {
                room: room as usize,
                backlog: inner.backlog.take(),
                deadline: inner.state.poll_timeout(),
            }),
        }
    }

    fn change(self: &Arc<Self>, change: impl FnOnce(&mut Inner, Instant)) {
        let (mut inner, now) = (self.inner.lock(), Instant::now());
        change(&mut inner, now);
        drop(self.settle(&mut inner, false, now));
    }

    fn note_consumed(&self, inner: &mut Inner, now: Instant) {
        let path = inner.path.as_ref();
        let round_trip = path
            .map(|path| path.session.round_trip())
            .unwrap_or_default();
        let allowance = || inner.receiving.allowance();
        inner
            .state
            .handle_consumed(self.outbox.written(), now, round_trip, allowance);
    }

    /// Sends what is due, records the memory in use, and wakes the socket's task if it has work.
    fn settle(self: &Arc<Self>, inner: &mut Inner, is_one_turn: bool, now: Instant) -> Flow {
        let mut flow = Flow::ready();
        if inner.is_starved {
            // Asking may make a frame due, so it comes before the sending.
            inner.state.poll_room(inner.sending.allowance());
        }
        if let Some(path) = inner.path.clone() {
            flow = self.transmit(inner, &path, is_one_turn, now);
        }
        inner.sending.set(inner.state.unacknowledged());
        inner.receiving.set(inner.state.receive_reservation());
        let ending = inner.state.ending();
        if matches!(ending, Some(Ending::Cut(reason) | Ending::PeerReset(reason)) if ends_a_right(reason))
        {
            self.outbox.discard();
        }
        let has_work = ending.is_some() || inner.backlog.is_some();
        if has_work || inner.is_starved && inner.state.poll_room(inner.sending.allowance()) > 0 {
            inner.is_starved = false;
            self.changed.notify_waiters();
        }
        flow
    }

    fn refusal(&self, link: &Link) -> Reason {
        Reason::new(ReasonKind::Forbidden, self.guard.explain(link))
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Stream").field(&self.id).finish()
    }
}

fn ends_a_right(reason: &Reason) -> bool {
    matches!(
        reason.kind(),
        ReasonKind::Forbidden | ReasonKind::Credential
    )
}

/// A peer could pad its frames, and so make a few bytes hold far more memory than its window.
fn compact(bytes: Payload) -> Payload {
    if bytes.footprint() > 2 * bytes.len() + 1024 {
        return bytes.to_vec().into();
    }
    bytes
}
