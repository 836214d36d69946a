use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use strop_node::member::{Member, StatusWatch};
use tokio::sync::oneshot;
use tokio::task::coop;

use crate::intent::Role;
use crate::machine::{Outbound, Outcome};
use crate::party::Running;
use crate::record::Mode;
use crate::{Ack, Message, Outgoing, Peers, SendError, Subject};

/// Sends messages to a subject. Once it is dropped, it finishes those that it has and then stops.
#[derive(Debug)]
#[must_use = "the sender stops when this is dropped"]
pub struct Sender {
    running: Running<Outbound>,
    mode: Mode,
}

impl Sender {
    pub(crate) fn start(member: &Member, subject: &Subject) -> Self {
        Self {
            running: Running::start(member, subject, Role::Send, Outbound::new(subject.rules)),
            mode: match subject.ack {
                Ack::None => Mode::Nothing,
                Ack::Node => Mode::Arrival,
                Ack::Handler => Mode::Handler,
            },
        }
    }

    /// Queues a message for every receiver, or one of each group. It goes whether or not the result
    /// is awaited, so many can be under way.
    pub fn send(&self, message: impl Into<Outgoing>) -> Delivery {
        Delivery(self.push(message.into(), self.mode))
    }

    /// Sends a message whose handlers may answer, and gives the first reply.
    pub fn request<M: Into<Outgoing>>(
        &self,
        message: M,
    ) -> impl Future<Output = Result<Message, SendError>> + Send + use<M> {
        let outcome = self.push(message.into(), Mode::Reply);
        async move {
            let reply = outcome.await.unwrap_or(Err(SendError::Stopped))?;
            Ok(Message::new(*reply.ok_or(SendError::NoReply)?, None))
        }
    }

    /// Waits until the queue has room. Call it before each message to go at the receivers' pace.
    pub async fn ready(&self) {
        self.running.party.until_room().await;
    }

    /// The receivers that a message would go to now.
    pub fn receivers(&self) -> Peers {
        self.running.peers()
    }

    /// Whether its intent is announced, and why not.
    pub fn status(&self) -> StatusWatch {
        self.running.status()
    }

    /// Waits until each message has been delivered or has failed, and the last bytes have left.
    pub async fn close(self) {
        self.running.close().await;
    }

    fn push(&self, message: Outgoing, mode: Mode) -> oneshot::Receiver<Outcome> {
        let ((done, outcome), now) = (oneshot::channel(), Instant::now());
        match message.stamped(now).map(Arc::new) {
            Ok(content) => {
                let party = &self.running.party;
                party.with(|outbound| outbound.push(content, mode, done, now));
            }
            Err(why) => drop(done.send(Err(SendError::Invalid(why)))),
        }
        outcome
    }
}

/// Ends when a message is delivered as [asked](Subject::ack), or with the reason why it is not.
#[derive(Debug)]
#[must_use = "only this tells whether the message was delivered"]
pub struct Delivery(oneshot::Receiver<Outcome>);

impl Future for Delivery {
    type Output = Result<(), SendError>;

    /// A success spends none of the task's budget. Otherwise Tokio would interrupt a busy sender every
    /// 128 messages, and no frame would hold more. The queue ends its turn instead. A failure can
    /// come at once and without end, so that does spend.
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let budget = ready!(coop::poll_proceed(context));
        let outcome = ready!(Pin::new(&mut coop::unconstrained(&mut self.0)).poll(context));
        let outcome = outcome.unwrap_or(Err(SendError::Stopped));
        if outcome.is_err() {
            budget.made_progress();
        }
        Poll::Ready(outcome.map(drop))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_failures_make_a_sender_give_way() {
        for outcome in [Ok(()), Err(SendError::QueueFull)] {
            let other_task = tokio::spawn(async {});
            for _ in 0..1000 {
                let (done, delivery) = oneshot::channel();
                done.send(outcome.clone().map(|()| None)).unwrap();
                assert_eq!(Delivery(delivery).await, outcome);
            }
            assert_eq!(other_task.is_finished(), outcome.is_err());
        }
    }
}
