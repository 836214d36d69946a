//! How many bytes a session may have on the shared path, without I/O.
//!
//! Everything that is sent later waits behind those bytes, so the window is kept near twice what the
//! path holds without a queue. Pings measure both: a pong shows that all before its ping has arrived.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

const MIN_WINDOW: u64 = 8 << 10;
const FIRST_WINDOW: u64 = 16 << 10;
/// Any server holds this much for one receiver without making the sender wait.
const MAX_WINDOW: u64 = 512 << 10;
/// A message of at most this size, such as a keystroke or a query, need not wait for its turn.
const SMALL_MESSAGE: u64 = 1 << 10;
/// How far small messages may exceed the window.
const SMALL_RESERVE: u64 = 32 << 10;
/// About what two channels and a frame add to a message.
const MESSAGE_COST: u64 = 200;
/// The sizes of the pieces in which streams take turns.
const PIECE: (u64, u64) = (4 << 10, 128 << 10);
/// On a very short path, the time until a task runs counts for more than the round trip.
const SHORTEST_ROUND_TRIP: Duration = Duration::from_millis(1);
/// The round trip is measured again when a quiet path has had no ping for this long.
const MEASURE_EVERY: Duration = Duration::from_secs(2);
/// A link is fast with a larger window than this, or more bytes a second. A slower one holds so few packets
/// that one connection fills it, and several would only make it drop them.
const FAST: (u64, f64) = (40 << 10, 200_000.0);
/// Dedicated paths fill the link's queue, so the shared path then looks slow and loses packets. The link
/// counts as fast for this long all the same, so that the remaining bulk streams leave the shared path too.
const FAST_FOR: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct SharedWindow {
    window: u64,
    sent: u64,
    arrived: u64,
    pings: VecDeque<Ping>,
    /// What had been sent at the last ping, and its time.
    last_ping: Option<(u64, Instant)>,
    /// The latest round trips that met no bytes of ours on their way.
    quiet_round_trips: [Duration; 3],
    /// When a sender last found the window full.
    full_at: Option<Instant>,
    /// The window changes once in a round trip, when this much has arrived.
    adjust_at: u64,
    /// When the link was last known to be fast.
    fast_at: Option<Instant>,
}

#[derive(Debug)]
struct Ping {
    number: u64,
    time: Instant,
    sent: u64,
    arrived: u64,
}

impl SharedWindow {
    /// `round_trip` is a first guess.
    pub(super) fn new(round_trip: Duration) -> Self {
        Self {
            window: FIRST_WINDOW,
            sent: 0,
            arrived: 0,
            pings: VecDeque::new(),
            last_ping: None,
            quiet_round_trips: [round_trip; 3],
            full_at: None,
            adjust_at: 0,
            fast_at: None,
        }
    }

    /// The round trip without a queue of our own making.
    pub(super) fn round_trip(&self) -> Duration {
        let shortest = self.quiet_round_trips.into_iter().min();
        shortest.unwrap_or_default().max(SHORTEST_ROUND_TRIP)
    }

    /// Whether a sender that waits may go on.
    pub(super) fn has_room(&mut self, now: Instant) -> bool {
        self.fits(self.window, now)
    }

    /// Whether a stream could go faster on a connection of its own.
    pub(super) fn is_fast(&self, now: Instant) -> bool {
        self.fast_at.is_some_and(|time| now - time < FAST_FOR)
    }

    pub(super) fn note_fast(&mut self, now: Instant) {
        self.fast_at = Some(now);
    }

    /// How many of `wanted` bytes a stream may send in this turn. They count as sent.
    pub(super) fn take(&mut self, wanted: u64, now: Instant) -> u64 {
        let is_small = wanted <= SMALL_MESSAGE;
        let reserve = if is_small { SMALL_RESERVE } else { 0 };
        if !self.fits(self.window + reserve, now) {
            return 0;
        }
        let piece = wanted.min((self.window / 4).clamp(PIECE.0, PIECE.1));
        self.sent += piece + MESSAGE_COST;
        piece
    }

    /// The number of a ping to send now, if one is due. It is random, so that a peer must read to answer.
    pub(super) fn poll_ping(&mut self, now: Instant) -> Option<u64> {
        let is_due = self.last_ping.is_none_or(|(sent, time)| {
            let is_stale = self.pings.is_empty() && now - time >= MEASURE_EVERY;
            is_stale || self.sent - sent >= self.window / 4
        });
        if !is_due {
            return None;
        }
        let number = rand::random();
        self.last_ping = Some((self.sent, now));
        self.pings.push_back(Ping {
            number,
            time: now,
            sent: self.sent,
            arrived: self.arrived,
        });
        Some(number)
    }

