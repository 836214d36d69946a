//! Keeping a link up: the loop that relays and inlets share.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::Member;
use super::backoff::Backoff;
use crate::Error;
use crate::liveness::{self, Health};
use crate::routing::{Link, OwnedLink, ReasonKind};
use crate::task::Task;
use crate::tcp::Transport;

const USE_CHECK: Duration = Duration::from_millis(100);
const MAX_RETIRED: usize = 32;
/// The longest pause between attempts while someone's connection waits for one to succeed.
const PAUSE_WITH_STREAMS: Duration = Duration::from_millis(1500);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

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

    /// Waits, for a moment at most, until what has been sent on the link has left this machine.
    pub(super) async fn flush(&self) {
        if let Status::Connected(link) = self.current()
            && let Some(transport) = Transport::under(&link)
        {
            let _ = tokio::time::timeout(FLUSH_TIMEOUT, transport.flush(FLUSH_TIMEOUT)).await;
        }
    }
}

/// How a supervisor makes its link.
pub(super) trait Connect: Send + Sync + 'static {
    /// Whether to dial beside a link whose answer is late. The dial is dropped if that answer comes first.
    const DIALS_IN_DOUBT: bool;

    fn dial(&self) -> impl Future<Output = Result<OwnedLink, Error>> + Send;

    /// Makes the other end use `link` in place of any earlier one.
    fn activate(&self, link: &Link) -> impl Future<Output = Result<(), Error>> + Send;

    /// Whether someone would notice at once if `link` were dead.
    fn is_busy(&self, link: &Link) -> bool;

    /// Whether the link was closed on purpose, so that no other is wanted.
    fn has_stopped(&self) -> bool {
        false
    }
}

/// A caller's own way to connect. It may change what the other end uses, so it is not started lightly.
pub(super) struct OneStep<C>(pub(super) C);

impl<C, F> Connect for OneStep<C>
where
    C: Fn() -> F + Send + Sync + 'static,
    F: Future<Output = Result<OwnedLink, Error>> + Send,
{
    const DIALS_IN_DOUBT: bool = false;

    fn dial(&self) -> impl Future<Output = Result<OwnedLink, Error>> + Send {
        (self.0)()
    }

    async fn activate(&self, _: &Link) -> Result<(), Error> {
        Ok(())
    }

    fn is_busy(&self, _: &Link) -> bool {
        false
    }
}

/// Connects again whenever an attempt fails or the link ends. A signal on `hurry` cuts a pause short.
pub(super) fn spawn(
    member: &Member,
    name: String,
    hurry: Arc<Notify>,
    connect: impl Connect,
) -> (StatusWatch, Task) {
    let (status, watch) = watch::channel(Status::Connecting);
    let supervisor = Supervisor {
        member: member.clone(),
        name,
        status,
        hurry,
        connect,
    };
    (StatusWatch(watch), Task::spawn(supervisor.run()))
}

struct Supervisor<C> {
    member: Member,
    name: String,
    status: watch::Sender<Status>,
    hurry: Arc<Notify>,
    connect: C,
}

impl<C: Connect> Supervisor<C> {
    async fn run(self) {
        let (mut backoff, mut retired) = (Backoff::new(Instant::now()), JoinSet::new());
        loop {
            let began = Instant::now();
            let connecting = async { self.activate(self.connect.dial().await?).await };
            let error = match connecting.await {
                Ok(link) => {
                    tracing::info!("{} is connected", self.name);
                    let since = Instant::now();
                    let error = self.keep(link, &mut retired).await;
                    backoff.connection_ended(since.elapsed(), Instant::now());
                    error
                }
                Err(error) => error,
            };
            if self.connect.has_stopped() {
                return;
            }
            let timed_out = matches!(error, Error::Timeout(_) | Error::Connect { .. });
            self.report_down(diagnose(&self.member, error).await);
            let spent = if timed_out {
                began.elapsed()
            } else {
                Duration::ZERO
            };
            self.pause(backoff.next_pause(Instant::now()).saturating_sub(spent))
                .await;
        }
    }

