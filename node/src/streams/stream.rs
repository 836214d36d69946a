//! One stream between its state machine and its paths.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::association::Association;
use super::dedicated::{self, BulkDetector};
use super::frame::{Frame, Packet, StreamId};
use super::memory::Charge;
use super::session::{self, Session};
use super::state::{Effect, Ending, Side, StreamState};
use crate::Guard;
use crate::outbox::Outbox;
use crate::relay::PathKey;
use crate::routing::{
    Address, Event, Flow, Handler, Incoming, Link, Message, Payload, Reason, ReasonKind,
};
use crate::task::Task;

/// The sizes of data frames on a dedicated path. The server passes a frame on only when it is whole.
const DEDICATED_FRAME: (u64, u64) = (4 << 10, 128 << 10);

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

    /// Goes on over a new session. `is_unseen` says that the outlet has certainly not opened the stream.
    pub(super) fn join(self: &Arc<Self>, session: &Arc<Session>, is_unseen: bool) {
        self.change(|inner, now| {
            inner.bulk = BulkDetector::default();
            self.move_to_shared(inner, session, now);
            let may_open = !inner.state.is_open() && (is_unseen || !inner.state.has_written());
            if may_open && self.outlet.is_some() && inner.state.ending().is_none() {
                let address = Address::from(format!("open_{}", self.id));
                session
                    .link()
                    .bind(address.clone(), Arc::new(Refusals(self.clone())));
                inner.opening_at = Some(address);
            }
        });
    }

    /// Lets go of every path.
    pub(super) fn pause(&self) {
        let mut inner = self.inner.lock();
        inner.state.handle_path_loss();
        inner.dedicated = None;
        self.set_path(&mut inner, None);
    }

    pub(super) fn release_if_idle(self: &Arc<Self>, now: Instant) {
        if self.inspect(|state| state.has_become_idle(now)) {
            self.change(|inner, now| self.return_to_shared(inner, now));
        }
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
                if inner
                    .path
                    .as_ref()
                    .is_some_and(|left| left.dedicated.is_some())
                {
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

    /// Sends one piece on the shared path, since the stream's turn has come.
    pub(super) fn use_turn(self: &Arc<Self>) {
        let mut inner = self.inner.lock();
        inner.is_waiting = false;
        drop(self.settle(&mut inner, true, Instant::now()));
    }

    /// The socket has taken bytes.
    pub(super) fn socket_progressed(self: &Arc<Self>) {
        self.change(|inner, now| self.note_consumed(inner, now));
    }

    /// A dedicated path that was full has room again.
    pub(super) fn path_drained(self: &Arc<Self>) {
        self.change(|inner, _| {
            if inner
                .path
                .as_ref()
                .is_some_and(|path| path.dedicated.is_some())
            {
                inner.is_waiting = false;
            }
        });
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

    /// The outlet gets a dedicated path, unless it has one or is getting one.
    pub(super) fn offer_path(self: &Arc<Self>) {
        self.start_offer(&mut self.inner.lock());
    }

    /// The outlet gives up a dedicated path that the inlet will not use.
    pub(super) fn withdraw_offer(&self) {
        let mut inner = self.inner.lock();
        if inner
            .path
            .as_ref()
            .is_none_or(|path| path.dedicated.is_none())
        {
            inner.dedicated = None;
        }
    }

    /// The inlet opens its half of a dedicated path, or tells the outlet that it will not.
    pub(super) fn take_path(self: &Arc<Self>, session: &Arc<Session>, key: PathKey) -> Flow {
        let mut inner = self.inner.lock();
        let is_free = inner.dedicated.as_ref().is_none_or(Task::is_finished);
        if !is_free || !inner.is_on(session.link()) || !inner.bulk.accept_offer(Instant::now()) {
            return session.send(Packet::NoPath(self.id));
        }
        inner.dedicated = Some(Task::spawn(dedicated::take(
            self.clone(),
            session.clone(),
            key,
        )));
        Flow::ready()
    }

    /// The inlet moves to a dedicated path, if the stream is still on the session that it belongs to.
    pub(super) fn move_to(self: &Arc<Self>, path: Path) {
        self.change(|inner, now| {
            if inner.is_on(path.session.link()) {
                inner.state.handle_new_path(now);
                self.set_path(inner, Some(path));
            }
        });
    }

    /// A dedicated path has ended.
    pub(super) fn leave(self: &Arc<Self>, link: &Link) {
        self.change(|inner, now| {
            if inner.is_on(link) {
                self.return_to_shared(inner, now);
            }
        });
    }

    fn change(self: &Arc<Self>, change: impl FnOnce(&mut Inner, Instant)) {
        let (mut inner, now) = (self.inner.lock(), Instant::now());
        change(&mut inner, now);
        drop(self.settle(&mut inner, false, now));
    }

    fn return_to_shared(&self, inner: &mut Inner, now: Instant) {
        if let Some(path) = inner.path.clone().filter(|_| inner.opening_at.is_none()) {
            self.move_to_shared(inner, &path.session, now);
        }
    }

    /// Only the inlet can move a stream, so the outlet asks it to.
    fn move_to_shared(&self, inner: &mut Inner, session: &Arc<Session>, now: Instant) {
        inner.dedicated = None;
        self.set_path(inner, Some(Path::shared(session)));
        match self.association.side {
            Side::Inlet => inner.state.handle_new_path(now),
            Side::Outlet => {
                inner.state.handle_path_loss();
                let epoch = inner.state.epoch();
                drop(session.send(Packet::Stream(self.id, Frame::Detached { epoch })));
            }
        }
    }

    fn set_path(&self, inner: &mut Inner, path: Option<Path>) {
        self.stop_opening(inner);
        inner.backlog = None;
        let left = std::mem::replace(&mut inner.path, path);
        if let (true, Some(left)) = (std::mem::take(&mut inner.is_waiting), left) {
            left.session.leave_line(self);
        }
    }

    fn stop_opening(&self, inner: &mut Inner) {
        if let (Some(address), Some(path)) = (inner.opening_at.take(), &inner.path) {
            path.link().unbind(&address);
        }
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

    fn transmit(
        self: &Arc<Self>,
        inner: &mut Inner,
        path: &Path,
        is_one_turn: bool,
        now: Instant,
    ) -> Flow {
        let mut flow = Flow::ready();
        loop {
            // The reader of a dedicated path never waits, or two that both send in bulk could block each other.
            let is_full = inner.is_waiting && path.dedicated.is_some();
            if is_full && inner.state.ending().is_none() {
                return flow;
            }
            if let Some(frame) = inner.state.poll_control() {
                flow = self.send(inner, path, frame);
                continue;
            }
            let wanted = inner.state.sendable();
            if wanted == 0 || inner.is_waiting {
                break;
            }
            if !self.guard.admits(path.link()) {
                inner.state.handle_cut(self.refusal(path.link()));
                continue;
            }
            let most = match path.dedicated {
                Some(_) => {
                    (inner.state.send_window() / 8).clamp(DEDICATED_FRAME.0, DEDICATED_FRAME.1)
                }
                None => path.session.take_turn(self, wanted, now),
            };
            let Some(frame) = inner.state.poll_data(most as usize) else {
                inner.is_waiting = true;
                break;
            };
            drop(self.send(inner, path, frame));
            if path.dedicated.is_none() {
                inner.bulk.note_sent(most, now);
                inner.is_waiting = is_one_turn && most < wanted;
                path.session.end_turn(inner.is_waiting.then_some(self), now);
            }
        }
        let is_held_back = inner.is_waiting || inner.state.lacks_credit();
        if path.dedicated.is_none()
            && is_held_back
            && inner.bulk.note_held_back(now, || path.session.is_fast())
        {
            match self.association.side {
                Side::Inlet => drop(path.session.send(Packet::WantPath(self.id))),
                Side::Outlet => self.start_offer(inner),
            }
        }
        flow
    }

    /// Returns a flow for the reader of the shared path, which must not queue answers without bound.
    fn send(&self, inner: &mut Inner, path: &Path, mut frame: Frame) -> Flow {
        let mut link = path.link();
        if let (Frame::Reset(reason), Some(Ending::Cut(_))) = (&mut frame, inner.state.ending()) {
            // A cut takes the shared path, where it does not wait behind the stream's own bytes.
            link = path.session.link();
            // The peer is not shown the policy.
            if reason.kind() == ReasonKind::Forbidden {
                *reason = self.guard.refusal();
            }
        }
        let flow = match (&frame, &self.outlet, &inner.opening_at) {
            (Frame::Attach { .. }, Some(outlet), Some(own)) => {
                let payload = Packet::Stream(self.id, frame).encode();
                let message = Message::new([outlet.clone()], [own.clone()], payload);
                link.send(message).unwrap_or_default()
            }
            _ => session::send(link, Packet::Stream(self.id, frame)),
        };
        if flow.is_ready() || path.dedicated.is_none() {
            return flow;
        }
        inner.is_waiting = true;
        inner.backlog = Some(flow);
        Flow::ready()
    }

    fn start_offer(self: &Arc<Self>, inner: &mut Inner) {
        let is_free = inner.dedicated.as_ref().is_none_or(Task::is_finished);
        if let (Some(path), true) = (&inner.path, is_free) {
            let offering = dedicated::offer(self.clone(), path.session.clone());
            inner.dedicated = Some(Task::spawn(offering));
        }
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

/// Hears why the other node does not open a stream.
struct Refusals(Arc<Stream>);

impl Handler for Refusals {
    fn handle(&self, _: Incoming) -> Flow {
        Flow::ready()
    }

    fn notify(&self, event: Event<'_>) {
        if let Event::Refused(reason) = event {
            self.0.cut(reason.clone());
        }
    }
}
