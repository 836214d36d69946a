//! The logic of delivery. It has no socket, no task and no clock.

mod inbound;
mod memory;
mod numbered;
mod outbound;
mod pending;
mod queue;
mod share;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use self::inbound::Inbound;
pub(crate) use self::outbound::Outbound;
use crate::record::{Fault, Mode, Record};
use crate::{Order, Outgoing, Peer, SendError, WhenFull};

pub(crate) const MAX_IN_FLIGHT: u32 = 1 << 16;

/// Names one channel to a peer. It is random, and so also breaks ties between receivers.
pub(crate) type ChannelId = u64;

/// How a message has ended for its sender, with the reply if there is one.
pub(crate) type Outcome = Result<Option<Box<Envelope>>, SendError>;

/// One end of a subject.
pub(crate) trait Machine: Send + 'static {
    /// A peer was admitted. The channel replaces any other of the same peer.
    fn opened(
        &mut self,
        channel: ChannelId,
        peer: Arc<Peer>,
        now: Instant,
    ) -> Result<(), &'static str>;

    fn handle(&mut self, channel: ChannelId, record: Record, now: Instant) -> Result<(), Fault>;

    /// What to write to a channel. `None` once another has replaced it.
    fn output(&mut self, channel: ChannelId, now: Instant) -> Option<Vec<Record>>;

    fn closed(&mut self, channel: ChannelId, now: Instant);

    /// Does what is due by time alone.
    fn tick(&mut self, now: Instant);

    /// A channel whose [`output`](Self::output) has changed.
    fn next_to_wake(&mut self) -> Option<ChannelId>;

    /// Whether it has no room for another message.
    fn is_full(&self) -> bool;

    /// Takes no more messages. Tells whether the channels can now be closed.
    fn stop(&mut self) -> bool;

    /// Whether it is to be given no more records for now.
    fn holds_back(&self) -> bool {
        false
    }

    /// Hears how the search for peers goes.
    fn note(&mut self, _news: News, _now: Instant) {}
}

pub(crate) enum News {
    /// The first call to each of this many peers begins.
    Calling(usize),
    /// One of those calls has ended, in whichever way.
    Called,
    /// Why a peer or the server cannot be reached; `None` once the server can.
    Trouble(Option<String>),
}

/// A message with all that its receiver knows of it.
#[derive(Clone, Debug)]
pub(crate) struct Envelope {
    pub(crate) from: Arc<Peer>,
    pub(crate) number: u64,
    pub(crate) mode: Mode,
    pub(crate) content: Arc<Outgoing>,
}

/// The settings of a [`Subject`](crate::Subject) that bear on delivery.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) in_flight: u32,
    pub(crate) once_only: bool,
    pub(crate) retries: u8,
    pub(crate) lifetime: Duration,
    pub(crate) patience: Duration,
    pub(crate) capacity: usize,
    pub(crate) order: Order,
    pub(crate) when_full: WhenFull,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            in_flight: 1024,
            once_only: true,
            retries: 5,
            lifetime: Duration::from_secs(30),
            patience: Duration::from_secs(10),
            capacity: 8192,
            order: Order::Fifo,
            when_full: WhenFull::Reject,
        }
    }
}
