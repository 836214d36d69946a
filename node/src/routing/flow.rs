use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::outbox::Outbox;

/// Says when the sender of a message may send the next one. Await it.
///
/// The message itself has already been taken. A sender that awaits each flow adds at most one
/// message to a full queue.
#[must_use = "await a flow, or return it from the handler, to keep queues bounded"]
#[derive(Default)]
pub struct Flow(State);

#[derive(Default)]
enum State {
    #[default]
    Ready,
    Backlog {
        outbox: Arc<Outbox>,
        added: usize,
    },
    Wait(Pin<Box<dyn Future<Output = ()> + Send>>),
}

impl Flow {
    /// Go on at once.
    pub fn ready() -> Self {
        Self(State::Ready)
    }

    /// Go on when `work` is done.
    ///
    /// Returned from a handler, it holds up the whole TCP connection that the message came on, and
    /// it is dropped if that connection is closed first. Use a [`Worker`](super::Worker) for slow
    /// work on a connection that others share.
    pub fn wait(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(State::Wait(Box::pin(work)))
    }

    /// Whether awaiting would return at once.
    pub fn is_ready(&self) -> bool {
        matches!(self.0, State::Ready)
    }

    pub(crate) fn backlog(outbox: Arc<Outbox>, added: usize) -> Self {
        Self(State::Backlog { outbox, added })
    }

    /// The full queue that this flow waits for, and how many bytes the message added to it.
    pub(crate) fn full_queue(&self) -> Option<(&Arc<Outbox>, usize)> {
        match &self.0 {
            State::Backlog { outbox, added } => Some((outbox, *added)),
            _ => None,
        }
    }
}

impl Future for Flow {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if let State::Backlog { outbox, .. } = &self.0 {
            let outbox = outbox.clone();
            *self = Self::wait(async move { outbox.has_room().await });
        }
        match &mut self.0 {
            State::Wait(work) => work.as_mut().poll(context),
            _ => Poll::Ready(()),
        }
    }
}

impl fmt::Debug for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flow")
            .field("ready", &self.is_ready())
            .finish()
    }
}
