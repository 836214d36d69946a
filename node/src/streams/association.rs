//! The streams between one inlet and one outlet's node, and the session that serves them now.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::endpoint::{Counted, Endpoint};
use super::frame::StreamId;
use super::memory::Account;
use super::pause::{self, Loss};
use super::session::Session;
use super::socket::OpenStream;
use super::state::Side;
use super::stream::{Opening, Stream};
use crate::Guard;
use crate::identity::Identifier;
use crate::routing::{Address, Reason, ReasonKind};
use crate::task::Task;

/// Its lock is taken before a stream's, and no link is closed under it.
#[derive(Debug)]
pub(crate) struct Association {
    pub(super) endpoint: Arc<Endpoint>,
    pub(super) side: Side,
    pub(super) relay: String,
    pub(super) account: Arc<Account>,
    id: u64,
    peer: Identifier,
    state: Mutex<State>,
    emptied: Notify,
}

#[derive(Debug, Default)]
struct State {
    streams: BTreeMap<StreamId, Entry>,
    last_opened: StreamId,
    session: Option<Arc<Session>>,
    resume_timeout: Duration,
    /// Ends the streams if no session comes in time.
    pause: Option<Task>,
}

#[derive(Debug)]
struct Entry {
    stream: Arc<Stream>,
    _open: Counted,
    paused: Option<[Counted; 2]>,
}

impl Association {
    pub(super) fn new(
        endpoint: Arc<Endpoint>,
        side: Side,
        peer: Identifier,
        relay: &str,
    ) -> Arc<Self> {
        Arc::new(Self {
            account: endpoint.budget.account(peer),
            endpoint,
            side,
            relay: relay.into(),
            id: rand::random(),
            peer,
            state: Mutex::default(),
            emptied: Notify::new(),
        })
    }

    pub(crate) fn peer(&self) -> Identifier {
        self.peer
    }

    pub(crate) fn has_streams(&self) -> bool {
        !self.state.lock().streams.is_empty()
    }

    /// Returns when there is no stream.
    pub(crate) async fn emptied(&self) {
        loop {
            let emptied = self.emptied.notified();
            if !self.has_streams() {
                return;
            }
            emptied.await;
        }
    }

    /// The inlet opens a stream to the outlet at the address `outlet`.
    pub(crate) fn open(
        self: &Arc<Self>,
        outlet: Address,
        guard: Guard,
        sends_early: bool,
    ) -> OpenStream {
        // The lock makes streams open in the order of their numbers.
        let mut state = self.state.lock();
        let id = state.last_opened + 1;
        let opening = Opening {
            outlet,
            sends_early,
        };
        let stream = self.add(&mut state, id, guard, Some(opening));
        if let Some(session) = &state.session {
            stream.join(session, true);
        }
        OpenStream::new(stream)
    }

    /// Resets every stream, and ends the session.
    pub(crate) fn end(&self, reason: &Reason) {
        self.finish(reason, |_| true);
    }

    /// Closes the session, which pauses any streams.
    pub(crate) fn close_session(&self) {
        let session = self.state.lock().session.clone();
        session.inspect(|session| session.link().close());
    }

    pub(super) fn id(&self) -> u64 {
        self.id
    }

    /// Whether there is no session, or its peer has not been heard for a while.
    pub(super) fn is_unreachable(&self) -> bool {
        let session = self.state.lock().session.clone();
        session.is_none_or(|session| session.is_silent())
    }

    pub(super) fn resume_timeout(&self) -> Duration {
        self.state.lock().resume_timeout
    }

    pub(super) fn stream(&self, id: StreamId) -> Option<Arc<Stream>> {
        let state = self.state.lock();
        state.streams.get(&id).map(|entry| entry.stream.clone())
    }

    pub(super) fn is_served_by(&self, session: &Session) -> bool {
        self.state.lock().is_served_by(session)
    }

    /// The outlet adds a stream that the inlet has opened. `None` if it has had that stream before.
    pub(super) fn accept(
        self: &Arc<Self>,
        session: &Session,
        id: StreamId,
        guard: Guard,
    ) -> Option<OpenStream> {
        let mut state = self.state.lock();
        let is_new = id > state.last_opened && state.is_served_by(session);
        is_new.then(|| OpenStream::new(self.add(&mut state, id, guard, None)))
    }

    pub(super) fn remove(&self, id: StreamId) {
        let mut state = self.state.lock();
        state.streams.remove(&id);
        if state.streams.is_empty() {
            state.pause = None;
            self.emptied.notify_waiters();
        }
    }

