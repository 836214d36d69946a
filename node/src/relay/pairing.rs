//! Two links that may route into each other. This is the whole data path of a relay.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::host::Shared;
use crate::routing::hop_window::HopWindow;
use crate::routing::{
    Address, Event, Flow, Handler, Incoming, Link, Message, Notice, Reason, ReasonKind, Route,
};
use crate::{Error, Timestamp, tcp};

/// A visitor's link and a relay owner's link that are paired.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PairingInfo {
    /// The relay through which they were paired.
    pub relay: String,
    /// The link that asked for the relay: a lane, if the visitor is at another host.
    pub visitor: Link,
    /// The link that registered it: a lane, if that is at another host.
    pub owner: Link,
    /// When they were paired.
    pub since: Timestamp,
    /// What has passed, on dedicated paths too.
    pub traffic: Traffic,
    /// Whether the owner has said that its connections go on over a new pairing. Only its own host knows.
    pub is_resumable: bool,
}

/// Bytes of end-to-end ciphertext.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// From visitors to the relay's owner.
    pub to_owner: u64,
    /// From the relay's owner to visitors.
    pub from_owner: u64,
}

impl std::ops::AddAssign for Traffic {
    fn add_assign(&mut self, more: Self) {
        self.to_owner += more.to_owner;
        self.from_owner += more.from_owner;
    }
}

/// Ends only with one of its links. Were it cut and made again, a channel inside it could carry on
/// with a hole in its stream.
pub(super) struct Pairing {
    pub(super) visitor: Link,
    pub(super) owner: Link,
    since: Timestamp,
    /// The relay that paired them, which is also the one that their traffic counts for.
    pub(super) relay: String,
    /// Every visit that the pairing has served, with the first. Each must stay allowed.
    pub(super) visits: Mutex<Vec<Visit>>,
    /// Only an owner that knows windows is given one.
    pub(super) window: Option<Arc<HopWindow>>,
    is_resumable: AtomicBool,
    to_owner: AtomicU64,
    from_owner: AtomicU64,
}

pub(super) struct Visit {
    pub(super) visitor: Link,
    pub(super) relay: String,
    /// The link that registered the relay, here or at another host.
    pub(super) registration: Address,
    /// The way on from the pairing's other link.
    pub(super) route: Route,
}

impl Pairing {
    pub(super) fn new(visitor: Link, owner: Link, relay: &str, since: Timestamp) -> Self {
        let knows_windows = owner.peer().is_some_and(|peer| peer.knows_streams());
        Self {
            window: (knows_windows && visitor != owner)
                .then(|| HopWindow::new(&owner, visitor.address())),
            is_resumable: false.into(),
            visitor,
            owner,
            since,
            relay: relay.into(),
            visits: Mutex::default(),
            to_owner: 0.into(),
            from_owner: 0.into(),
        }
    }

    pub(super) fn traffic(&self) -> Traffic {
        Traffic {
            to_owner: self.to_owner.load(Ordering::Relaxed),
            from_owner: self.from_owner.load(Ordering::Relaxed),
        }
    }

    pub(super) fn info(&self) -> PairingInfo {
        PairingInfo {
            relay: self.relay.clone(),
            visitor: self.visitor.clone(),
            owner: self.owner.clone(),
            since: self.since,
            traffic: self.traffic(),
            is_resumable: self.is_resumable.load(Ordering::Relaxed),
        }
    }

    pub(super) fn set_resumable(&self) {
        self.is_resumable.store(true, Ordering::Relaxed);
    }

    pub(super) fn other_than(&self, link: &Link) -> &Link {
        if *link == self.visitor {
            &self.owner
        } else {
            &self.visitor
        }
    }

