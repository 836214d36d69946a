//! TCP portals: a connection accepted at an inlet comes out at an outlet, which dials the target.
//!
//! These are the parts, for any secure channel. [`Member`](crate::member::Member) puts them
//! together with a project's relays and keeps them connected.
//!
//! Between two Strop nodes each connection has its own window, so one stalled client stalls no
//! other, and a half close passes through. Those of two members are [streams](crate::streams), which
//! also outlive their channel.

mod conduit;
pub(crate) mod message;
mod outlet;
mod stall;

use std::time::Duration;

pub use outlet::Outlet;
use tokio::net::TcpStream;
use tokio::time::timeout;

use self::conduit::{Bound, Conduit};
use crate::byte_stream::{ByteStream, reset_on_close};
use crate::policy::Policy;
use crate::routing::{Address, Link, Route};
use crate::tls::Verifier;
use crate::{Error, Guard, liveness};

/// A little more than an outlet allows its target. A stock outlet never reports a failure.
pub(crate) const OPEN_TIMEOUT: Duration = Duration::from_secs(12);

/// The address of an outlet that was given no other.
pub const DEFAULT_OUTLET: &str = "outlet";

/// The settings of either end of a portal.
#[derive(Debug, Clone)]
pub struct PortalOptions {
    allow: Policy,
    name: Option<String>,
    pub(crate) skip_handshake: bool,
    target_tls: Option<Verifier>,
    pub(crate) serves_tls: bool,
}

impl PortalOptions {
    /// The other end must pass `policy`, for every message in both directions.
    pub fn allowing(policy: Policy) -> Self {
        Self {
            allow: policy,
            name: None,
            skip_handshake: false,
            target_tls: None,
            serves_tls: false,
        }
    }

    /// Sends a client's first bytes without waiting for the outlet to connect. Both ends must agree.
    pub fn skip_handshake(self, skip_handshake: bool) -> Self {
        Self {
            skip_handshake,
            ..self
        }
    }

    /// What the policy sees as `resource.id`. Without it, that is an outlet's address, or `inlet`.
    pub fn named(self, name: &str) -> Self {
        Self {
            name: Some(name.into()),
            ..self
        }
    }

    /// An outlet speaks TLS to its target, and checks it with `verifier`.
    pub fn tls_to_target(self, verifier: Verifier) -> Self {
        Self {
            target_tls: Some(verifier),
            ..self
        }
    }

    /// A [member's inlet](crate::member::Member::inlet) serves TLS, with a certificate from its project.
    pub fn serving_tls(self, serves_tls: bool) -> Self {
        Self { serves_tls, ..self }
    }

    pub(crate) fn guard(&self, usual_name: &str) -> Guard {
        Guard::new(
            self.allow.clone(),
            self.name.as_deref().unwrap_or(usual_name),
        )
    }
}

/// Admits any member of the project.
impl Default for PortalOptions {
    fn default() -> Self {
        Self::allowing(Policy::any_member())
    }
}

/// The inlet's side: carries `client` over `channel` to the outlet at the end of `route`, until
/// the connection ends.
pub async fn carry(
    client: TcpStream,
    channel: &Link,
    route: impl Into<Route>,
    options: &PortalOptions,
) -> Result<(), Error> {
    reset_on_close(&client);
    carry_stream(client.into(), channel, route.into(), options).await
}

/// Has the outlet at the end of `route` connect to its target, and ends that connection at once. So
/// it tells whether a client would get through, unless `options` skip the handshake.
pub async fn knock(
    channel: &Link,
    route: impl Into<Route>,
    options: &PortalOptions,
) -> Result<(), Error> {
    open(channel, route.into(), options).await.map(drop)
}

pub(crate) async fn carry_stream(
    client: ByteStream,
    channel: &Link,
    route: Route,
    options: &PortalOptions,
) -> Result<(), Error> {
    open(channel, route, options).await?.carry(client).await
}

async fn open(channel: &Link, route: Route, options: &PortalOptions) -> Result<Bound, Error> {
    let conduit = Conduit::bind(channel, Address::random(), route, options.guard("inlet"));
    conduit.ping().await?;
    if !options.skip_handshake {
        await_answer(&conduit, channel).await?;
    }
    Ok(conduit)
}

/// A stock outlet refuses in silence. Only a ping tells that from a link that is down.
async fn await_answer(conduit: &Conduit, channel: &Link) -> Result<(), Error> {
    if let Ok(outcome) = timeout(OPEN_TIMEOUT / 2, conduit.answered()).await {
        return outcome;
    }
    let signs = channel.signs_of_life();
    liveness::ping(channel);
    let answered = timeout(OPEN_TIMEOUT / 2, conduit.answered()).await;
    answered.unwrap_or_else(|_| {
        Err(Error::Timeout(match channel.signs_of_life() == signs {
            true => "a new connection: the link to the outlet's node is down",
            false => "a new connection: the outlet refuses this member, or cannot reach its target",
        }))
    })
}
