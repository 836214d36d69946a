//! A sender: each message is owed to every share of the receivers that is there when its turn comes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use strop_node::identity::Identifier;
use tokio::sync::oneshot;

use super::pending::{Ending, Pending};
use super::queue::{Debt, Queue};
use super::share::Share;
use super::{ChannelId, Machine, News, Outcome, Rules};
use crate::record::{Fault, Mode, Record};
use crate::{Order, Outgoing, Peer, SendError, WhenFull};

/// The longest that messages are held for receivers that were found and have not answered yet.
const HOLD: Duration = Duration::from_secs(5);

pub(crate) struct Outbound {
    pending: Pending,
    shares: BTreeMap<ShareName, Share>,
    channels: BTreeMap<ChannelId, ShareName>,
    /// First calls that are under way. Were messages not held for them, the receiver that answers
    /// first would get all that have waited, and the others none.
    calls: usize,
    hold_until: Option<Instant>,
    trouble: Option<String>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum ShareName {
    Group(String),
    Identity(Identifier),
}

impl Outbound {
    pub(crate) fn new(rules: Rules) -> Self {
        Self {
            pending: Pending::new(rules),
            shares: BTreeMap::new(),
            channels: BTreeMap::new(),
            calls: 0,
            hold_until: None,
            trouble: None,
        }
    }

    pub(crate) fn push(
        &mut self,
        content: Arc<Outgoing>,
        mode: Mode,
        done: oneshot::Sender<Outcome>,
        now: Instant,
    ) {
        match self.pending.rules.when_full {
            _ if !self.is_full() => {}
            WhenFull::Reject => return drop(done.send(Err(SendError::QueueFull))),
            WhenFull::Purge => self.purge(),
        }
        self.pending.add(content, mode, done, now);
        self.assign(now);
    }

    /// Only the shares whose queues are full lose a message.
    fn purge(&mut self) {
        let (rules, pending) = (self.pending.rules, &mut self.pending);
        let excess = |queue: &mut Queue| queue.is_full(&rules).then(|| queue.pop(Order::Fifo))?;
        while let Some(debt) = excess(&mut pending.unassigned) {
            pending.end(debt, Ending::Failed(SendError::Purged));
        }
        for share in self.shares.values_mut() {
            while let Some(debt) = excess(&mut share.queue) {
                pending.end(debt, Ending::Failed(SendError::Purged));
            }
        }
    }

    fn assign(&mut self, now: Instant) {
        if self.channels.is_empty() || self.hold_until.is_some() {
            return;
        }
        while let Some(debt) = self.pending.assign(self.shares.len()) {
            for share in self.shares.values_mut() {
                let is_due = !share.seats.is_empty();
                share.queue.insert(Debt { is_due, ..debt });
            }
        }
        for share in self.shares.values_mut() {
            share.deal(&mut self.pending, now);
        }
    }

    fn unseat(&mut self, channel: ChannelId, is_lost: bool, now: Instant) {
        let Some(name) = self.channels.remove(&channel) else {
            return;
        };
        if let Some(share) = self.shares.get_mut(&name) {
            share.unseat(channel, is_lost.then_some(now), &mut self.pending);
            share.deal(&mut self.pending, now);
        }
        self.dissolve_the_gone(now);
        self.assign(now);
    }

    fn dissolve_the_gone(&mut self, now: Instant) {
        self.shares
            .retain(|_, share| !share.dissolve_if_gone(&mut self.pending, now));
    }

    fn share_of(&mut self, channel: ChannelId) -> Option<(&mut Share, &mut Pending)> {
        let share = self.shares.get_mut(self.channels.get(&channel)?)?;
        Some((share, &mut self.pending))
    }
}

impl Machine for Outbound {
    fn opened(
        &mut self,
        channel: ChannelId,
        peer: Arc<Peer>,
        now: Instant,
    ) -> Result<(), &'static str> {
        let name =
            (peer.group.clone()).map_or(ShareName::Identity(peer.identifier), ShareName::Group);
        let share = self.shares.entry(name.clone()).or_default();
        if let Some(replaced) = share.seat(channel, peer, &mut self.pending, now) {
            self.channels.remove(&replaced);
        }
        share.deal(&mut self.pending, now);
        self.channels.insert(channel, name);
        self.assign(now);
        Ok(())
    }

    fn handle(&mut self, channel: ChannelId, record: Record, now: Instant) -> Result<(), Fault> {
        match record {
            Record::Report {
                first,
                count,
                verdict,
            } => {
                if let Some((share, pending)) = self.share_of(channel) {
                    let numbers = first..first.saturating_add(count.into());
                    share.report(channel, numbers, &verdict, pending, now);
                    share.deal(pending, now);
                }
            }
            Record::Goodbye => self.unseat(channel, false, now),
            _ => return Err(Fault("a receiver has spoken as a sender")),
        }
        Ok(())
    }

    fn output(&mut self, channel: ChannelId, now: Instant) -> Option<Vec<Record>> {
        let (share, pending) = self.share_of(channel)?;
        let records = share.seats.get_mut(&channel)?.output(pending, now);
        share.deal(pending, now);
        Some(records)
    }

    fn closed(&mut self, channel: ChannelId, now: Instant) {
        self.unseat(channel, true, now);
    }

    fn tick(&mut self, now: Instant) {
        self.hold_until.take_if(|until| *until <= now);
        self.dissolve_the_gone(now);
        self.pending.expire(now, self.trouble.as_deref());
        let floor = self.pending.floor();
        for share in self.shares.values_mut() {
            share.queue.drop_below(floor);
            share.pass_over_the_silent(&mut self.pending, now);
            share.deal(&mut self.pending, now);
            let behind = share.seats.iter().filter(|(_, seat)| seat.is_behind(floor));
            let to_wake = &mut self.pending.to_wake;
            to_wake.extend(behind.map(|(channel, _)| *channel));
        }
        self.assign(now);
    }

    fn next_to_wake(&mut self) -> Option<ChannelId> {
        self.pending.to_wake.pop()
    }

    fn is_full(&self) -> bool {
        let is_full = |queue: &Queue| queue.is_full(&self.pending.rules);
        is_full(&self.pending.unassigned) || self.shares.values().any(|share| is_full(&share.queue))
    }

    fn stop(&mut self) -> bool {
        self.pending.is_empty()
    }

    fn note(&mut self, news: News, now: Instant) {
        match news {
            News::Trouble(trouble) => self.trouble = trouble,
            News::Calling(count) => {
                self.calls += count;
                if self.channels.is_empty() && count > 0 {
                    self.hold_until.get_or_insert(now + HOLD);
                }
            }
            News::Called => {
                self.calls -= 1;
                if self.calls == 0 {
                    self.hold_until = None;
                    self.assign(now);
                }
            }
        }
    }
}
