//! Lanes: many links over one, each with its own window, so that a stalled one stalls no other.
//!
//! Servers that trust each other use lanes to carry their clients' traffic. A lane has no
//! [peer](Link::peer): it is only as trustworthy as the link under it, and it believes the other
//! end's [`Origin`] and its use of the window.

mod splice;
mod wire;

use std::net::SocketAddr;
use std::time::Duration;

use minicbor::{Decode, Encode};
pub use splice::splice;

use self::wire::LaneWire;
use crate::error::within;
use crate::identity::Identifier;
use crate::routing::{Address, Incoming, Link, OwnedLink, Port, Reason, ReasonKind, Services};
use crate::{Error, cbor};

const OPEN_TIMEOUT: Duration = Duration::from_secs(3);

/// The client whose traffic a lane carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Origin {
    /// Where it connects from.
    #[n(0)]
    pub remote_address: SocketAddr,
    /// Who it proved to be, if it came through a secure channel.
    #[n(1)]
    pub identifier: Option<Identifier>,
}

/// Opens a lane for `client` over `carrier`, to the handler at `service` that calls [`Offer::read`].
///
/// Returns the lane and the acceptor's answer to `request`. The lane has no services, and ends with
/// its carrier or when either end closes it. Messages that come before you have bound their address
/// would be lost, so the acceptor must not speak first.
pub async fn open<Answer>(
    carrier: &Link,
    service: &str,
    client: &Link,
    request: &impl Encode<()>,
) -> Result<(Link, Answer), Error>
where
    Answer: for<'b> Decode<'b, ()>,
{
    let (origin, address, mut port) = (client.origin(), Address::random(), Port::open(carrier));
    // Both addresses are chosen here, so that a lane whose answer never comes can still be closed.
    let hello = Hello {
        origin,
        opener: address.clone(),
        acceptor: Address::random(),
        request: cbor::to_vec(request),
    };
    let lane = OwnedLink::new(LaneWire::start(
        carrier,
        address,
        hello.acceptor.clone(),
        origin,
        Services::new(),
    ));
    let answer = within(OPEN_TIMEOUT, "the opening of a lane", async {
        port.send([service], cbor::to_vec(&hello)).await?;
        minicbor::decode(&port.receive().await?.payload).map_err(|_| Error::Malformed("answer"))
    });
    let answer = answer.await?;
    Ok((lane.release(), answer))
}

/// A peer's wish to open a lane.
#[derive(Debug)]
pub struct Offer<'a> {
    incoming: &'a Incoming,
    hello: Hello,
}

impl<'a> Offer<'a> {
    /// Reads what [`open`] sent, with its request. Answer a failure with [`Incoming::refuse`].
    pub fn read<Request: for<'b> Decode<'b, ()>>(
        incoming: &'a Incoming,
    ) -> Result<(Self, Request), Reason> {
        let malformed = |_| Reason::new(ReasonKind::Other, "the request for a lane is malformed");
        let hello: Hello = minicbor::decode(&incoming.payload).map_err(malformed)?;
        let request = minicbor::decode(&hello.request).map_err(malformed)?;
        Ok((Self { incoming, hello }, request))
    }

    /// Starts the lane, with `services` for its messages, and lets `prepare` answer or refuse.
    pub fn accept<Answer: Encode<()>>(
        self,
        services: Services,
        prepare: impl FnOnce(&Link) -> Result<Answer, Reason>,
    ) -> Result<(), Reason> {
        let Hello {
            origin,
            opener,
            acceptor,
            ..
        } = self.hello;
        let lane = OwnedLink::new(LaneWire::start(
            &self.incoming.link,
            acceptor,
            opener,
            origin,
            services,
        ));
        let answer = prepare(&lane)?;
        lane.release();
        // The carrier's reader never waits, or one lane could stall the rest.
        drop(self.incoming.reply(cbor::to_vec(&answer)));
        Ok(())
    }
}

#[derive(Debug, Encode, Decode)]
struct Hello {
    #[n(0)]
    origin: Origin,
    #[n(1)]
    opener: Address,
    #[n(2)]
    acceptor: Address,
    #[cbor(n(3), with = "minicbor::bytes")]
    request: Vec<u8>,
}
