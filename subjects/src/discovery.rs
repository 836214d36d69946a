use std::sync::Arc;
use std::time::Instant;

use strop_node::member::{Member, StatusWatch};

use crate::intent::Role;
use crate::machine::{ChannelId, Machine};
use crate::party::Running;
use crate::record::{Fault, Record};
use crate::{Peer, Peers, Subject};

/// An intent for a [virtual](crate::Audience::Virtual) subject, which lasts until this is dropped.
#[derive(Debug)]
#[must_use = "the intent ends when this is dropped"]
pub struct Discovery(Running<Mute>);

impl Discovery {
    pub(crate) fn start(member: &Member, subject: &Subject) -> Self {
        Self(Running::start(member, subject, Role::Discover, Mute))
    }

    /// The others with this intent, whom this node admits and who admit it.
    pub fn peers(&self) -> Peers {
        self.0.peers()
    }

    /// Whether the intent is announced, and why not.
    pub fn status(&self) -> StatusWatch {
        self.0.status()
    }
}

/// After the greetings there is nothing to say.
struct Mute;

impl Machine for Mute {
    fn opened(&mut self, _: ChannelId, _: Arc<Peer>, _: Instant) -> Result<(), &'static str> {
        Ok(())
    }

    fn handle(&mut self, _: ChannelId, record: Record, _: Instant) -> Result<(), Fault> {
        match record {
            Record::Goodbye => Ok(()),
            _ => Err(Fault("a virtual subject carries no messages")),
        }
    }

    fn output(&mut self, _: ChannelId, _: Instant) -> Option<Vec<Record>> {
        Some(Vec::new())
    }

    fn closed(&mut self, _: ChannelId, _: Instant) {}

    fn tick(&mut self, _: Instant) {}

    fn next_to_wake(&mut self) -> Option<ChannelId> {
        None
    }

    fn is_full(&self) -> bool {
        false
    }

    fn stop(&mut self) -> bool {
        true
    }
}
