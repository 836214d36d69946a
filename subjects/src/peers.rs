use std::collections::BTreeMap;
use std::sync::Arc;

use strop_node::identity::{Attributes, Identifier};
use tokio::sync::watch;

use crate::machine::ChannelId;

/// A member at the other end of a subject. Each end has admitted the other.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// Who it proved to be.
    pub identifier: Identifier,
    /// What the project's authority said of it when the channel opened.
    pub credential: Attributes,
    /// The attributes of its intent, which are its own word.
    pub attributes: Attributes,
    /// Its group, if it is a receiver and has one.
    pub group: Option<String>,
    /// Tells one sender or receiver from the others of its identity, over all its channels.
    pub(crate) instance: u64,
    pub(crate) in_flight: u32,
}

pub(crate) type PeerKey = (Identifier, u64);

impl Peer {
    pub(crate) fn key(&self) -> PeerKey {
        (self.identifier, self.instance)
    }
}

/// Follows the peers that a sender, a receiver or a discovery has a channel with.
#[derive(Clone, Debug)]
pub struct Peers(pub(crate) watch::Receiver<BTreeMap<ChannelId, Arc<Peer>>>);

impl Peers {
    /// The peers now, by identifier.
    pub fn current(&self) -> Vec<Peer> {
        // One that is moving to another server has two channels.
        let mut distinct = BTreeMap::new();
        for peer in self.0.borrow().values() {
            distinct.insert(peer.key(), Peer::clone(peer));
        }
        distinct.into_values().collect()
    }

    /// Waits until the peers pass `test`. `None` if their sender, receiver or discovery ends first.
    pub async fn wait_for(&mut self, mut test: impl FnMut(&[Peer]) -> bool) -> Option<Vec<Peer>> {
        loop {
            self.0.mark_unchanged();
            let peers = self.current();
            if test(&peers) {
                return Some(peers);
            }
            self.0.changed().await.ok()?;
        }
    }
}
