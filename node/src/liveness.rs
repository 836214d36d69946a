//! Noticing a link that has died without closing.
//!
//! A link is doubted early, which costs only a second connection. It is given up late, since a slow
//! link looks dead for seconds at a time.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::routing::{Address, Link, Message};
use crate::tcp::Transport;
use crate::{Error, cbor};

const IDLE_PING_EVERY: Duration = Duration::from_secs(8);
const BUSY_PING_EVERY: Duration = Duration::from_secs(2);
/// How often an idle link is asked whether it has become busy.
const TICK: Duration = Duration::from_secs(1);
/// The first look for an answer comes after the shorter time, and later ones at most the longer apart.
const LOOK_EVERY: (Duration, Duration) = (Duration::from_millis(50), Duration::from_millis(250));
/// A link is doubted after four of its usual waits for an answer, within these bounds.
const DOUBT_AFTER: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(8));
/// It is called silent after ten, within these.
const SILENT_AFTER: (Duration, Duration) = (Duration::from_secs(8), Duration::from_secs(20));
const DEAD_AFTER: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Health {
    Alive,
    /// An answer is late.
    InDoubt,
    /// It is so late that the link does not work now, though it may again.
    Silent,
}

/// Pings `echo` at the other end, and returns when the link has ended or is dead.
///
/// The pings are more frequent while `is_busy` says that someone depends on the link.
pub(crate) async fn watch(
    link: &Link,
    is_busy: impl Fn() -> bool,
    report: impl Fn(Health),
) -> Error {
    let pinging = async {
        let mut usual_wait = Duration::ZERO;
        loop {
            let pinged_at = Instant::now();
            let Some(wait) = probe(link, usual_wait, &report).await else {
                return;
            };
            report(Health::Alive);
            // One long wait may have been an outage, so it at most doubles the estimate.
            let ceiling = (usual_wait * 2).max(DOUBT_AFTER.0 / 4);
            usual_wait = wait.min(ceiling).max(usual_wait * 7 / 8);
            let period = || {
                if is_busy() {
                    BUSY_PING_EVERY
                } else {
                    IDLE_PING_EVERY
                }
            };
            while let Some(left) = period().checked_sub(pinged_at.elapsed()) {
                sleep(left.min(TICK)).await;
            }
        }
    };
    tokio::select! {
        reason = link.closed() => Error::closed(reason),
        () = pinging => Error::Timeout("a ping for 30 s, so the link is down"),
    }
}

/// Returns when a busy link has ended or fallen silent.
pub(crate) async fn until_silent(link: &Link) {
    let silent = tokio::sync::Notify::new();
    let report = |health| {
        if health == Health::Silent {
            silent.notify_one();
        }
    };
    tokio::select! {
        _ = watch(link, || true, report) => {}
        () = silent.notified() => {}
    }
}

/// Sends a ping, and gives the time until the next sign of life. `None` if the link is dead.
async fn probe(link: &Link, usual_wait: Duration, report: impl Fn(Health)) -> Option<Duration> {
    // Any message is a sign of life, since an answer may wait behind a long transfer. So the
    // answers need no receiver, and the link does not count as used for their sake.
    let transport = Transport::under(link);
    let signs = || {
        (
            link.signs_of_life(),
            transport.as_ref().map(Transport::partial_reads),
        )
    };
    let before = signs();
    ping(link);
    let queued = transport.as_ref().map_or(0, Transport::queued);
    let mut delivered = None;
    let mut since = Instant::now();
    let mut look = LOOK_EVERY.0;
    loop {
        sleep(look).await;
        if signs() != before {
            return Some(since.elapsed());
        }
        look = (look * 2).min(LOOK_EVERY.1);
        // The ping may still wait behind an upload. While that moves, the link is alive.
        if look == LOOK_EVERY.1 && delivered.is_none_or(|delivered| delivered < queued) {
            let latest = transport.as_ref().map_or(0, Transport::delivered);
            if delivered
                .replace(latest)
                .is_some_and(|earlier| earlier < latest)
            {
                since = Instant::now();
            }
        }
        let wait = since.elapsed();
        let has_passed =
            |waits: u32, (least, most)| wait >= (usual_wait * waits).clamp(least, most);
        if wait >= DEAD_AFTER {
            return None;
        } else if has_passed(10, SILENT_AFTER) {
            report(Health::Silent);
        } else if has_passed(4, DOUBT_AFTER) {
            report(Health::InDoubt);
        } else {
            report(Health::Alive);
        }
    }
}

pub(crate) fn ping(link: &Link) {
    drop(link.send(Message::new(
        ["echo"],
        [Address::discard()],
        encode(rand::random()),
    )));
}

fn encode(number: u64) -> Vec<u8> {
    cbor::to_vec(&number)
}

#[cfg(test)]
mod tests {
    use crate::test_support::{bytes, vectors};

    #[test]
    fn a_ping_is_one_cbor_number() {
        let case = &vectors()["payloads"][0];
        assert_eq!(
            super::encode(case["value"].as_str().unwrap().parse().unwrap()),
            bytes(&case["hex"])
        );
    }
}