    pub(super) fn count(&self, sender: &Link, bytes: usize) {
        let counter = if *sender == self.visitor {
            &self.to_owner
        } else {
            &self.from_owner
        };
        counter.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn has_ended(&self) -> bool {
        self.visitor.is_closed() || self.owner.is_closed()
    }

    /// Disconnects an end whose credential has run out, and says whether there was one.
    ///
    /// Only the first message names the relay, so expiry has to be checked for each later one.
    pub(super) fn cut_lapsed(&self) -> bool {
        let has_lapsed = |link: &&Link| link.peer().is_some_and(|peer| peer.has_lapsed());
        let lapsed = [&self.visitor, &self.owner].into_iter().find(has_lapsed);
        if let Some(link) = lapsed {
            link.disconnect(Reason::new(
                ReasonKind::Credential,
                "this node's credential has expired",
            ));
        }
        lapsed.is_some()
    }
}

/// One direction of a pairing, bound on `from` at the other link's address.
pub(super) struct Crossing {
    pub(super) from: Link,
    pub(super) pairing: Arc<Pairing>,
    pub(super) host: Arc<Shared>,
}

impl Crossing {
    /// What the other end is told when `from` has closed. By it, that end pauses or resets its streams.
    fn departure(&self, reason: Option<&Reason>) -> Option<Reason> {
        match reason {
            Some(reason) if reason.is_refusal() => {
                let message = "the server has cut off the node at the other end";
                Some(Reason::new(ReasonKind::Forbidden, message))
            }
            Some(reason) => (reason.kind() == ReasonKind::Gone).then(Reason::hung_up),
            None => tcp::hang_up_reason(&self.from),
        }
    }

    /// What the sender must wait for, after a message of `length` bytes has gone on to `to` with `flow`.
    fn pace(&self, length: usize, flow: Flow, to: &Link) -> Flow {
        let Some(window) = self.pairing.window.clone() else {
            return self.watch(flow, to);
        };
        if self.from == self.pairing.owner {
            let flow = window.hold(flow);
            window.count_received(length);
            return self.watch(flow, to);
        }
        window.count_sent(length);
        if window.is_open() {
            return self.watch(flow, to);
        }
        Flow::behind(window, length)
    }

    /// Waits for room in the receiver's queue, and cuts the receiver if it stalls other members.
    fn watch(&self, flow: Flow, to: &Link) -> Flow {
        let Some(backlog) = flow.backlog().filter(|_| self.from != *to).cloned() else {
            return flow;
        };
        let (from, to, host) = (self.from.clone(), to.clone(), self.host.clone());
        flow.or(async move {
            // A lane may run over a connection that this host dialled, which has no limits of its own.
            let limits = if from.is_lane() { &to } else { &from }.limits();
            backlog.stalled(limits.stall).await;
            while host.directory.lock().pairings_of(&from) < 2 {
                backlog.stalled(limits.stall).await;
            }
            limits.tally().refuse("stall");
            to.disconnect(Reason::new(
                ReasonKind::Limit,
                "this node stopped reading, and held up other members",
            ));
        })
    }
}

impl Handler for Crossing {
    fn handle(&self, mut incoming: Incoming) -> Flow {
        if self.pairing.cut_lapsed() {
            return Flow::ready();
        }
        let to = self.pairing.other_than(&self.from);
        let length = incoming.payload.len();
        self.pairing.count(&self.from, length);
        incoming
            .return_route
            .push_front(self.from.address().clone());
        match to.send(Message {
            onward: incoming.onward,
            return_route: incoming.return_route,
            payload: incoming.payload,
        }) {
            Ok(flow) => self.pace(length, flow, to),
            // It grew at this hop. Dropping it would leave a hole, and the receiver is not at fault.
            Err(Error::TooLarge) => {
                self.from.limits().tally().refuse("frame");
                self.from.disconnect(Reason::new(
                    ReasonKind::Limit,
                    "a message was too large to be relayed",
                ));
                Flow::ready()
            }
            Err(_) => Flow::ready(),
        }
    }

    fn notify(&self, event: Event<'_>) {
        match (event, &self.pairing.window) {
            (Event::WindowRaised(limit), Some(window)) if self.from == self.pairing.owner => {
                window.raise(limit)
            }
            (Event::Closed(_), Some(window)) => window.lift(),
            _ => {}
        }
        if let Event::Closed(reason) = event {
            let other = self.pairing.other_than(&self.from);
            other.unbind(self.from.address());
            self.host.directory.lock().unpair(&self.pairing);
            match reason {
                // A lane serves one pairing.
                _ if other.is_lane() => other.end(self.departure(reason)),
                // The host at the lane's other end has cut this side's node off.
                Some(reason) if self.from.is_lane() && reason.kind() == ReasonKind::Limit => {
                    other.disconnect(reason.clone())
                }
                _ => {
                    let hop = self.from.address().clone();
                    drop(Notice::HopLost(hop, self.departure(reason)).send(other));
                }
            }
        }
    }
}
