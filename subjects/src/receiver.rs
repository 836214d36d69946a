use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Instant;

use futures_util::{Stream, StreamExt};
use strop_node::member::{Member, StatusWatch};

use crate::intent::Role;
use crate::machine::{Inbound, Machine};
use crate::party::Running;
use crate::{Message, Peers, Subject};

/// The messages of a subject, as a [`Stream`] without end.
///
/// When it is dropped, the messages that await its handler go back to the senders. Others that it
/// still holds are lost, unless [`close`](Self::close) hands them over.
#[derive(Debug)]
#[must_use = "the receiver stops when this is dropped"]
pub struct Receiver(Running<Inbound>);

impl Receiver {
    pub(crate) fn start(member: &Member, subject: &Subject) -> Self {
        let inbound = Inbound::new(subject.rules.once_only);
        Self(Running::start(member, subject, Role::Receive, inbound))
    }

    /// The next message. Giving up the wait loses none.
    pub async fn recv(&mut self) -> Option<Message> {
        self.next().await
    }

    /// The senders that it has a channel with.
    pub fn senders(&self) -> Peers {
        self.0.peers()
    }

    /// Whether its intent is announced, and why not. A sender that starts after it is connected finds it.
    pub fn status(&self) -> StatusWatch {
        self.0.status()
    }

    /// Stops, and waits until the senders have the acknowledgements.
    ///
    /// Returns the messages that were not yet taken and that no sender will send again: those
    /// with [`Ack::None`](crate::Ack::None) or [`Ack::Node`](crate::Ack::Node).
    pub async fn close(self) -> Vec<Message> {
        let rest = self.0.party.with(|inbound| {
            inbound.stop();
            std::iter::from_fn(|| inbound.take(Instant::now()))
                .map(|envelope| Message::new(envelope, None))
                .collect()
        });
        self.0.close().await;
        rest
    }
}

impl Stream for Receiver {
    type Item = Message;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Message>> {
        let (party, now) = (&self.0.party, Instant::now());
        party
            .poll(context, |inbound| inbound.take(now))
            .map(|envelope| {
                let awaited_by = envelope.mode.awaits_handler().then(|| party.clone());
                Some(Message::new(envelope, awaited_by))
            })
    }
}
