//! The members that are connected, each with its standing as last read from the store.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use strop_node::identity::{Attributes, Identifier};
use strop_node::relay::MemberGate;
use strop_node::routing::Link;
use strop_node::{Clock, Timestamp};
use strop_store::Cause;

use crate::Denial;
use crate::standing::Standing;

#[derive(Debug)]
pub(crate) struct Roster {
    clock: Clock,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    present: HashMap<Identifier, Presence>,
    link_count: usize,
    questions: u64,
    /// No present member's time runs out before this.
    next_expiry: Option<Timestamp>,
    is_ticking: bool,
}

#[derive(Debug)]
struct Presence {
    links: Vec<Link>,
    standing: Option<Standing>,
    /// Answers to earlier questions than this are out of date.
    answered: Question,
}

/// Orders look-ups by their start, since a slow one may end after a later one that saw a removal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Question(u64);

impl Roster {
    pub(crate) fn new(clock: Clock) -> Self {
        Self {
            clock,
            state: Mutex::default(),
        }
    }

    /// Lists `link`. From here on, a change to the member finds it. If this gives `true`, the caller
    /// must call [`tick`](Self::tick) from now on.
    pub(crate) fn enter(&self, identifier: Identifier, link: &Link) -> bool {
        let mut state = self.state.lock();
        let answered = Question(state.questions);
        let presence = state.present.entry(identifier).or_insert_with(|| Presence {
            links: Vec::with_capacity(1),
            standing: None,
            answered,
        });
        presence.links.push(link.clone());
        state.link_count += 1;
        !std::mem::replace(&mut state.is_ticking, true)
    }

    /// The members whose time has run out since the last call. `None` when nobody is present, which
    /// ends the need for calls.
    pub(crate) fn tick(&self, now: Timestamp) -> Option<Vec<Identifier>> {
        let mut state = self.state.lock();
        if state.present.is_empty() {
            state.is_ticking = false;
            return None;
        }
        if state.next_expiry.is_none_or(|next| now < next) {
            return Some(Vec::new());
        }
        let ends = state.present.iter().filter_map(|(identifier, presence)| {
            Some((presence.standing.as_ref()?.expires_at()?, *identifier))
        });
        let (expired, later): (Vec<_>, Vec<_>) = ends.partition(|(end, _)| *end <= now);
        state.next_expiry = later.into_iter().map(|(end, _)| end).min();
        Some(expired.into_iter().map(|(_, member)| member).collect())
    }

    pub(crate) fn link_count(&self) -> usize {
        self.state.lock().link_count
    }

    pub(crate) fn link_count_of(&self, identifier: &Identifier) -> usize {
        let state = self.state.lock();
        state
            .present
            .get(identifier)
            .map_or(0, |presence| presence.links.len())
    }

    pub(crate) fn identifiers(&self) -> Vec<Identifier> {
        self.state.lock().present.keys().copied().collect()
    }

    pub(crate) fn contains(&self, link: &Link) -> bool {
        link.peer().is_some_and(|peer| {
            self.state
                .lock()
                .present
                .get(&peer.identifier())
                .is_some_and(|presence| presence.links.contains(link))
        })
    }

    pub(crate) fn all_links(&self) -> Vec<Link> {
        self.state
            .lock()
            .present
            .values()
            .flat_map(|presence| presence.links.iter().cloned())
            .collect()
    }

    pub(crate) fn links(&self, identifier: &Identifier) -> Vec<Link> {
        self.state
            .lock()
            .present
            .get(identifier)
            .map(|presence| presence.links.clone())
            .unwrap_or_default()
    }

    pub(crate) fn ask(&self) -> Question {
        let mut state = self.state.lock();
        state.questions += 1;
        Question(state.questions)
    }

    pub(crate) fn answer(&self, identifier: &Identifier, question: Question, standing: Standing) {
        let mut state = self.state.lock();
        state.next_expiry = state
            .next_expiry
            .into_iter()
            .chain(standing.expires_at())
            .min();
        let presence = state.present.get_mut(identifier);
        if let Some(presence) = presence.filter(|presence| presence.answered < question) {
            (presence.standing, presence.answered) = (Some(standing), question);
        }
    }

    /// The member at the other end of `link` and its current attributes, or why it is none.
    pub(crate) fn judge(&self, link: &Link) -> Result<(Identifier, Arc<Attributes>), Denial> {
        let claims =
            MemberGate::claims(link).map_err(|reason| Denial::new(Cause::NoCredential, reason));
        let state = self.state.lock();
        let known = link.peer().and_then(|peer| {
            Some((
                peer,
                state.present.get(&peer.identifier())?.standing.as_ref()?,
            ))
        });
        let Some((peer, standing)) = known else {
            return Err(claims.err().unwrap_or_else(Denial::unavailable));
        };
        // A credential ends with the membership, which is then the deeper cause.
        let attributes = standing.attributes(self.clock.now())?;
        standing.confirm(&peer.history(), &*claims?)?;
        Ok((peer.identifier(), attributes))
    }

    pub(crate) fn leave(&self, identifier: &Identifier, link: &Link) {
        let mut state = self.state.lock();
        if let Some(presence) = state.present.get_mut(identifier) {
            presence.links.retain(|other| other != link);
            if presence.links.is_empty() {
                state.present.remove(identifier);
            }
            state.link_count -= 1;
        }
    }
}
