//! The time of day, for the price of one reading in each millisecond.

use std::cell::Cell;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

const MILLISECOND_NANOS: u32 = 1_000_000;

thread_local! {
    /// The millisecond that was last read, and when it ends.
    static CURRENT: Cell<Option<(u64, Instant)>> = const { Cell::new(None) };
}

/// Milliseconds since the Unix epoch. `now` must have just been read.
pub(crate) fn millis(now: Instant) -> u64 {
    if let Some((millis, _)) = CURRENT.get().filter(|(_, end)| now < *end) {
        return millis;
    }
    let time = SystemTime::now().duration_since(UNIX_EPOCH);
    let time = time.unwrap_or_default();
    let left = MILLISECOND_NANOS - time.subsec_nanos() % MILLISECOND_NANOS;
    let millis = time.as_millis() as u64;
    CURRENT.set(Some((millis, now + Duration::from_nanos(left.into()))));
    millis
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_system_as_milliseconds_pass() {
        let system = || UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        let end = system() + 20;
        while system() < end {
            let (before, read, after) = (system(), millis(Instant::now()), system());
            assert!((before..=after).contains(&read), "{before} {read} {after}");
        }
    }
}
