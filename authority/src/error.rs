use std::sync::Arc;

use strop_node::identity::IdentityError;
use strop_store::{Quota, Role};

/// The result of a rule.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a rule refused, or failed. The texts of refusals are written for the caller.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller's role is too low.
    #[error("only {} of the project may {action}", holder(*needs))]
    Forbidden {
        /// The lowest role that would do.
        needs: Role,
        /// What the caller tried, as a verb phrase.
        action: &'static str,
    },
    /// The caller may not do this, for the reason in the text.
    #[error("{0}")]
    Denied(String),
    /// The present state does not allow it. The text has the cure.
    #[error("{0}")]
    Conflict(String),
    /// The space or the project has as much as this quota allows.
    #[error("the quota of {1} {name} is reached; remove some, or ask an owner of the server to raise it", name = .0.as_str())]
    Quota(Quota, usize),
    /// The caller wants a credential, but does not belong to the project.
    #[error("this identity is not a member of the project; enroll it with a new ticket")]
    NotAMember,
    /// The caller was a member until its expiry.
    #[error(
        "this identity is not a member of the project any more: its membership has expired; enroll it with a new ticket"
    )]
    MembershipExpired,
    /// The identity is kept out of the project.
    #[error("this identity is banned from the project; an admin can lift the ban")]
    Banned,
    /// The caller has no need of a ticket. Stock nodes know this refusal by its words, as a success.
    #[error("already a member")]
    AlreadyAMember,
    /// The ticket cannot be redeemed.
    #[error(transparent)]
    Ticket(#[from] TicketRefusal),
    /// The token that stands in for a ticket is not accepted, for the reason in the text.
    #[error("the token is refused: {0}")]
    Token(String),
    /// A server that the rule needs has failed. The caller may see this text, and may try again.
    #[error("{0}")]
    Unreachable(&'static str),
    /// The caller's change history is older than the recorded one, or parts from it.
    #[error("this identity has since rotated its key, and the key in use is no longer accepted")]
    RetiredKey,
    /// There is no such thing, or the caller may not know of it.
    #[error("there is no such {0}")]
    NotFound(&'static str),
    /// A value in the request breaks a rule.
    #[error("{reason}")]
    Invalid {
        /// The name of the value, as in the REST API.
        field: &'static str,
        /// What is wrong, and what would be right.
        reason: String,
    },
    /// The database failed. This text is for the log.
    #[error(transparent)]
    Store(#[from] strop_store::Error),
    /// A transaction that held the changes of several callers failed. This text is for the log.
    #[error(transparent)]
    Shared(Arc<Error>),
    /// A key or a credential could not be made. This text is for the log.
    #[error("signing failed: {0}")]
    Signing(#[from] IdentityError),
    /// The server stopped before it knew the outcome.
    #[error("the server is stopping; try again")]
    Interrupted,
}

/// Why a ticket cannot be redeemed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TicketRefusal {
    /// The project never issued it.
    #[error("the ticket is unknown to this project; ask for a new one")]
    Unknown,
    /// All its uses are taken.
    #[error("the ticket is spent: all its uses are taken; ask for a new one")]
    Spent,
    /// Its time is over.
    #[error("the ticket has expired; ask for a new one")]
    Expired,
    /// Someone withdrew it.
    #[error("the ticket was revoked; ask for a new one")]
    Revoked,
}

impl Error {
    /// Whether the request was at fault, and not the server. Only then may the caller see the text.
    pub fn is_refusal(&self) -> bool {
        !matches!(
            self,
            Self::Store(_) | Self::Shared(_) | Self::Signing(_) | Self::Interrupted
        )
    }
}

fn holder(role: Role) -> &'static str {
    match role {
        Role::Viewer | Role::Enroller => "an enroller or an admin",
        Role::Admin => "an admin",
        Role::Owner => "the owner",
    }
}
