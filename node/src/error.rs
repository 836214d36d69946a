use crate::api::Failure;
use crate::identity::{Identifier, IdentityError};
use crate::routing::Reason;

/// Why a connection, a channel or an exchange over one failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No TCP connection could be made.
    #[error("cannot connect to {address}: {cause}")]
    Connect {
        /// The host and port.
        address: String,
        /// What the operating system said.
        cause: String,
    },
    /// A port could not be opened.
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        /// The host and port.
        address: String,
        /// What the operating system said.
        cause: String,
    },
    /// What is named did not come in time. A stock peer refuses in this way too.
    #[error("no answer came to {0}")]
    Timeout(&'static str),
    /// The link ended, and nobody said why.
    #[error("the connection was closed")]
    Closed,
    /// The peer refused, or closed the link, and said why.
    #[error("{0}")]
    Refused(Reason),
    /// A service answered with another status than 200.
    #[error(transparent)]
    Failed(#[from] Failure),
    /// The message would not fit a frame.
    #[error("the message is too large for this link")]
    TooLarge,
    /// The peer sent what the protocol does not allow.
    #[error("the peer sent a malformed {0}")]
    Malformed(&'static str),
    /// The peer's identity or keys do not verify.
    #[error("the peer's identity was refused: {0}")]
    Untrusted(IdentityError),
    /// The peer proved another identity than the required one.
    #[error("expected the peer to be {expected}, but it is {found}")]
    WrongPeer {
        /// Who should have answered.
        expected: Identifier,
        /// Who did.
        found: Identifier,
    },
    /// This node could not use its own identity.
    #[error("this node's identity cannot be used: {0}")]
    Identity(#[from] IdentityError),
}

impl Error {
    pub(crate) fn closed(reason: Option<Reason>) -> Self {
        reason.map_or(Self::Closed, Self::Refused)
    }
}

/// Runs `work` for at most `limit`.
pub(crate) async fn within<T>(
    limit: std::time::Duration,
    awaited: &'static str,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    tokio::time::timeout(limit, work)
        .await
        .unwrap_or(Err(Error::Timeout(awaited)))
}
