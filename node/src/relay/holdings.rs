use crate::identity::Identifier;
use crate::limits::Counts;
use crate::routing::Link;

/// How many registrations each identity has, over all its links.
#[derive(Default)]
pub(super) struct Holdings(Counts<Option<Identifier>>);

impl Holdings {
    pub(super) fn of(&self, owner: &Link) -> usize {
        self.0.of(&identifier(owner))
    }

    pub(super) fn add(&mut self, owner: &Link) {
        self.0.add(identifier(owner));
    }

    pub(super) fn remove(&mut self, owner: &Link) {
        self.0.remove(&identifier(owner));
    }
}

pub(super) fn identifier(link: &Link) -> Option<Identifier> {
    link.peer().map(|peer| peer.identifier())
}
