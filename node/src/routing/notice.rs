//! What Strop nodes tell each other where the stock protocol is silent.

use std::fmt;

use minicbor::{Decode, Encode};

use super::{Address, Flow, Link, Message, Route};
use crate::cbor;

const MAX_MESSAGE_CHARS: usize = 500;

/// Why something was refused or closed, for a program and for a person.
#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
pub struct Reason {
    /// Absent when a newer peer sends a kind that this version does not know.
    #[n(0)]
    kind: Option<ReasonKind>,
    #[n(1)]
    message: String,
}

impl Reason {
    /// `message` should name the cause and, if there is one, the cure.
    pub fn new(kind: ReasonKind, message: impl Into<String>) -> Self {
        Self {
            kind: Some(kind),
            message: message.into(),
        }
    }

    /// The class of the reason.
    pub fn kind(&self) -> ReasonKind {
        self.kind.unwrap_or(ReasonKind::Other)
    }

    /// Whether someone has decided to end a link, so that what it carried must not go on over another.
    pub(crate) fn is_refusal(&self) -> bool {
        !matches!(
            self.kind(),
            ReasonKind::Unavailable | ReasonKind::Limit | ReasonKind::Gone
        )
    }

    pub(crate) fn hung_up() -> Self {
        Self::new(
            ReasonKind::Gone,
            "the node at the other end has closed its connection",
        )
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        PeerText(&self.message).fmt(f)
    }
}

/// The classes of [`Reason`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Encode, Decode)]
#[cbor(index_only)]
#[non_exhaustive]
pub enum ReasonKind {
    /// None of the others.
    #[n(0)]
    Other,
    /// The sender has no valid and current credential. A new one may help.
    #[n(1)]
    Credential,
    /// The sender is known, and may not do this.
    #[n(2)]
    Forbidden,
    /// Nothing is at that address.
    #[n(3)]
    NotFound,
    /// What stands behind the address is not working now.
    #[n(4)]
    Unavailable,
    /// A limit was reached.
    #[n(5)]
    Limit,
    /// The two machines disagree about the time.
    #[n(6)]
    Clock,
    /// The machine at the far end has closed or reset its connection.
    #[n(7)]
    Gone,
}

/// Text from a peer, made fit for a terminal or a log line.
pub(crate) struct PeerText<'a>(pub(crate) &'a str);

impl fmt::Display for PeerText<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = self.0.chars().take(MAX_MESSAGE_CHARS);
        shown.try_for_each(|c| fmt::Write::write_char(f, if c.is_control() { ' ' } else { c }))
    }
}

/// A message between the two ends of a channel, sent only to a peer that says it is a Strop node.
#[derive(Debug, Encode, Decode)]
pub(crate) enum Notice {
    /// The message from this address was refused.
    #[n(0)]
    Refused(#[n(0)] Address, #[n(1)] Reason),
    /// The link at this address has ended. There is a reason if it was refused, or hung up.
    #[n(1)]
    HopLost(#[n(0)] Address, #[n(1)] Option<Reason>),
    /// The channel is about to close.
    #[n(2)]
    Closing(#[n(0)] Reason),
    /// The channel still works, but not for long: make a new one.
    #[n(3)]
    Move,
    /// The relay holds messages to this address, until their [costs](super::hop_window::cost) add up to this.
    #[n(4)]
    Window(#[n(0)] Address, #[n(1)] u64),
}

impl Notice {
    const ADDRESS: &str = "strop_notice";

    pub(crate) fn send(&self, link: &Link) -> Flow {
        if link.peer().is_some_and(|peer| peer.is_strop()) {
            link.send(self.to_message()).unwrap_or_default()
        } else {
            Flow::ready()
        }
    }

    pub(crate) fn to_message(&self) -> Message {
        Message::new([Self::ADDRESS], Route::new(), cbor::to_vec(self))
    }

    /// A relay always adds to the return route, so an empty one proves that the peer itself speaks.
    pub(super) fn read(address: &Address, return_route: &Route, payload: &[u8]) -> Option<Self> {
        let is_notice = address.name() == Some(Self::ADDRESS) && return_route.is_empty();
        is_notice.then(|| minicbor::decode(payload).ok())?
    }
}
