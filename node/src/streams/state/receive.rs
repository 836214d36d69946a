//! The receiving direction of a stream: what has come, and how much more may.

use std::time::{Duration, Instant};

use super::{BASE_WINDOW, MAX_WINDOW, Violation};
use crate::routing::Payload;
use crate::streams::frame::Position;

/// The window is this many times what the socket takes in a round trip. A smaller one would run dry
/// while TCP repairs a loss, and would grow more slowly than TCP's own.
const WINDOW_FACTOR: u64 = 4;
/// On a very short path, the time until a task runs counts for more than the round trip.
const SHORTEST_PERIOD: Duration = Duration::from_millis(2);
/// The sender's memory is freed at least this often, however large the window is.
const LONGEST_ACK_STEP: u64 = 1 << 20;

#[derive(Debug)]
pub(super) struct Receiver {
    received: u64,
    /// How many bytes the socket has taken.
    consumed: u64,
    /// The limit that the peer was last told.
    limit: u64,
    window: u64,
    is_finished: bool,
    owes_ack: bool,
    /// When the current measurement of the socket's rate began, and what it had taken by then.
    period: (Instant, u64),
}

impl Receiver {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            received: 0,
            consumed: 0,
            limit: BASE_WINDOW,
            window: BASE_WINDOW,
            is_finished: false,
            owes_ack: false,
            period: (now, 0),
        }
    }

    /// The bytes that have come, and one more for the finish.
    pub(super) fn received(&self) -> u64 {
        self.received + u64::from(self.is_finished)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// The most bytes that may have to wait for the socket.
    pub(super) fn reserved(&self) -> u64 {
        self.window.max(self.limit.saturating_sub(self.consumed))
    }

    /// Returns the part of `bytes` that is new.
    pub(super) fn data(&mut self, offset: u64, mut bytes: Payload) -> Result<Payload, Violation> {
        if offset > self.received {
            return Err(Violation("left out a part of the stream"));
        }
        let repeated = (self.received - offset).min(bytes.len() as u64);
        bytes.skip(repeated as usize);
        let end = self.received + bytes.len() as u64;
        if end > self.limit {
            return Err(Violation("sent more than its window"));
        }
        if self.is_finished && !bytes.is_empty() {
            return Err(Violation("sent bytes after the end of the stream"));
        }
        self.received = end;
        Ok(bytes)
    }

    pub(super) fn finish(&mut self, offset: u64) -> Result<(), Violation> {
        if offset != self.received {
            return Err(Violation("ended the stream at the wrong offset"));
        }
        self.is_finished = true;
        self.owes_ack = true;
        Ok(())
    }

    pub(super) fn request_ack(&mut self) {
        self.owes_ack = true;
    }

    /// Notes that the socket has taken `total` bytes, and fits the window to its rate.
    ///
    /// `allowance` gives the largest window that the node has memory for.
    pub(super) fn consume(
        &mut self,
        total: u64,
        now: Instant,
        round_trip: Duration,
        allowance: impl FnOnce() -> u64,
    ) {
        let before = self.consumed;
        self.consumed = total.clamp(before, self.received);
        let (began, consumed_then) = self.period;
        if now - began >= round_trip.max(SHORTEST_PERIOD) {
            // The window shrinks slowly, since a loss makes a fast path look slow for a moment.
            let needed = (before - consumed_then) * WINDOW_FACTOR;
            let shrunk = needed.max(self.window - self.window / 16);
            self.window = self.window.min(shrunk).max(BASE_WINDOW);
            self.period = (now, before);
        }
        let needed = ((self.consumed - self.period.1) * WINDOW_FACTOR).min(MAX_WINDOW);
        if needed > self.window {
            self.window = needed.min(allowance()).max(self.window);
        }
    }

    pub(super) fn forget_rate(&mut self) {
        self.window = BASE_WINDOW;
    }

    /// The position to acknowledge, if the peer should hear of it now.
    pub(super) fn take_ack(&mut self) -> Option<Position> {
        let new_credit = (self.consumed + self.window).saturating_sub(self.limit);
        let step = (self.window / 4).min(LONGEST_ACK_STEP);
        let is_due = self.owes_ack || new_credit >= step && !self.is_finished;
        is_due.then(|| self.announce(self.limit + new_credit))
    }

    /// The position for a new path. It takes back credit that the window no longer covers.
    pub(super) fn restate(&mut self) -> Position {
        self.announce(self.received.max(self.consumed + self.window))
    }

    fn announce(&mut self, limit: u64) -> Position {
        self.limit = limit;
        self.owes_ack = false;
        Position {
            received: self.received(),
            limit,
        }
    }
}
