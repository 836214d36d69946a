//! Sending a stream's frames, as far as its path has room.

use std::sync::Arc;
use std::time::Instant;

use super::{Inner, Path, Stream};
use crate::routing::{Flow, Message, ReasonKind};
use crate::streams::frame::{Frame, Packet};
use crate::streams::session;
use crate::streams::state::{Ending, Side};

/// The sizes of data frames on a dedicated path. The server passes a frame on only when it is whole.
const DEDICATED_FRAME: (u64, u64) = (4 << 10, 128 << 10);

impl Stream {
    /// Sends one piece on the shared path, since the stream's turn has come.
    pub(in crate::streams) fn use_turn(self: &Arc<Self>) {
        let mut inner = self.inner.lock();
        inner.is_waiting = false;
        drop(self.settle(&mut inner, true, Instant::now()));
    }

    /// A dedicated path that was full has room again.
    pub(in crate::streams) fn path_drained(self: &Arc<Self>) {
        self.change(|inner, _| {
            if inner.is_on_dedicated_path() {
                inner.is_waiting = false;
            }
        });
    }

    /// With `is_one_turn`, it sends one piece on the shared path and then goes to the back of the line.
    pub(super) fn transmit(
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
}
