//! One end of a stream, as a state machine without I/O.
//!
//! The `handle_*` methods tell it what has happened, and the `poll_*` methods ask it what to send.
//! It knows nothing of paths, except whether a frame came on the one that the stream is attached to.
//! The inlet chooses the path, and numbers each choice with an epoch.

mod receive;
mod send;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod simulation;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use self::receive::Receiver;
use self::send::Sender;
use super::frame::{Frame, Position};
use crate::routing::{Payload, Reason, ReasonKind};

/// The window that every stream has in each direction, whatever the node's memory.
pub(crate) const BASE_WINDOW: u64 = 32 << 10;
pub(crate) const MAX_WINDOW: u64 = 16 << 20;
/// A stream that moves no byte for this long gives up its dedicated path and its larger windows.
const IDLE_AFTER: Duration = Duration::from_secs(30);
/// After its socket has failed, a stream waits this long for each step in sending its last bytes.
const LAST_BYTES_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Inlet,
    Outlet,
}

#[derive(Debug)]
pub(crate) struct StreamState {
    side: Side,
    phase: Phase,
    epoch: u64,
    /// Whether the outlet has connected to its target, as far as this end knows.
    is_open: bool,
    /// Whether an inlet sends before it knows that.
    sends_early: bool,
    sender: Sender,
    receiver: Receiver,
    socket: Socket,
    /// The offset at which the peer was last asked for an acknowledgement.
    blocked_at: Option<u64>,
    owes_blocked: bool,
    active_at: Instant,
    /// The bytes in both directions since the stream was last idle.
    recent_bytes: u64,
}

#[derive(Debug, PartialEq)]
enum Phase {
    /// There is no path.
    Detached,
    /// There is a new path, on which this end has not yet stated its position.
    Announcing,
    /// The inlet has stated its position, and waits for the outlet's.
    Attaching,
    Attached,
    /// The peer has yet to be told, if `owes_reset`.
    Ended {
        ending: Ending,
        owes_reset: bool,
    },
}

