use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use strop_node::routing::{Reason, ReasonKind};

use crate::machine::{Envelope, Inbound};
use crate::party::Party;
use crate::record::{Mode, Verdict};
use crate::{Outgoing, Peer, SendError, Value};

/// A message that has come, or a reply.
///
/// End each with [`ack`](Self::ack), [`reject`](Self::reject) or [`reply`](Self::reply). If its
/// sender waits for the handler, one that is dropped without any of them is given back, and retried.
#[must_use = "a message that is dropped unacknowledged is delivered again"]
pub struct Message {
    envelope: Envelope,
    /// Set while the sender waits for the handler.
    awaited_by: Option<Arc<Party<Inbound>>>,
}

impl Message {
    pub(crate) fn new(envelope: Envelope, awaited_by: Option<Arc<Party<Inbound>>>) -> Self {
        Self {
            envelope,
            awaited_by,
        }
    }

    /// Who sent it, as its channel proved.
    pub fn sender(&self) -> &Peer {
        &self.envelope.from
    }

    /// The id that the sender [gave](Outgoing::with_id), or a generated one. A retry keeps it.
    pub fn id(&self) -> String {
        let Envelope { from, number, .. } = &self.envelope;
        let given = self.envelope.content.id.clone();
        given.unwrap_or_else(|| format!("{:016x}-{number}", from.instance))
    }

    /// When it was given to the sender, by the sender's clock, to the millisecond.
    pub fn sent_at(&self) -> SystemTime {
        self.envelope.content.sent_at()
    }

    /// Its attributes.
    pub fn attributes(&self) -> &BTreeMap<String, Value> {
        &self.envelope.content.attributes
    }

    /// Its body.
    pub fn body(&self) -> &[u8] {
        &self.envelope.content.body
    }

    /// Its body, if that is UTF-8.
    pub fn text(&self) -> Option<&str> {
        std::str::from_utf8(self.body()).ok()
    }

    /// Whether it is a [request](crate::Sender::request).
    pub fn is_request(&self) -> bool {
        self.envelope.mode == Mode::Reply
    }

    /// Says that it has been handled.
    pub fn ack(mut self) {
        self.settle(Verdict::Handled);
    }

    /// Refuses it for good. A sender that waits for the handler gets up to 500 characters of `reason`.
    pub fn reject(mut self, reason: &str) {
        self.settle(Verdict::Rejected(tidy(reason)));
    }

    /// Acknowledges it, and answers it if it is a request. A reply over a limit rejects it instead.
    pub fn reply(mut self, reply: impl Into<Outgoing>) -> Result<(), SendError> {
        let reply = reply.into().stamped(Instant::now());
        let outcome = reply
            .as_ref()
            .map(drop)
            .map_err(|why| SendError::Invalid(why));
        self.settle(match reply {
            _ if !self.is_request() => Verdict::Handled,
            Ok(reply) => Verdict::Replied(Arc::new(reply)),
            Err(why) => Verdict::Rejected(format!("its reply cannot be sent: {why}")),
        });
        outcome
    }

    fn settle(&mut self, verdict: Verdict) {
        if let Some(party) = self.awaited_by.take() {
            party.with(|inbound| inbound.settle(&self.envelope, verdict));
        }
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        self.settle(Verdict::Released);
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("sender", &self.sender().identifier)
            .field("id", &self.id())
            .field("bytes", &self.body().len())
            .finish()
    }
}

/// Short, and fit for a terminal.
pub(crate) fn tidy(reason: &str) -> String {
    Reason::new(ReasonKind::Other, reason).to_string()
}
