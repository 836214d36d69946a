//! A refusal, in words for the node and for an admin.

use strop_node::routing::{Reason, ReasonKind};
use strop_store::Cause;

/// Why the project node refuses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Denial {
    /// The class of the refusal, which also knows the cure.
    pub cause: Cause,
    /// What an admin is told. It may quote a policy.
    pub detail: String,
    /// What the node is told.
    pub(crate) reason: Reason,
}

impl Denial {
    pub(crate) fn new(cause: Cause, reason: Reason) -> Self {
        Self {
            cause,
            detail: reason.to_string(),
            reason,
        }
    }

    /// One that makes a Strop node ask the authority for a new credential.
    pub(crate) fn of_credential(cause: Cause, message: &str) -> Self {
        Self::new(cause, Reason::new(ReasonKind::Credential, message))
    }

    pub(crate) fn unavailable() -> Self {
        let message = "the server cannot reach its database just now";
        Self::new(
            Cause::Unavailable,
            Reason::new(ReasonKind::Unavailable, message),
        )
    }
}
