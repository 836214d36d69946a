//! What a Strop node asks of a relay host beside registrations.

use std::fmt;
use std::time::Duration;

use minicbor::{Decode, Encode};

use crate::error::within;
use crate::identity::Identifier;
use crate::routing::{Address, Link, Message, Port, Route};
use crate::tcp::Transport;
use crate::{Error, cbor};

/// Where the owner of a relay sends a [`PairingRequest`].
pub(super) const PAIRING_SERVICE: &str = "strop_pairing";
/// The largest data frame of a stream fits, and so does any handshake.
pub(super) const MAX_PATH_FRAME: usize = 160 << 10;
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

/// Each names a pairing by the address of the visitor's link.
#[derive(Debug, Encode, Decode)]
pub(crate) enum PairingRequest {
    /// Answered with the owner's [`PathKey`], and then the visitor's.
    #[n(0)]
    DedicatedPath(#[n(0)] Address),
    /// The pairing's connections outlive it, so a server that stops need not wait for them.
    #[n(1)]
    Resumable(#[n(0)] Address),
}

/// Lets one connection become one half of a dedicated path.
#[derive(Clone, PartialEq, Eq, Encode, Decode)]
pub(crate) struct PathKey {
    /// The way from the port of any server to the one that joins the halves.
    #[n(0)]
    pub(super) route: Route,
    #[cbor(n(1), with = "minicbor::bytes")]
    pub(super) secret: [u8; 16],
}

impl PathKey {
    /// The first message on the connection.
    pub(crate) fn to_message(&self) -> Message {
        Message::new(self.route.clone(), Route::new(), &self.secret[..])
    }
}

/// Leaves out the secret, so that a log never holds it.
impl fmt::Debug for PathKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PathKey").field(&self.route).finish()
    }
}

/// Asks the project node to say when `visitor` may no longer reach `owner` through `relay`.
///
/// It says so with a refusal. An empty answer means that the watch has ended without one.
#[doc(hidden)]
#[derive(Debug, Clone, Encode, Decode)]
pub struct AccessWatch {
    #[n(0)]
    pub visitor: Identifier,
    #[n(1)]
    pub owner: Identifier,
    #[n(2)]
    pub relay: String,
}

impl AccessWatch {
    #[doc(hidden)]
    pub const ADDRESS: &str = "strop_watch";
}

/// The owner's end of `channel` gets the keys of a dedicated path: its own, and its visitor's.
pub(crate) async fn ask_for_path(channel: &Link) -> Result<(PathKey, PathKey), Error> {
    let (host, visitor) = pairing_of(channel).ok_or(Error::Closed)?;
    let request = cbor::to_vec(&PairingRequest::DedicatedPath(visitor));
    let mut port = Port::open(&host);
    let answer = within(ANSWER_TIMEOUT, "the request for a dedicated path", async {
        port.send([PAIRING_SERVICE], request).await?;
        port.receive().await
    });
    minicbor::decode(&answer.await?.payload).map_err(|_| Error::Malformed("dedicated path"))
}

/// The owner's end of `channel` says that its connections outlive the pairing.
pub(crate) fn declare_resumable(channel: &Link) {
    if let Some((host, visitor)) = pairing_of(channel) {
        let request = cbor::to_vec(&PairingRequest::Resumable(visitor));
        drop(host.send(Message::new([PAIRING_SERVICE], Route::new(), request)));
    }
}

/// Has the connection of a dedicated path refuse larger frames than a stream sends.
pub(crate) fn limit_path_frames(connection: &Link) {
    if let Some(transport) = Transport::under(connection) {
        transport.limit_frames(MAX_PATH_FRAME);
    }
}

/// The link to a host that takes these requests, and the host's name for the other end of `channel`.
fn pairing_of(channel: &Link) -> Option<(Link, Address)> {
    let host = channel.wire().carrier()?;
    let visitor = channel.wire().first_hop()?;
    host.peer()?
        .knows_streams()
        .then_some((host.clone(), visitor))
}
