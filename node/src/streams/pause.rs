//! Streams without a session: deciding when to give them up.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::association::Association;
use super::endpoint::Endpoint;
use super::state::Side;
use crate::clock::Roughly;
use crate::relay::AccessWatch;
use crate::routing::{Link, OwnedLink, Port, Reason, ReasonKind, Services};
use crate::task::Task;
use crate::{Error, cbor, liveness};

/// Most pauses are over before this, and then cost the server nothing.
const WATCH_AFTER: Duration = Duration::from_millis(300);
const RETRY_AFTER: Duration = Duration::from_millis(700);
/// A living node whose connection was closed is back within this time.
const RETURN_TIME: Duration = Duration::from_secs(10);

/// How a session ended.
#[derive(Debug, Clone, Copy)]
pub(super) struct Loss {
    /// How long the path had been gone already.
    unnoticed: Duration,
    /// The peer's machine closed its connection, as it does when the process is killed.
    hung_up: bool,
}

impl Loss {
    /// A peer whose path works is heard at least this often.
    pub(super) const PING_GAP: Duration = Duration::from_secs(5);

    pub(super) fn new(heard_at: Instant, hung_up: bool) -> Self {
        let unnoticed = heard_at.elapsed().saturating_sub(Self::PING_GAP);
        Self {
            unnoticed,
            // A proxy also closes a connection, when the machine behind it has been silent for long.
            hung_up: hung_up && unnoticed.is_zero(),
        }
    }

    pub(super) fn sudden() -> Self {
        Self::new(Instant::now(), false)
    }
}

/// Returns why the paused streams of `association` must end. It is dropped if they resume first.
pub(super) async fn wait_for_end(association: &Association, loss: Loss, limit: Duration) -> Reason {
    let watching = Box::pin(watch_server(association, loss.hung_up));
    let ended = timeout(limit.saturating_sub(loss.unnoticed), watching).await;
    ended.unwrap_or_else(|_| {
        association.endpoint.refusals.count("resume_timeout");
        let message = format!(
            "there was no path to the other end for {}, which is the resume timeout",
            Roughly(limit)
        );
        Reason::new(ReasonKind::Unavailable, message)
    })
}

/// Returns when the server refuses either end, or a peer that hung up has stayed away.
async fn watch_server(association: &Association, mut hung_up: bool) -> Reason {
    sleep(WATCH_AFTER).await;
    let endpoint = &association.endpoint;
    let limit = association.resume_timeout();
    tracing::info!(
        "the path through '{}' is lost; its open connections wait for up to {}",
        association.relay,
        Roughly(if hung_up {
            limit.min(RETURN_TIME)
        } else {
            limit
        })
    );
    loop {
        let error = match WatchLink::shared(endpoint).await {
            Ok(watch) => tokio::select! {
                Err(error) = await_refusal(&watch.link, association) => error,
                () = sleep(RETURN_TIME), if hung_up => {
                    let message = "the node at the other end has disconnected, and has not come back";
                    return Reason::new(ReasonKind::Unavailable, message);
                }
            },
            Err(error) => error,
        };
        // This node has trouble with the server too, so the peer may be alive and kept out.
        hung_up = false;
        let refusal = match error {
            // This node's credential may only have run out while the machine slept.
            Error::Refused(reason) if reason.kind() == ReasonKind::Credential => {
                (endpoint.renew)().await
            }
            Error::Refused(reason) if reason.is_refusal() => Some(reason),
            _ => None,
        };
        if let Some(reason) = refusal {
            return reason;
        }
        sleep(RETRY_AFTER).await;
    }
}

/// Fails when the server refuses the association, or `link` ends.
async fn await_refusal(link: &Link, association: &Association) -> Result<Infallible, Error> {
    let (own, peer) = (association.endpoint.node.identifier(), association.peer());
    let (visitor, owner) = match association.side {
        Side::Inlet => (own, peer),
        Side::Outlet => (peer, own),
    };
    let request = cbor::to_vec(&AccessWatch {
        visitor,
        owner,
        relay: association.relay.clone(),
    });
    let mut port = Port::open(link);
    loop {
        port.send([AccessWatch::ADDRESS], request.clone()).await?;
        // An answer says that the watch has run its time, and that both ends are still admitted.
        match port.receive().await {
            Ok(_) => {}
            // An earlier release has no such service, and a full server takes no further watch.
            Err(Error::Refused(reason)) if reason.kind() != ReasonKind::Forbidden => {
                return Err(Error::closed(link.closed().await));
            }
            Err(error) => return Err(error),
        }
    }
}

/// A channel to the project node that closes when it falls silent, or when its server stops.
#[derive(Debug)]
pub(super) struct WatchLink {
    link: OwnedLink,
    _pinging: Task,
}

impl WatchLink {
    async fn shared(endpoint: &Endpoint) -> Result<Arc<Self>, Error> {
        let mut shared = endpoint.watch_link.lock().await;
        if let Some(watch) = shared.upgrade().filter(|watch| !watch.link.is_closed()) {
            return Ok(watch);
        }
        let connecting = endpoint
            .node
            .connect_to_project(&endpoint.project, Services::new());
        let link = connecting.await?;
        let pinged = link.clone();
        let _pinging = Task::spawn(async move {
            tokio::select! {
                () = liveness::until_silent(&pinged) => {}
                () = pinged.asked_to_move() => {}
            }
            pinged.close();
        });
        let watch = Arc::new(Self { link, _pinging });
        *shared = Arc::downgrade(&watch);
        Ok(watch)
    }
}
