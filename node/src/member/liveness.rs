//! Noticing a link that has died without closing.

use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use crate::routing::{Address, Link, Message};
use crate::{Error, cbor};

const PING_EVERY: Duration = Duration::from_secs(10);
const SILENT_PINGS: u32 = 3;

/// Pings `echo` at the other end, and returns when the link has ended or fallen silent.
pub(super) async fn watch(link: &Link) -> Error {
    let silence = async {
        // Any message is a sign of life, since an answer may wait behind a long transfer. So the
        // answers need no receiver, and the link does not count as used for their sake.
        let reply_to = Address::discard();
        let mut ticks = interval(PING_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut received, mut unanswered) = (link.signs_of_life(), 0);
        loop {
            ticks.tick().await;
            if std::mem::replace(&mut received, link.signs_of_life()) != received {
                unanswered = 0;
            }
            if unanswered == SILENT_PINGS {
                return;
            }
            unanswered += 1;
            drop(link.send(Message::new(
                ["echo"],
                [reply_to.clone()],
                ping(rand::random()),
            )));
        }
    };
    tokio::select! {
        reason = link.closed() => Error::closed(reason),
        () = silence => Error::Timeout("three pings in a row"),
    }
}

fn ping(number: u64) -> Vec<u8> {
    cbor::to_vec(&number)
}

#[cfg(test)]
mod tests {
    use crate::test_support::{bytes, vectors};

    #[test]
    fn a_ping_is_one_cbor_number() {
        let case = &vectors()["payloads"][0];
        assert_eq!(
            super::ping(case["value"].as_str().unwrap().parse().unwrap()),
            bytes(&case["hex"])
        );
    }
}
