//! The messages that a sender has not finished with, and how each one ends.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::oneshot;

use super::numbered::Numbered;
use super::queue::{Debt, Queue};
use super::{ChannelId, Envelope, Outcome, Rules};
use crate::record::{Mode, Record};
use crate::{Order, Outgoing, SendError};

pub(super) struct Pending {
    pub(super) rules: Rules,
    /// The messages that wait for any receiver to be there.
    pub(super) unassigned: Queue,
    pub(super) to_wake: Vec<ChannelId>,
    messages: Numbered<Held>,
    next_number: u64,
}

struct Held {
    content: Arc<Outgoing>,
    mode: Mode,
    expires: Instant,
    /// How many shares it is still owed to.
    debts: u32,
    is_accepted: bool,
    failure: Option<Box<SendError>>,
    done: Option<oneshot::Sender<Outcome>>,
}

/// How a debt ends.
pub(super) enum Ending {
    Accepted,
    Replied(Envelope),
    Failed(SendError),
    /// The share has no receiver any more.
    Waived,
}

impl Pending {
    pub(super) fn new(rules: Rules) -> Self {
        Self {
            rules,
            unassigned: Queue::default(),
            to_wake: Vec::new(),
            messages: Numbered::default(),
            next_number: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.messages.len() == 0
    }

    /// Every message below this number has ended.
    pub(super) fn floor(&self) -> u64 {
        let first = self.messages.first();
        first.map_or(self.next_number, |(number, _)| number)
    }

    pub(super) fn add(
        &mut self,
        content: Arc<Outgoing>,
        mode: Mode,
        done: oneshot::Sender<Outcome>,
        now: Instant,
    ) {
        self.unassigned.insert(Debt {
            number: self.next_number,
            weight: content.weight(),
            attempts: 0,
            is_due: true,
        });
        let held = Held {
            content,
            mode,
            expires: now + self.rules.lifetime,
            debts: 1,
            is_accepted: false,
            failure: None,
            done: Some(done),
        };
        self.messages.insert(self.next_number, held);
        self.next_number += 1;
    }

    /// Takes the next unassigned message, which is from now on owed to this many shares.
    pub(super) fn assign(&mut self, shares: usize) -> Option<Debt> {
        let debt = self.unassigned.pop(Order::Fifo)?;
        if let Some(held) = self.messages.get_mut(debt.number) {
            held.debts = shares as u32;
        }
        Some(debt)
    }

    pub(super) fn contains(&self, number: u64) -> bool {
        self.messages.get(number).is_some()
    }

    /// The message as it is sent, unless its time is up.
    pub(super) fn record(&self, number: u64, now: Instant) -> Option<Record> {
        let held = self.messages.get(number)?;
        let left = held.expires.checked_duration_since(now)?;
        Some(Record::Message {
            number,
            mode: held.mode,
            // Rounded up, so that the receiver remembers it for as long as it may come again.
            millis_left: left.as_millis() as u32 + 1,
            content: held.content.clone(),
        })
    }

    /// A message ends with its last debt, except that a request ends with its first reply.
    pub(super) fn end(&mut self, debt: Debt, ending: Ending) {
        let Some(held) = self.messages.get_mut(debt.number) else {
            return;
        };
        match ending {
            Ending::Replied(reply) if held.mode == Mode::Reply => {
                held.is_accepted = true;
                held.finish(Ok(Some(Box::new(reply))));
            }
            // A receiver repeats its reply to any message that has the id of an earlier request.
            Ending::Accepted | Ending::Replied(_) => held.is_accepted = true,
            Ending::Failed(error) if held.is_open() => held.failure = Some(Box::new(error)),
            Ending::Failed(_) | Ending::Waived => {}
        }
        held.debts -= 1;
        if held.debts > 0 {
            return;
        }
        if held.is_open() && !held.is_accepted {
            // Nobody has taken it, so it is as if there had never been a receiver.
            (held.debts, held.failure) = (1, None);
            self.unassigned.insert(debt);
        } else if let Some(mut held) = self.messages.remove(debt.number) {
            let failure = held.failure.take();
            held.finish(failure.map_or(Ok(None), |error| Err(*error)));
        }
    }

    /// Fails the messages whose lifetime is over. They are the oldest, since all have the same.
    pub(super) fn expire(&mut self, now: Instant, trouble: Option<&str>) {
        while let Some((number, held)) = self.messages.first()
            && held.expires <= now
            && let Some(mut held) = self.messages.remove(number)
        {
            let error = match held.failure.take() {
                Some(failure) => *failure,
                None if self.unassigned.oldest() == Some(number) => SendError::NoReceiver {
                    trouble: trouble.map(str::to_owned),
                },
                None => SendError::Expired,
            };
            held.finish(Err(error));
            self.unassigned.drop_below(number + 1);
        }
    }
}

impl Held {
    /// Whether no failure is certain yet. A lost receiver is one only if another has the message.
    fn is_open(&self) -> bool {
        matches!(
            self.failure.as_deref(),
            None | Some(SendError::ReceiverLost(_))
        )
    }

    fn finish(&mut self, outcome: Outcome) {
        if let Some(done) = self.done.take() {
            // The caller need not wait for it.
            let _ = done.send(outcome);
        }
    }
}