    async fn activate(&self, link: OwnedLink) -> Result<OwnedLink, Error> {
        self.connect.activate(&link).await?;
        Ok(link)
    }

    async fn pause(&self, mut pause: Duration) {
        if self.member.0.streams.has_paused_streams() {
            pause = pause.min(PAUSE_WITH_STREAMS);
        }
        let hurried = async {
            sleep(pause / 8).await;
            self.hurry.notified().await;
        };
        tokio::select! {
            () = sleep(pause) => {}
            () = hurried => {}
        }
    }

    fn report_down(&self, why: String) {
        if *self.status.borrow() != Status::Disconnected(why.clone()) {
            tracing::warn!("{} is not connected: {why}", self.name);
            self.status.send_replace(Status::Disconnected(why));
        }
    }

    fn report_up(&self, link: &Link) {
        if let Status::Disconnected(_) = self.status.send_replace(Status::Connected(link.clone())) {
            tracing::info!("{} is connected", self.name);
        }
    }

    /// Serves over `link`, and over its successors, until one of them fails.
    async fn keep(&self, mut link: OwnedLink, retired: &mut JoinSet<()>) -> Error {
        let mut backoff = Backoff::new(Instant::now());
        self.status.send_replace(Status::Connected(link.clone()));
        loop {
            let health = watch::Sender::new(Health::Alive);
            let report = |latest| {
                let earlier = *health.borrow();
                if latest == earlier {
                    return;
                }
                health.send_replace(latest);
                if latest == Health::Silent {
                    self.report_down("its link has stopped answering".into());
                } else if earlier == Health::Silent {
                    self.report_up(&link);
                }
            };
            let mut replacing = pin!(self.replace(link.clone(), health.subscribe(), &mut backoff));
            // A successor that takes over may close `link` itself, so it is looked at first.
            let successor = tokio::select! {
                biased;
                successor = &mut replacing => successor,
                error = liveness::watch(&link, || self.connect.is_busy(&link), report) => return error,
            };
            tracing::info!("{} has moved to a new connection", self.name);
            self.report_up(&successor);
            while retired.try_join_next().is_some() {}
            // Whoever asks for moves without end must not make this node hoard connections.
            if retired.len() < MAX_RETIRED {
                retired.spawn(wind_down(link));
            }
            link = successor;
        }
    }

    /// Makes a successor when the peer of `link` asks for one, or for as long as `link` is in doubt.
    async fn replace(
        &self,
        link: Link,
        mut health: watch::Receiver<Health>,
        backoff: &mut Backoff,
    ) -> OwnedLink {
        loop {
            let since = Instant::now();
            let mut must_move = tokio::select! {
                biased;
                () = link.asked_to_move() => true,
                _ = health.wait_for(|health| *health != Health::Alive), if C::DIALS_IN_DOUBT => false,
            };
            backoff.connection_ended(since.elapsed(), Instant::now());
            let mut spent = Duration::ZERO;
            loop {
                let pause = backoff.next_pause(Instant::now()).saturating_sub(spent);
                let began = Instant::now() + pause;
                // Boxed, since the task keeps the room for this for as long as it is connected.
                let dialling = Box::pin(async {
                    sleep(pause).await;
                    self.connect.dial().await
                });
                let dialled = tokio::select! {
                    biased;
                    _ = health.wait_for(|health| *health == Health::Alive), if !must_move => break,
                    dialled = dialling => dialled,
                };
                // Even an activation that fails may have displaced `link` at the other end.
                must_move |= dialled.is_ok();
                let error = match Box::pin(async { self.activate(dialled?).await }).await {
                    Ok(successor) => return successor,
                    Err(error) => error,
                };
                spent = began.elapsed();
                let why = Box::pin(diagnose(&self.member, error)).await;
                tracing::debug!("{} cannot move yet: {why}", self.name);
            }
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
        _ = liveness::watch(&link, || false, |_| ()) => {}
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