    /// Makes `session` the one that serves the streams, and returns the highest that was opened.
    ///
    /// An inlet gives the highest stream that its outlet has opened, if the outlet remembers.
    pub(super) fn adopt(
        self: &Arc<Self>,
        session: &Arc<Session>,
        resume_timeout: Duration,
        opened_at_outlet: Option<StreamId>,
    ) -> StreamId {
        let mut state = self.state.lock();
        let replaced = state.session.replace(session.clone());
        state.resume_timeout = resume_timeout;
        let was_paused = state.pause.take().is_some();
        for (id, entry) in &mut state.streams {
            entry.paused = None;
            let is_unseen = opened_at_outlet.is_some_and(|last| *id > last);
            entry.stream.join(session, is_unseen);
        }
        let count = state.streams.len();
        let last_opened = state.last_opened;
        drop(state);

        self.endpoint
            .resumptions
            .fetch_add(count as u64, Ordering::Relaxed);
        if was_paused {
            tracing::info!(
                "the path through '{}' is back for {count} open connections",
                self.relay
            );
        }
        // Only the inlet closes the old session. If the outlet did, the close could arrive before its
        // answer to the greeting, and the inlet would count the path as lost.
        if let (Some(replaced), Side::Inlet) = (replaced, self.side) {
            replaced.link().close();
        }
        if session.link().is_closed() {
            self.lose(session, Loss::sudden());
        }
        last_opened
    }

    /// Pauses the streams, if `session` served them.
    pub(super) fn lose(self: &Arc<Self>, session: &Session, loss: Loss) {
        let mut state = self.state.lock();
        if !state.is_served_by(session) {
            return;
        }
        state.session = None;
        let timeout = state.resume_timeout;
        for entry in state.streams.values_mut() {
            entry.stream.pause();
            let refusal = if timeout.is_zero() {
                "the path to the other end was lost, and the resume timeout is 0"
            } else if let Some(counted) = self.count_paused() {
                entry.paused = Some(counted);
                continue;
            } else {
                "the path to the other end was lost, and too many connections are paused already"
            };
            entry
                .stream
                .cut(Reason::new(ReasonKind::Unavailable, refusal));
        }
        if state.streams.values().any(|entry| entry.paused.is_some()) {
            let association = self.clone();
            state.pause = Some(Task::spawn(async move {
                let reason = pause::wait_for_end(&association, loss, timeout).await;
                association.finish(&reason, |state| state.session.is_none());
            }));
        }
    }

    /// Resets every stream, if `session` serves them.
    pub(super) fn refuse(&self, session: &Session, reason: &Reason) {
        self.finish(reason, |state| state.is_served_by(session));
    }

    /// Takes the streams that have become idle back to the shared path.
    pub(super) fn release_idle(&self, now: Instant) {
        for entry in self.state.lock().streams.values() {
            entry.stream.release_if_idle(now);
        }
    }

    /// An outlet leaves half of the places to other members than this one.
    fn count_paused(&self) -> Option<[Counted; 2]> {
        let Endpoint {
            paused, settings, ..
        } = &*self.endpoint;
        let peers_share = match self.side {
            Side::Inlet => settings.paused,
            Side::Outlet => settings.paused.div_ceil(2),
        };
        let within = |counter, most| self.endpoint.count_within(counter, most, "paused_streams");
        Some([
            within(&self.account.paused, peers_share)?,
            within(paused, settings.paused)?,
        ])
    }

    fn add(
        self: &Arc<Self>,
        state: &mut State,
        id: StreamId,
        guard: Guard,
        opening: Option<Opening>,
    ) -> Arc<Stream> {
        let stream = Stream::new(self.clone(), id, guard, opening);
        let entry = Entry {
            stream: stream.clone(),
            _open: self.endpoint.open.add(),
            paused: None,
        };
        state.last_opened = id;
        state.streams.insert(id, entry);
        stream
    }

    fn finish(&self, reason: &Reason, is_due: impl FnOnce(&State) -> bool) {
        let mut state = self.state.lock();
        if !is_due(&state) {
            return;
        }
        // One notice on the channel speaks for all the streams.
        for entry in state.streams.values() {
            entry.stream.pause();
            entry.stream.cut(reason.clone());
        }
        let session = state.session.take();
        drop(state);
        if let Some(session) = session {
            session.link().close_with(reason.clone());
        }
    }
}

impl State {
    fn is_served_by(&self, session: &Session) -> bool {
        let current = self.session.as_deref();
        current.is_some_and(|current| std::ptr::eq(current, session))
    }
}
