//! Asking an authority what would become of an enrollment, without enrolling.

use std::sync::Arc;
use std::time::Duration;

use minicbor::{Decode, Encode};

use crate::api::{self, Method, Request};
use crate::channel::ChannelOptions;
use crate::dial::Dialer;
use crate::identity::{Attributes, Identifier, Identity, KeyType};
use crate::multiaddr::AccessRoute;
use crate::ticket::OneTimeCode;
use crate::vault::MemoryVault;
use crate::{Clock, Error, Node, Timestamp};

/// What a Strop authority tells anyone who reaches it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Checkup {
    /// The time on the server's clock.
    pub now: Timestamp,
    /// How far behind that a node's clock may be, beyond the minute that the protocol allows.
    pub clock_allowance: Duration,
    /// If a code was shown: the attributes that it would give, or why it would be refused.
    pub ticket: Option<Result<Attributes, String>>,
}

#[derive(Encode)]
#[cbor(map)]
struct Question<'a>(#[cbor(n(1), with = "minicbor::bytes")] Option<&'a [u8]>);

#[derive(Decode)]
#[cbor(map)]
struct Answer {
    #[n(1)]
    now: Timestamp,
    #[n(2)]
    clock_allowance: u64,
    #[n(3)]
    attributes: Option<Attributes>,
    #[n(4)]
    refusal: Option<String>,
}

impl Checkup {
    /// Asks the authority at `route`, which must prove to be `authority`, under a throwaway
    /// identity. No use of the ticket is spent.
    pub async fn ask(
        dialer: Dialer,
        route: &AccessRoute,
        authority: Identifier,
        code: Option<&OneTimeCode>,
    ) -> Result<Self, Error> {
        let clock = Clock::system();
        let identity =
            Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, clock.now());
        let node = Node::new(identity?, clock).dialing(dialer);
        let channel = node
            .connect(route, ChannelOptions::expecting(authority))
            .await?;
        let question = Question(code.map(|code| &code.as_bytes()[..]));
        let request = Request::new(Method::Post, "/").with_body(&question);
        let answer: Answer = api::call(&channel, ["strop_checkup"], request)
            .await?
            .body()?;
        Ok(Self {
            now: answer.now,
            clock_allowance: Duration::from_secs(answer.clock_allowance),
            ticket: answer.refusal.map(Err).or(answer.attributes.map(Ok)),
        })
    }
}
