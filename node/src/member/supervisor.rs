//! Keeping a link up: the loop that relays and inlets share.

use std::sync::Arc;

use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep};

use super::backoff::Backoff;
use super::{Member, liveness};
use crate::Error;
use crate::routing::{Link, OwnedLink, ReasonKind};
use crate::task::Task;

/// The state of a relay or an inlet.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The first attempt is under way.
    Connecting,
    /// It works, over this link.
    Connected(Link),
    /// It does not work, for this reason in plain words, and is being tried again.
    Disconnected(String),
}

/// Follows the [`Status`] of a relay or an inlet.
#[derive(Debug, Clone)]
pub struct StatusWatch(watch::Receiver<Status>);

impl StatusWatch {
    /// The status now.
    pub fn current(&self) -> Status {
        self.0.borrow().clone()
    }

    /// Waits for a status that passes `test`. `None` if the relay or inlet is dropped first.
    pub async fn wait_for(&mut self, test: impl FnMut(&Status) -> bool) -> Option<Status> {
        self.0
            .wait_for(test)
            .await
            .ok()
            .map(|status| status.clone())
    }

    /// Waits for a working link. `None` if the relay or inlet is dropped first.
    pub async fn connected(&mut self) -> Option<Link> {
        match self
            .wait_for(|status| matches!(status, Status::Connected(link) if !link.is_closed()))
            .await?
        {
            Status::Connected(link) => Some(link),
            _ => None,
        }
    }
}

/// Calls `connect` again whenever it fails or its link ends. A signal on `hurry` cuts a pause short.
pub(super) fn spawn<F>(
    member: &Member,
    name: String,
    hurry: Arc<Notify>,
    connect: impl Fn() -> F + Send + 'static,
) -> (StatusWatch, Task)
where
    F: Future<Output = Result<OwnedLink, Error>> + Send,
{
    let (status, watch) = watch::channel(Status::Connecting);
    let member = member.clone();
    let task = Task::spawn(async move {
        let mut backoff = Backoff::new(Instant::now());
        loop {
            let error = match connect().await {
                Ok(link) => {
                    tracing::info!("{name} is connected");
                    status.send_replace(Status::Connected(link.clone()));
                    let since = Instant::now();
                    let error = liveness::watch(&link).await;
                    backoff.connection_ended(since.elapsed(), Instant::now());
                    error
                }
                Err(error) => error,
            };
            let why = diagnose(&member, error).await;
            if *status.borrow() != Status::Disconnected(why.clone()) {
                tracing::warn!("{name} is not connected: {why}");
                status.send_replace(Status::Disconnected(why));
            }
            let pause = backoff.next_pause(Instant::now());
            let hurried = async {
                sleep(pause / 8).await;
                hurry.notified().await;
            };
            tokio::select! {
                () = sleep(pause) => {}
                () = hurried => {}
            }
        }
    });
    (StatusWatch(watch), task)
}

/// A refusal may come from an outdated credential. If no new one is to be had, that is the deeper cause.
async fn diagnose(member: &Member, error: Error) -> String {
    if matches!(&error, Error::Refused(reason) if reason.kind() == ReasonKind::Credential)
        && let Err(deeper) = member.0.membership.renew().await
    {
        return deeper.to_string();
    }
    error.to_string()
}
