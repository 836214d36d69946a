//! The members that are connected, each with its standing as last read from the store.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use strop_node::Clock;
use strop_node::identity::{Attributes, Identifier};
use strop_node::relay::MemberGate;
use strop_node::routing::{Link, Reason, ReasonKind};

use crate::standing::Standing;

#[derive(Debug)]
pub(crate) struct Roster {
    clock: Clock,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    present: HashMap<Identifier, Presence>,
    questions: u64,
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

    /// Lists `link` until it closes. From here on, a change to the member finds it.
    pub(crate) fn enter(self: &Arc<Self>, identifier: Identifier, link: &Link) {
        let mut state = self.state.lock();
        let answered = Question(state.questions);
        let presence = state.present.entry(identifier).or_insert_with(|| Presence {
            links: Vec::with_capacity(1),
            standing: None,
            answered,
        });
        presence.links.push(link.clone());
        drop(state);

        let (roster, closed) = (self.clone(), link.clone());
        link.on_close(move || roster.leave(&identifier, &closed));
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
        if let Some(presence) = self
            .state
            .lock()
            .present
            .get_mut(identifier)
            .filter(|presence| presence.answered < question)
        {
            (presence.standing, presence.answered) = (Some(standing), question);
        }
    }

    /// The current attributes of the member at the other end of `link`, or why it is none.
    pub(crate) fn attributes(&self, link: &Link) -> Result<Arc<Attributes>, Reason> {
        let claims = MemberGate::claims(link)?;
        let state = self.state.lock();
        let known = link.peer().and_then(|peer| {
            Some((
                peer,
                state.present.get(&peer.identifier())?.standing.as_ref()?,
            ))
        });
        let (peer, standing) = known.ok_or_else(|| {
            Reason::new(
                ReasonKind::Unavailable,
                "the member has not been looked up yet",
            )
        })?;
        standing.attributes(&peer.history(), &claims, self.clock.now())
    }

    fn leave(&self, identifier: &Identifier, link: &Link) {
        let mut state = self.state.lock();
        if let Some(presence) = state.present.get_mut(identifier) {
            presence.links.retain(|other| other != link);
            if presence.links.is_empty() {
                state.present.remove(identifier);
            }
        }
    }
}
