use std::time::Duration;

use strop_node::identity::Attributes;
use strop_node::member::Member;

use crate::intent::{self, Role};
use crate::machine::{MAX_IN_FLIGHT, Rules};
use crate::{Allow, Audience, Discovery, Receiver, Sender, SubjectError};

const MAX_NAME_BYTES: usize = 1024;
pub(crate) const MAX_GROUP_BYTES: usize = 128;
const MIN_SECRET_BYTES: usize = 16;
const LONGEST: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// A subject's name, and how this node treats it.
///
/// The two ends must agree on the name and the [audience](Self::audience). Each has the rest for itself.
#[derive(Clone, Debug)]
#[must_use]
pub struct Subject {
    pub(crate) name: String,
    pub(crate) allow: Allow,
    pub(crate) audience: Audience,
    pub(crate) attributes: Attributes,
    pub(crate) group: Option<String>,
    pub(crate) intent_lifetime: Duration,
    pub(crate) refresh: Duration,
    pub(crate) ack: Ack,
    pub(crate) rules: Rules,
}

/// When a message counts as delivered to a receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ack {
    /// When it is written to the receiver's channel. It is never sent again.
    None,
    /// When it is in the receiver's memory.
    Node,
    /// When the receiver's handler [acknowledges](crate::Message::ack) it.
    Handler,
}

/// Which waiting message is sent next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// The oldest.
    Fifo,
    /// The newest.
    Lifo,
}

/// What a full queue does with one more message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// It fails the new one.
    Reject,
    /// It fails its oldest.
    Purge,
}

impl Subject {
    /// A public subject, with the peers that `allow` admits.
    pub fn new(name: impl Into<String>, allow: Allow) -> Self {
        Self {
            name: name.into(),
            allow,
            audience: Audience::Public,
            attributes: Attributes::new(),
            group: None,
            intent_lifetime: Duration::from_secs(30),
            refresh: Duration::from_secs(20),
            ack: Ack::Handler,
            rules: Rules::default(),
        }
    }

    /// Among whom it is matched.
    pub fn audience(self, audience: Audience) -> Self {
        Self { audience, ..self }
    }

    /// Adds an attribute to this node's intent. Admitted peers see it, and so does the server.
    pub fn attribute(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.attributes.insert(name.into(), value.into());
        self
    }

    /// How long the intent lasts, and how often it is announced again. Default: 30 s and 20 s.
    pub fn intent(mut self, lifetime: Duration, refresh: Duration) -> Self {
        (self.intent_lifetime, self.refresh) = (lifetime, refresh);
        self
    }

    /// How many messages one receiver may have from one sender that it is not done with. The lower
    /// of the two ends' values holds. Default: 1,024. Set 1 for long jobs.
    pub fn in_flight(mut self, messages: u32) -> Self {
        self.rules.in_flight = messages;
        self
    }

    /// For a receiver: shares the messages with the others of this group. By default it shares them
    /// with the other receivers of its identity.
    pub fn group(mut self, name: impl Into<String>) -> Self {
        self.group = Some(name.into());
        self
    }

    /// For a receiver: whether a message that comes again is kept from the handler. Default: yes.
    pub fn once_only(mut self, once_only: bool) -> Self {
        self.rules.once_only = once_only;
        self
    }

    /// For a sender: when a message counts as delivered. Default: [`Ack::Handler`].
    pub fn ack(self, ack: Ack) -> Self {
        Self { ack, ..self }
    }

    /// For a sender: how often a message is sent again that a receiver dropped, sat on or was lost
    /// with. Default: 5.
    pub fn retries(mut self, retries: u8) -> Self {
        self.rules.retries = retries;
        self
    }

    /// For a sender: how long after it is given a message may still be delivered. Default: 30 s.
    pub fn lifetime(mut self, lifetime: Duration) -> Self {
        self.rules.lifetime = lifetime;
        self
    }

    /// For a sender: how long it waits for a lost receiver to come back, and for a silent one before
    /// its messages go to another of its group. Default: 10 s.
    pub fn patience(mut self, patience: Duration) -> Self {
        self.rules.patience = patience;
        self
    }