/// The state of the local socket.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Socket {
    Working,
    /// It takes no more bytes, but may still hold some. They are sent until the deadline.
    Failed {
        deadline: Instant,
        is_drained: bool,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Ending {
    /// Both directions have been finished, and the peer has acknowledged ours.
    Complete,
    /// The local socket was reset.
    SocketFailed,
    /// The peer has cut the stream.
    PeerReset(Reason),
    /// This end has cut the stream.
    Cut(Reason),
}

/// What a frame asks of the caller.
#[derive(Debug, PartialEq)]
pub(crate) enum Effect {
    None,
    /// These bytes go to the socket.
    Deliver(Payload),
    /// The socket has been given its last byte.
    Finish,
    /// The stream is now on the path that the frame came on.
    Moved,
    /// The outlet has lost the path, so the inlet must choose one again.
    PathLost,
}

/// What the peer did that the protocol forbids.
#[derive(Debug)]
struct Violation(&'static str);

impl StreamState {
    pub(crate) fn new(side: Side, sends_early: bool, now: Instant) -> Self {
        Self {
            side,
            phase: Phase::Detached,
            epoch: 0,
            is_open: false,
            sends_early,
            sender: Sender::new(),
            receiver: Receiver::new(now),
            socket: Socket::Working,
            blocked_at: None,
            owes_blocked: false,
            active_at: now,
            recent_bytes: 0,
        }
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.epoch
    }

    pub(crate) fn is_open(&self) -> bool {
        self.is_open
    }

    /// Whether the target may have seen bytes of this stream, so that it must not be opened twice.
    pub(crate) fn has_written(&self) -> bool {
        self.sender.written() > 0
    }

    pub(crate) fn ending(&self) -> Option<&Ending> {
        match &self.phase {
            Phase::Ended { ending, .. } => Some(ending),
            _ => None,
        }
    }

    /// Whether every byte of the peer's direction has come.
    pub(crate) fn has_received_all(&self) -> bool {
        self.receiver.is_finished()
    }

    /// The bytes that are kept for sending again.
    pub(crate) fn unacknowledged(&self) -> u64 {
        self.sender.held()
    }

    /// The most received bytes that may have to wait for the socket.
    pub(crate) fn receive_reservation(&self) -> u64 {
        self.receiver.reserved()
    }

    /// The peer's window for this end's bytes.
    pub(crate) fn send_window(&self) -> u64 {
        self.sender.window()
    }

    /// How many bytes [`poll_data`](Self::poll_data) has now.
    pub(crate) fn sendable(&self) -> u64 {
        if self.may_send() {
            self.sender.sendable()
        } else {
            0
        }
    }

    /// Whether the peer's window is used up.
    pub(crate) fn lacks_credit(&self) -> bool {
        self.phase == Phase::Attached && self.sender.credit() == 0
    }

    /// Whether the stream has been busy, and has since been still for long.
    pub(crate) fn has_become_idle(&self, now: Instant) -> bool {
        self.recent_bytes > BASE_WINDOW / 4 && now - self.active_at >= IDLE_AFTER
    }

    /// The inlet moves the stream to a path, which may be the one that it is on.
    pub(crate) fn handle_new_path(&mut self, now: Instant) {
        if self.ending().is_none() {
            self.begin_epoch(self.epoch + 1, now);
        }
    }

    pub(crate) fn handle_path_loss(&mut self) {
        if self.ending().is_none() {
            self.phase = Phase::Detached;
        }
    }

    /// The outlet has connected to its target.
    pub(crate) fn handle_connected(&mut self) {
        self.is_open = true;
    }

    /// Takes bytes from the socket, at most as many as [`poll_room`](Self::poll_room) gave.
    pub(crate) fn handle_read(&mut self, bytes: Vec<u8>, now: Instant) {
        self.note_activity(bytes.len(), now);
        self.sender.write(bytes);
    }

    /// The socket's stream has ended in good order.
    pub(crate) fn handle_end_of_input(&mut self) {
        self.sender.finish();
    }

    /// The socket was reset, and has no more bytes.
    pub(crate) fn handle_read_failure(&mut self, now: Instant) {
        self.socket = Socket::Failed {
            deadline: now + LAST_BYTES_PATIENCE,
            is_drained: true,
        };
    }

    /// The socket takes no more bytes. It may still hold an answer, which is sent before the reset.
    pub(crate) fn handle_write_failure(&mut self, now: Instant) {
        if self.socket == Socket::Working {
            self.socket = Socket::Failed {
                deadline: now + LAST_BYTES_PATIENCE,
                is_drained: false,
            };
        }
    }

    /// The socket has taken `total` bytes. `allowance` gives the largest window that there is memory for.
    pub(crate) fn handle_consumed(
        &mut self,
        total: u64,
        now: Instant,
        round_trip: Duration,
        allowance: impl FnOnce() -> u64,
    ) {
        self.receiver.consume(total, now, round_trip, allowance);
    }

    /// Ends the stream at once, and tells the peer if there is a path.
    pub(crate) fn handle_cut(&mut self, reason: Reason) {
        self.end(Ending::Cut(reason), true);
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.end(Ending::SocketFailed, true);
        }
    }

    /// Takes a frame. `is_on_path` says that it came on the path which the stream is attached to.
    pub(crate) fn handle_frame(&mut self, frame: Frame, is_on_path: bool, now: Instant) -> Effect {
        if self.ending().is_some() {
            return Effect::None;
        }
        let held = self.sender.held();
        let is_binding = is_on_path && self.phase == Phase::Attached;
        let outcome = self.apply(frame, is_on_path, is_binding, now);
        if let Socket::Failed { deadline, .. } = &mut self.socket
            && self.sender.held() < held
        {
            *deadline = now + LAST_BYTES_PATIENCE;
        }
        outcome.unwrap_or_else(|Violation(what)| {
            let message = format!("one end of the connection {what}");
            self.handle_cut(Reason::new(ReasonKind::Other, message));
            Effect::None
        })
    }

    /// When [`handle_timeout`](Self::handle_timeout) is due.
    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        match self.socket {
            Socket::Failed { deadline, .. } if self.ending().is_none() => Some(deadline),
            _ => None,
        }
    }

    /// How many bytes to read from the socket now, if the stream may hold `allowance` in all.
    pub(crate) fn poll_room(&mut self, allowance: u64) -> u64 {
        let is_drained = matches!(
            self.socket,
            Socket::Failed {
                is_drained: true,
                ..
            }
        );
        let is_ready = self.is_open || self.sends_early;
        let has_input = self.sender.is_open() && !is_drained && self.ending().is_none();
        if !is_ready || !has_input || self.sender.unsent() > 0 {
            return 0;
        }
        let memory = allowance
            .max(BASE_WINDOW)
            .saturating_sub(self.sender.held());
        let offset = Some(self.sender.written());
        if memory == 0 && self.blocked_at != offset {
            self.blocked_at = offset;
            self.owes_blocked = true;
        }
        memory.min(self.sender.credit())
    }

    /// The next frame that carries no data. It may be sent however full the path is.
    pub(crate) fn poll_control(&mut self) -> Option<Frame> {
        match (&mut self.phase, self.side) {
            (Phase::Ended { ending, owes_reset }, _) => {
                std::mem::take(owes_reset).then(|| Frame::Reset(ending.reason_for_peer()))
            }
            (Phase::Announcing, Side::Inlet) => {
                self.phase = Phase::Attaching;
                Some(Frame::Attach {
                    epoch: self.epoch,
                    position: self.receiver.restate(),
                })
            }
            (Phase::Announcing, Side::Outlet) if self.is_open => {
                self.phase = Phase::Attached;
                Some(Frame::Attached {
                    epoch: self.epoch,
                    position: self.receiver.restate(),
                })
            }
            (Phase::Attached, _) => self.poll_attached(),
            _ => None,
        }
    }

    /// The next data, of at most `most` bytes.
    pub(crate) fn poll_data(&mut self, most: usize) -> Option<Frame> {
        if !self.may_send() {
            return None;
        }
        let (offset, bytes) = self.sender.take(most)?;
        Some(Frame::Data {
            offset,
            received: self.receiver.received(),
            bytes,
        })
    }

    fn poll_attached(&mut self) -> Option<Frame> {
        if let Some(position) = self.receiver.take_ack() {
            return Some(Frame::Ack(position));
        }
        if let Some(offset) = self.sender.take_finish() {
            return Some(Frame::Finish { offset });
        }
        let has_sent_all = self.sender.unsent() == 0;
        if has_sent_all && std::mem::take(&mut self.owes_blocked) {
            return Some(Frame::Blocked);
        }
        match self.socket {
            Socket::Working if self.sender.is_complete() && self.receiver.is_finished() => {
                self.end(Ending::Complete, false);
                None
            }
            // A finish must have arrived, or the reset could make a whole stream look cut.
            Socket::Failed { is_drained, .. }
                if is_drained && has_sent_all || self.sender.is_complete() =>
            {
                self.end(Ending::SocketFailed, true);
                self.poll_control()
            }
            _ => None,
        }
    }

    /// A frame is binding if it came on the current path after the attach. Any other was sent before
    /// the last move: its bytes are taken if they are the next ones, and else it is ignored.
    fn apply(
        &mut self,
        frame: Frame,
        is_on_path: bool,
        is_binding: bool,
        now: Instant,
    ) -> Result<Effect, Violation> {
        let unless_stale = |outcome: Result<Effect, Violation>| match outcome {
            Err(_) if !is_binding => Ok(Effect::None),
            outcome => outcome,
        };
        match (frame, self.side) {
            (Frame::Attach { epoch, position }, Side::Outlet) if epoch > self.epoch => {
                self.begin_epoch(epoch, now);
                self.sender.adopt(position)?;
                return Ok(Effect::Moved);
            }
            (Frame::Attached { epoch, position }, Side::Inlet)
                if epoch == self.epoch && is_on_path && self.phase == Phase::Attaching =>
            {
                self.phase = Phase::Attached;
                self.is_open = true;
                self.sender.adopt(position)?;
            }
            (Frame::Detached { epoch }, Side::Inlet) if epoch == self.epoch => {
                return Ok(Effect::PathLost);
            }
            (
                Frame::Data {
                    offset,
                    received,
                    bytes,
                },
                _,
            ) => {
                self.sender.acknowledge(received)?;
                self.note_activity(bytes.len(), now);
                return unless_stale(self.receiver.data(offset, bytes).map(Effect::Deliver));
            }
            (Frame::Finish { offset }, _) => {
                return unless_stale(self.receiver.finish(offset).map(|()| Effect::Finish));
            }
            (Frame::Ack(Position { received, limit }), _) => {
                self.sender.acknowledge(received)?;
                if is_binding {
                    self.sender.raise_limit(limit);
                }
            }
            (Frame::Blocked, _) => self.receiver.request_ack(),
            (Frame::Reset(reason), _) => self.end(Ending::PeerReset(reason), false),
            (Frame::Attach { .. } | Frame::Attached { .. } | Frame::Detached { .. }, _) => {}
        }
        Ok(Effect::None)
    }

    fn begin_epoch(&mut self, epoch: u64, now: Instant) {
        self.epoch = epoch;
        self.phase = Phase::Announcing;
        self.blocked_at = None;
        self.sender.rewind();
        // The inlet moves an idle stream to shrink both ends' windows. The outlet's last byte may have
        // come later than the inlet's, so half of the idle time is enough.
        if now - self.active_at >= IDLE_AFTER / 2 {
            self.receiver.forget_rate();
            self.recent_bytes = 0;
        }
    }

    fn may_send(&self) -> bool {
        let is_early = self.sends_early && !self.is_open;
        self.phase == Phase::Attached || self.phase == Phase::Attaching && is_early
    }

    fn note_activity(&mut self, bytes: usize, now: Instant) {
        self.active_at = now;
        self.recent_bytes += bytes as u64;
    }

    fn end(&mut self, ending: Ending, owes_reset: bool) {
        if self.ending().is_none() {
            self.phase = Phase::Ended { ending, owes_reset };
            self.sender = Sender::new();
        }
    }
}

impl Ending {
    fn reason_for_peer(&self) -> Reason {
        match self {
            Self::Cut(reason) => reason.clone(),
            _ => Reason::new(
                ReasonKind::Gone,
                "the program at the other end reset the connection",
            ),
        }
    }
}
