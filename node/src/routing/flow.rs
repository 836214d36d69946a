use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

/// A future behind a pointer, as traits that are used through `dyn` return them.
pub type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Says when the sender of a message may send the next one. Await it.
///
/// The message itself has already been taken. A sender that awaits each flow adds at most one
/// message to a full queue.
#[must_use = "await a flow, or return it from the handler, to keep queues bounded"]
#[derive(Default)]
pub struct Flow {
    backlog: Option<Backlog>,
    /// Without it, the flow waits for room in the backlog's queue.
    wait: Option<BoxFuture<()>>,
}

impl Flow {
    /// Go on at once.
    pub fn ready() -> Self {
        Self::default()
    }

    /// Go on when `work` is done.
    ///
    /// Returned from a handler, it holds up the whole TCP connection that the message came on, and
    /// it is dropped if that connection is closed first. Use a [`Worker`](super::Worker) for slow
    /// work on a connection that others share.
    pub fn wait(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self {
            backlog: None,
            wait: Some(Box::pin(work)),
        }
    }

    /// Whether awaiting would return at once.
    pub fn is_ready(&self) -> bool {
        self.backlog.is_none() && self.wait.is_none()
    }

    pub(crate) fn behind(queue: Arc<dyn Queue>, added: usize) -> Self {
        Self {
            backlog: Some(Backlog { queue, added }),
            wait: None,
        }
    }

    /// The full queue that this flow waits for.
    pub(crate) fn backlog(&self) -> Option<&Backlog> {
        self.backlog.as_ref()
    }

    /// Also goes on when `way_out` is done.
    pub(crate) fn or(self, way_out: impl Future<Output = ()> + Send + 'static) -> Self {
        let backlog = self.backlog.clone();
        let either = async move {
            tokio::select! {
                () = self => {}
                () = way_out => {}
            }
        };
        Self {
            backlog,
            ..Self::wait(either)
        }
    }
}

impl Future for Flow {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { backlog, wait } = self.get_mut();
        if let (Some(backlog), None) = (&backlog, &wait) {
            *wait = Some(backlog.queue.clone().has_room());
        }
        wait.as_mut()
            .map_or(Poll::Ready(()), |work| work.as_mut().poll(context))
    }
}

impl fmt::Debug for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Flow")
            .field("ready", &self.is_ready())
            .finish()
    }
}

#[derive(Clone)]
pub(crate) struct Backlog {
    pub(crate) queue: Arc<dyn Queue>,
    /// How many bytes the message added to it.
    pub(crate) added: usize,
}

impl Backlog {
    /// Returns when a whole `patience` has passed in which the queue did not move.
    pub(crate) async fn stalled(&self, patience: Duration) {
        const LOOKS: u32 = 5;
        // A look costs system calls, and nearly every wait is over before the first.
        tokio::time::sleep(patience / 100).await;
        let (mut before, mut in_vain) = (self.queue.progress(), 0);
        while in_vain < LOOKS {
            tokio::time::sleep(patience / LOOKS).await;
            let now = self.queue.progress();
            in_vain = if now == before { in_vain + 1 } else { 0 };
            before = now;
        }
    }
}

/// Where messages wait for a receiver.
pub(crate) trait Queue: Send + Sync {
    /// Done when senders may go on, or when the queue takes no more.
    fn has_room(self: Arc<Self>) -> BoxFuture<()>;

    /// A number that changes whenever the receiver takes something. It is too slow for the data path.
    fn progress(&self) -> u64;
}