    /// For a sender: how many messages may wait for a receiver, beside those in flight. Default:
    /// 8,192, first in first out, rejecting. A queue is also full at 32 MiB.
    pub fn queue(mut self, capacity: usize, order: Order, when_full: WhenFull) -> Self {
        let rules = &mut self.rules;
        (rules.capacity, rules.order, rules.when_full) = (capacity, order, when_full);
        self
    }

    /// Starts to look for receivers. Messages can be given at once.
    pub fn sender(&self, member: &Member) -> Result<Sender, SubjectError> {
        self.check(Role::Send)?;
        Ok(Sender::start(member, self))
    }

    /// Starts to receive.
    pub fn receiver(&self, member: &Member) -> Result<Receiver, SubjectError> {
        self.check(Role::Receive)?;
        Ok(Receiver::start(member, self))
    }

    /// Starts to meet the others who do this, on a [virtual](Audience::Virtual) subject.
    pub fn discover(&self, member: &Member) -> Result<Discovery, SubjectError> {
        self.check(Role::Discover)?;
        Ok(Discovery::start(member, self))
    }

    /// Finds what [`sender`](Self::sender) and the others would refuse, before there is a member.
    pub fn validate(&self) -> Result<(), SubjectError> {
        let fits = |text: &String, most| (1..=most).contains(&text.len());
        let is_span = |span| (Duration::from_millis(1)..=LONGEST).contains(&span);
        let rules = &self.rules;
        let conditions = [
            (
                fits(&self.name, MAX_NAME_BYTES),
                "a subject's name is 1 to 1,024 bytes",
            ),
            (
                self.group.iter().all(|name| fits(name, MAX_GROUP_BYTES)),
                "a group's name is 1 to 128 bytes",
            ),
            (
                !matches!(&self.audience, Audience::Private(secret) if secret.len() < MIN_SECRET_BYTES),
                "a private subject's secret needs at least 16 bytes; make one with `openssl rand -hex 32`",
            ),
            (
                (1..=MAX_IN_FLIGHT).contains(&rules.in_flight),
                "1 to 65,536 messages can be in flight",
            ),
            (rules.capacity > 0, "a queue holds at least one message"),
            (
                is_span(rules.lifetime) && is_span(rules.patience),
                "a message's lifetime and a sender's patience are more than zero and at most 7 days",
            ),
            (
                (Duration::from_millis(100)..self.intent_lifetime).contains(&self.refresh),
                "an intent's refresh is at least 0.1 s, and shorter than its lifetime",
            ),
        ];
        intent::check(&self.attributes, self.intent_lifetime)?;
        let broken = conditions.into_iter().find(|(holds, _)| !holds);
        broken.map_or(Ok(()), |(_, rule)| Err(SubjectError(rule)))
    }

    fn check(&self, role: Role) -> Result<(), SubjectError> {
        match (self.audience == Audience::Virtual, role == Role::Discover) {
            (true, false) => Err(SubjectError("a virtual subject carries no messages")),
            (false, true) => Err(SubjectError("discovery needs a virtual subject")),
            _ => self.validate(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_that_cannot_work_are_named() {
        let subject = || Subject::new("orders", Allow::members());
        let seconds = Duration::from_secs;
        assert_eq!(subject().check(Role::Send), Ok(()));
        for (subject, words) in [
            (Subject::new("", Allow::members()), "subject's name"),
            (subject().group(""), "group's name"),
            (subject().audience(Audience::Private(vec![0; 15])), "secret"),
            (subject().audience(Audience::Virtual), "no messages"),
            (subject().in_flight(0), "in flight"),
            (subject().queue(0, Order::Fifo, WhenFull::Purge), "queue"),
            (subject().lifetime(Duration::MAX), "7 days"),
            (subject().patience(Duration::ZERO), "patience"),
            (subject().intent(seconds(5), seconds(5)), "refresh"),
            (subject().intent(seconds(3601), seconds(5)), "an hour"),
            (subject().attribute("a", "b".repeat(2048)), "2 KiB"),
        ] {
            let error = subject.check(Role::Send).unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        }
    }
}
