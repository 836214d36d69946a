//! Cutting a stream that holds up others.
//!
//! A stock peer has no window, so the only way to slow it is to hold up all that it sends.

use crate::routing::{Address, Event, Flow, Link, Reason, ReasonKind};

/// Newcomers wait unseen while the connection is not read, so at a listener even a lone stream is cut,
/// after this many stall limits. By then its stock peer has given up, for lack of answers to its pings.
const LONE_STALLS: usize = 12;

/// Waits for `flow`, unless the stream that is bound at `address` stalls and must be ended.
///
/// Unless the wait `stops_reading` the connection, it holds up only the streams of this one channel.
pub(super) fn watch(flow: Flow, channel: &Link, address: &Address, stops_reading: bool) -> Flow {
    let Some(backlog) = flow.backlog().cloned() else {
        return flow;
    };
    let (channel, address) = (channel.clone(), address.clone());
    flow.or(async move {
        let limits = channel.limits();
        for stalls in 1.. {
            backlog.stalled(limits.stall).await;
            let carrier = channel.wire().carrier().filter(|_| stops_reading);
            let holds_up_others = carrier.is_some_and(|carrier| {
                carrier.bound_count() > 1 || stalls >= LONE_STALLS && !carrier.services().is_empty()
            });
            if holds_up_others || channel.bound_count() > 1 {
                break;
            }
        }
        limits.tally().refuse("stall");
        if let Some(stream) = channel.bound(&address) {
            let message = "the program at this end stopped reading, and held up other connections";
            stream.notify(Event::Refused(&Reason::new(ReasonKind::Limit, message)));
        }
    })
}
