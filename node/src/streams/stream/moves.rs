//! Moving a stream from one path to another.

use std::sync::Arc;
use std::time::Instant;

use super::{Inner, Path, Stream};
use crate::relay::PathKey;
use crate::routing::{Address, Event, Flow, Handler, Incoming, Link};
use crate::streams::dedicated::{self, BulkDetector};
use crate::streams::frame::{Frame, Packet};
use crate::streams::session::Session;
use crate::streams::state::Side;
use crate::task::Task;

impl Stream {
    /// Goes on over a new session. `is_unseen` says that the outlet has certainly not opened the stream.
    pub(in crate::streams) fn join(self: &Arc<Self>, session: &Arc<Session>, is_unseen: bool) {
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
    pub(in crate::streams) fn pause(&self) {
        let mut inner = self.inner.lock();
        inner.state.handle_path_loss();
        inner.dedicated = None;
        self.set_path(&mut inner, None);
    }

    pub(in crate::streams) fn release_if_idle(self: &Arc<Self>, now: Instant) {
        if self.inspect(|state| state.has_become_idle(now)) {
            self.change(|inner, now| self.return_to_shared(inner, now));
        }
    }

    /// The outlet gets a dedicated path, unless it has one or is getting one.
    pub(in crate::streams) fn offer_path(self: &Arc<Self>) {
        self.start_offer(&mut self.inner.lock());
    }

    /// The outlet gives up a dedicated path that the inlet will not use.
    pub(in crate::streams) fn withdraw_offer(&self) {
        let mut inner = self.inner.lock();
        if !inner.is_on_dedicated_path() {
            inner.dedicated = None;
        }
    }

    /// The inlet opens its half of a dedicated path, or tells the outlet that it will not.
    pub(in crate::streams) fn take_path(
        self: &Arc<Self>,
        session: &Arc<Session>,
        key: PathKey,
    ) -> Flow {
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
    pub(in crate::streams) fn move_to(self: &Arc<Self>, path: Path) {
        self.change(|inner, now| {
            if inner.is_on(path.session.link()) {
                inner.state.handle_new_path(now);
                self.set_path(inner, Some(path));
            }
        });
    }

    /// A dedicated path has ended.
    pub(in crate::streams) fn leave(self: &Arc<Self>, link: &Link) {
        self.change(|inner, now| {
            if inner.is_on(link) {
                self.return_to_shared(inner, now);
            }
        });
    }

    pub(super) fn start_offer(self: &Arc<Self>, inner: &mut Inner) {
        let is_free = inner.dedicated.as_ref().is_none_or(Task::is_finished);
        if let (Some(path), true) = (&inner.path, is_free) {
            let offering = dedicated::offer(self.clone(), path.session.clone());
            inner.dedicated = Some(Task::spawn(offering));
        }
    }

    pub(super) fn return_to_shared(&self, inner: &mut Inner, now: Instant) {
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

    pub(super) fn set_path(&self, inner: &mut Inner, path: Option<Path>) {
        self.stop_opening(inner);
        inner.backlog = None;
        let left = std::mem::replace(&mut inner.path, path);
        if let (true, Some(left)) = (std::mem::take(&mut inner.is_waiting), left) {
            left.session.leave_line(self);
        }
    }

    pub(super) fn stop_opening(&self, inner: &mut Inner) {
        if let (Some(address), Some(path)) = (inner.opening_at.take(), &inner.path) {
            path.link().unbind(&address);
        }
    }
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