    pub(super) fn handle_pong(&mut self, number: u64, now: Instant) {
        let Some(ping) = self.pings.pop_front_if(|ping| ping.number == number) else {
            return;
        };
        self.arrived = ping.sent;
        let elapsed = now - ping.time;
        let ahead = ping.sent - ping.arrived;
        let was_full = self.full_at.is_some_and(|time| time >= ping.time);
        if ahead <= SMALL_MESSAGE || elapsed < self.round_trip() {
            self.quiet_round_trips.rotate_left(1);
            self.quiet_round_trips[2] = elapsed;
        }
        // Only a ping behind most of a window shows what the path can carry.
        if was_full && ahead >= self.window * 3 / 4 && ping.sent >= self.adjust_at {
            let rate = ahead as f64 / elapsed.max(SHORTEST_ROUND_TRIP).as_secs_f64();
            let fitting = (2.0 * rate * self.round_trip().as_secs_f64()) as u64;
            let fitting = fitting.clamp(self.window / 2, self.window * 2);
            self.window = fitting.clamp(MIN_WINDOW, MAX_WINDOW);
            self.adjust_at = self.sent + 1;
            if self.window > FAST.0 || rate > FAST.1 {
                self.note_fast(now);
            }
        }
    }

    fn fits(&mut self, window: u64, now: Instant) -> bool {
        let fits = self.sent - self.arrived < window;
        if !fits {
            self.full_at = Some(now);
        }
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Keeps a link of `rate` bytes a second full. Gives whether it seems fast, the share that is used,
    /// and the last round trip.
    fn saturate(rate: f64, round_trip: Duration) -> (bool, f64, Duration) {
        let start = Instant::now();
        let mut window = SharedWindow::new(Duration::from_millis(300));
        let mut pongs = VecDeque::new();
        let (mut now, mut busy_until, mut latest) = (start, start, Duration::ZERO);
        while now - start < Duration::from_secs(60) {
            loop {
                if let Some(number) = window.poll_ping(now) {
                    pongs.push_back((number, now, busy_until.max(now) + round_trip));
                }
                match window.take(u64::MAX, now) {
                    0 => break,
                    piece => {
                        let cost = (piece + MESSAGE_COST) as f64;
                        busy_until = busy_until.max(now) + Duration::from_secs_f64(cost / rate);
                    }
                }
            }
            let (number, sent_at, due) = pongs.pop_front().expect("a full window has a ping");
            (now, latest) = (due, due - sent_at);
            window.handle_pong(number, now);
        }
        let share = window.arrived as f64 / rate / (now - start).as_secs_f64();
        (window.is_fast(now), share, latest)
    }

    #[test]
    fn it_fills_a_link_and_keeps_its_queue_short() {
        let round_trip = Duration::from_millis(100);
        for (rate, longest, is_fast) in [
            (16_000.0, 700, false),
            (125_000.0, 260, false),
            (2_000_000.0, 260, true),
        ] {
            let (seems_fast, share, latest) = saturate(rate, round_trip);
            assert!(share > 0.95, "{rate}: {share}");
            assert!(latest.as_millis() < longest, "{rate}: {latest:?}");
            assert_eq!(seems_fast, is_fast, "{rate}");
        }
    }

    #[test]
    fn small_messages_pass_a_full_window_within_a_reserve() {
        let now = Instant::now();
        let mut window = SharedWindow::new(Duration::ZERO);
        while window.take(u64::MAX, now) > 0 {}
        let passed = (0..1000).filter(|_| window.take(100, now) == 100).count();
        assert!((100..=110).contains(&passed), "{passed}");
    }

    #[test]
    fn a_guessed_pong_frees_nothing() {
        let now = Instant::now();
        let mut window = SharedWindow::new(Duration::ZERO);
        while window.take(u64::MAX, now) > 0 {}
        let number = window.poll_ping(now).unwrap();
        window.handle_pong(number ^ 1, now);
        assert!(!window.has_room(now));
        window.handle_pong(number, now);
        assert!(window.has_room(now));
    }
}
