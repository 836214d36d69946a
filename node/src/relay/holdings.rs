use std::collections::HashMap;

use crate::identity::Identifier;
use crate::routing::Link;

/// How many registrations each identity has, over all its links.
#[derive(Default)]
pub(super) struct Holdings(HashMap<Option<Identifier>, usize>);

impl Holdings {
    pub(super) fn of(&self, owner: &Link) -> usize {
        self.0.get(&identifier(owner)).map_or(0, |count| *count)
    }

    pub(super) fn add(&mut self, owner: &Link) {
        *self.0.entry(identifier(owner)).or_default() += 1;
    }

    pub(super) fn remove(&mut self, owner: &Link) {
        match self.0.get_mut(&identifier(owner)) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.0.remove(&identifier(owner))),
        }
    }
}

pub(super) fn identifier(link: &Link) -> Option<Identifier> {
    link.peer().map(|peer| peer.identifier())
}
