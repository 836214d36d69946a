//! Keeping a link up: the loop that relays and inlets share.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::backoff::Backoff;
use super::{Member, liveness};
use crate::Error;
use crate::routing::{Link, OwnedLink, ReasonKind};
use crate::task::Task;

const USE_CHECK: Duration = Duration::from_millis(100);
const MAX_RETIRED: usize = 32;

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
    connect: impl Fn() -> F + Send + Sync + 'static,
) -> (StatusWatch, Task)
where
    F: Future<Output = Result<OwnedLink, Error>> + Send + 'static,
{
    let (status, watch) = watch::channel(Status::Connecting);
    let member = member.clone();
    let supervisor = Supervisor {
        member,
        name,
        status,
        hurry,
    };
    (StatusWatch(watch), Task::spawn(supervisor.run(connect)))
}

struct Supervisor {
    member: Member,
    name: String,
    status: watch::Sender<Status>,
    hurry: Arc<Notify>,
}

impl Supervisor {
    async fn run<F>(self, connect: impl Fn() -> F + Sync)
    where
        F: Future<Output = Result<OwnedLink, Error>> + Send,
    {
        let (mut backoff, mut retired) = (Backoff::new(Instant::now()), JoinSet::new());
        loop {
            let error = match connect().await {
                Ok(link) => {
                    tracing::info!("{} is connected", self.name);
                    let since = Instant::now();
                    let error = self.keep(link, &connect, &mut retired).await;
                    backoff.connection_ended(since.elapsed(), Instant::now());
                    error
                }
                Err(error) => error,
            };
            let why = diagnose(&self.member, error).await;
            if *self.status.borrow() != Status::Disconnected(why.clone()) {
                tracing::warn!("{} is not connected: {why}", self.name);
                self.status.send_replace(Status::Disconnected(why));
            }
            let pause = backoff.next_pause(Instant::now());
            let hurried = async {
                sleep(pause / 8).await;
                self.hurry.notified().await;
            };
            tokio::select! {
                () = sleep(pause) => {}
                () = hurried => {}
            }
        }
    }

    /// Serves over `link`, and over its successors when asked to move, until one of them fails.
    async fn keep<F>(
        &self,
        mut link: OwnedLink,
        connect: &(impl Fn() -> F + Sync),
        retired: &mut JoinSet<()>,
    ) -> Error
    where
        F: Future<Output = Result<OwnedLink, Error>> + Send,
    {
        let mut backoff = Backoff::new(Instant::now());
        loop {
            self.status.send_replace(Status::Connected(link.clone()));
            let since = Instant::now();
            let successor = async {
                link.asked_to_move().await;
                backoff.connection_ended(since.elapsed(), Instant::now());
                loop {
                    sleep(backoff.next_pause(Instant::now())).await;
                    match connect().await {
                        Ok(successor) => return successor,
                        Err(error) => tracing::debug!("{} cannot move yet: {error}", self.name),
                    }
                }
            };
            let successor = tokio::select! {
                error = liveness::watch(&link) => return error,
                successor = successor => successor,
            };
            tracing::info!("{} has moved to a new connection", self.name);
            while retired.try_join_next().is_some() {}
            // Whoever asks for moves without end must not make this node hoard connections.
            if retired.len() < MAX_RETIRED {
                retired.spawn(wind_down(link));
            }
            link = successor;
        }
    }
}

/// Tells those who came through `link` to move too, and keeps it for as long as any of them uses it.
async fn wind_down(link: OwnedLink) {
    link.retire();
    let unused = async {
        // Twice in a row, since someone may have picked this link just before it was replaced.
        let mut idle_checks = 0;
        while idle_checks < 2 {
            sleep(USE_CHECK).await;
            idle_checks = if link.is_unused() { idle_checks + 1 } else { 0 };
        }
    };
    tokio::select! {
        _ = liveness::watch(&link) => {}
        () = unused => {}
    }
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
