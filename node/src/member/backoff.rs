use std::time::Duration;

use tokio::time::Instant;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Leaves room for the attempt itself, so that attempts begin at most 2 s apart.
const EARLY_CAP: Duration = Duration::from_millis(1500);
const EARLY_PHASE: Duration = Duration::from_secs(60);
const LATE_CAP: Duration = Duration::from_secs(5);
/// A connection that ends sooner counts as one more failure, so that flapping slows down too.
const STABLE_AFTER: Duration = Duration::from_secs(5);

/// The pauses between attempts to connect. The first retry is immediate.
#[derive(Debug)]
pub(super) struct Backoff {
    down_since: Instant,
    failures: u32,
}

impl Backoff {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            down_since: now,
            failures: 0,
        }
    }

    pub(super) fn connection_ended(&mut self, lasted: Duration, now: Instant) {
        self.down_since = now;
        if lasted >= STABLE_AFTER {
            self.failures = 0;
        }
    }

    /// Jittered, so that a fleet does not come back in step.
    pub(super) fn next_pause(&mut self, now: Instant) -> Duration {
        let cap = if now - self.down_since < EARLY_PHASE {
            EARLY_CAP
        } else {
            LATE_CAP
        };
        let longest = match self.failures {
            0 => Duration::ZERO,
            failures => FIRST_PAUSE
                .saturating_mul(2u32.saturating_pow(failures - 1))
                .min(cap),
        };
        self.failures = self.failures.saturating_add(1);
        longest.mul_f64(rand::random_range(0.5..=1.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_at_once_and_then_under_two_seconds_apart_for_a_minute() {
        let start = Instant::now();
        let (mut backoff, mut now, mut pauses) = (Backoff::new(start), start, Vec::new());
        while now - start < EARLY_PHASE {
            pauses.push(backoff.next_pause(now));
            now += pauses[pauses.len() - 1];
        }
        assert_eq!(pauses[0], Duration::ZERO);
        assert!(pauses.iter().all(|pause| *pause < Duration::from_secs(2)));
        assert!(pauses[10..].iter().all(|pause| *pause >= EARLY_CAP / 2));
        assert!(
            pauses[10..].windows(2).any(|pair| pair[0] != pair[1]),
            "no jitter"
        );
        assert!((LATE_CAP / 2..=LATE_CAP).contains(&backoff.next_pause(now)));
    }

    #[test]
    fn only_a_connection_that_lasted_earns_an_immediate_retry() {
        let now = Instant::now();
        let mut backoff = Backoff::new(now);
        backoff.next_pause(now);
        backoff.connection_ended(Duration::from_millis(10), now);
        assert!(backoff.next_pause(now) > Duration::ZERO);
        backoff.connection_ended(STABLE_AFTER, now);
        assert_eq!(backoff.next_pause(now), Duration::ZERO);
    }
}
