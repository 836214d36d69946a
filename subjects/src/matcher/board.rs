//! The intents at this server.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::routing::{Address, Reason, ReasonKind};
use tokio::sync::{Notify, watch};
use tokio::time::Instant;

use super::{Intent, Role};
use crate::SubjectHash;
use crate::intent::{Listener, MAX_LISTENERS};

/// So that no member can take all the places of a subject.
const MAX_LISTENERS_PER_MEMBER: usize = 64;

#[derive(Default)]
pub(super) struct Board {
    intents: BTreeMap<String, Entry>,
    by_link: HashMap<Address, String>,
    pub(super) topics: HashMap<SubjectHash, Topic>,
}

struct Entry {
    intent: Intent,
    deadline: watch::Sender<Instant>,
}

/// A subject that has intents here, or has just lost its last.
#[derive(Default)]
pub(super) struct Topic {
    pub(super) intents: usize,
    /// By the id of their intents.
    pub(super) listeners: HashMap<String, (Timestamp, Listener)>,
    /// Whether the other servers have yet to hear of a change to those.
    pub(super) has_news: bool,
    /// Asks for a round, in which the listeners are gathered from every server.
    pub(super) wake: Arc<Notify>,
    pub(super) rounds_begun: u64,
    pub(super) rounds_done: watch::Sender<u64>,
    pub(super) matches: watch::Sender<Arc<[Listener]>>,
}

/// What is needed to attend to a new intent.
pub(super) struct Entered {
    pub(super) subject: SubjectHash,
    pub(super) role: Role,
    pub(super) listener: Option<Listener>,
    /// It closes when the intent is removed.
    pub(super) deadline: watch::Receiver<Instant>,
    /// The first round that begins after it was entered.
    pub(super) round: u64,
    pub(super) rounds_done: watch::Receiver<u64>,
    pub(super) matches: watch::Receiver<Arc<[Listener]>>,
    /// Set if the topic is new, and so needs someone to do its rounds.
    pub(super) new_topic: Option<Arc<Notify>>,
}

impl Board {
    /// Enters the intent of a link, or renews it.
    pub(super) fn enter(
        &mut self,
        link: &Address,
        intent: Intent,
        lifetime: Duration,
    ) -> Result<Option<Entered>, Reason> {
        let deadline = Instant::now() + lifetime;
        if self.by_link.contains_key(link) {
            let entry = self.intents.get_mut(&intent.id);
            let entry = entry.filter(|entry| entry.intent.role == intent.role);
            let entry = entry.ok_or_else(one_intent)?;
            entry.intent.expires_at = intent.expires_at;
            entry.deadline.send_replace(deadline);
            return Ok(None);
        }

        let is_new = !self.topics.contains_key(&intent.subject);
        let topic = self.topics.entry(intent.subject).or_default();
        let member = intent.member;
        let listener = (intent.relay.clone()).map(|relay| Listener { relay, member });
        if let Some(listener) = listener.clone() {
            let own = topic.listeners.values();
            let own = own.filter(|(_, other)| other.member == member);
            if own.count() >= MAX_LISTENERS_PER_MEMBER {
                return Err(Reason::new(
                    ReasonKind::Limit,
                    "a member has at most 64 receivers of one subject",
                ));
            }
            if topic.listeners.len() >= MAX_LISTENERS {
                return Err(too_many_listeners());
            }
            (topic.listeners).insert(intent.id.clone(), (intent.since, listener));
            topic.has_news = true;
        }
        topic.intents += 1;
        topic.wake.notify_one();

        let deadline = watch::Sender::new(deadline);
        let entered = Entered {
            subject: intent.subject,
            role: intent.role,
            listener,
            deadline: deadline.subscribe(),
            round: topic.rounds_begun + 1,
            rounds_done: topic.rounds_done.subscribe(),
            matches: topic.matches.subscribe(),
            new_topic: is_new.then(|| topic.wake.clone()),
        };
        self.by_link.insert(link.clone(), intent.id.clone());
        (self.intents).insert(intent.id.clone(), Entry { intent, deadline });
        Ok(Some(entered))
    }

    pub(super) fn remove(&mut self, link: &Address) {
        if let Some(id) = self.by_link.remove(link)
            && let Some(Entry { intent, .. }) = self.intents.remove(&id)
            && let Some(topic) = self.topics.get_mut(&intent.subject)
        {
            topic.intents -= 1;
            topic.has_news |= topic.listeners.remove(&id).is_some();
            if topic.has_news || topic.intents == 0 {
                topic.wake.notify_one();
            }
        }
    }

    /// The first `count` intents after the id `after`.
    pub(super) fn list(&self, only: Option<SubjectHash>, after: &str, count: usize) -> Vec<Intent> {
        let subject = only.map(|hash| hash.to_string()).unwrap_or_default();
        let start = Bound::Excluded(after.max(&subject));
        let entries = self.intents.range::<str, _>((start, Bound::Unbounded));
        let entries = entries.take_while(|(id, _)| id.starts_with(&subject));
        let intents = entries.map(|(_, entry)| entry.intent.clone());
        intents.take(count).collect()
    }
}

pub(super) fn one_intent() -> Reason {
    Reason::new(ReasonKind::Limit, "a connection has one intent")
}

pub(super) fn too_many_listeners() -> Reason {
    Reason::new(ReasonKind::Limit, "a subject has at most 1,000 receivers")
}

#[cfg(test)]
mod tests {
    use strop_node::identity::{Attributes, Identifier};

    use super::*;
    use crate::audience::AudienceKind;

    #[test]
    fn a_subject_has_a_limited_number_of_receivers_and_so_has_a_member() {
        let enter = |board: &mut Board, link: usize, member: usize| {
            let intent = Intent {
                id: link.to_string(),
                subject: SubjectHash::of_public("project", "news"),
                role: Role::Receive,
                audience: AudienceKind::Public,
                member: Identifier::from_bytes([member as u8; 32]),
                attributes: Attributes::new(),
                relay: Some(link.to_string()),
                server: String::new(),
                since: Timestamp::from_unix(0),
                expires_at: Timestamp::from_unix(30),
            };
            let entered = board.enter(&link.to_string().into(), intent, Duration::from_secs(30));
            entered.err().map(|reason| reason.to_string())
        };
        let mut board = Board::default();
        for link in 0..1000 {
            assert_eq!(enter(&mut board, link, link / 64), None);
        }
        assert!(enter(&mut board, 1000, 0).unwrap().contains("at most 64"));
        assert!(enter(&mut board, 1000, 99).unwrap().contains("1,000"));
        board.remove(&"0".into());
        assert_eq!(enter(&mut board, 1000, 0), None);
    }
}
