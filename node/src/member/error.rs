use std::path::PathBuf;
use std::time::Duration;

use crate::Error;
use crate::api::{Failure, Status};
use crate::clock::Roughly;
use crate::identity::IdentityError;
use crate::routing::ReasonKind;

/// Why a node could not become a member, or could not get a credential.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// There is neither a ticket nor an earlier enrollment.
    #[error("this node has not enrolled yet, so it needs a ticket")]
    NeedsTicket,
    /// The authority refused the ticket.
    #[error("cannot enroll: {0}")]
    TicketRefused(Failure),
    /// The ticket is a public one, and there is no token to go with it.
    #[error("this is a public ticket, which admits nobody without a workload's token")]
    NeedsToken,
    /// The workload's token could not be had, for this reason.
    #[error("cannot get the workload's token: {0}")]
    NoToken(String),
    /// The authority refused the workload's token.
    #[error("cannot enroll: {0}")]
    TokenRefused(Failure),
    /// The node is to use a WebSocket, and does not know where.
    #[error("the ticket names no WebSocket URL, so the server's URL must be given")]
    NeedsUrl,
    /// The authority does not give this identity a credential.
    #[error("the authority gives this node no credential: {0}")]
    NotAMember(Failure),
    /// The state folder belongs to another project than the ticket.
    #[error("{} holds a member of another project, '{enrolled}'; use another state folder for this ticket", folder.display())]
    OtherProject {
        /// The state folder.
        folder: PathBuf,
        /// The name of its project.
        enrolled: String,
    },
    /// Another node is running from this state folder.
    #[error("another node is running from {}; give each node its own state folder", .0.display())]
    StateInUse(PathBuf),
    /// The state folder cannot be read or written.
    #[error("cannot use {}: {cause}", path.display())]
    State {
        /// The file or folder.
        path: PathBuf,
        /// What went wrong.
        cause: String,
    },
    /// The key in this state folder is locked, and no passphrase was given.
    #[error("the key in {} is locked with a passphrase", .0.display())]
    Locked(PathBuf),
    /// The identity was given to the builder, so only its keeper can store a new key.
    #[error("this node does not keep its identity itself; use a state folder")]
    ForeignIdentity,
    /// This machine's clock is behind the server's by about this much.
    #[error("the clocks are apart: this machine's is {} behind the server's; set them right, or start the server with --clock-allowance", Roughly(*.0))]
    ClockBehind(Duration),
    /// This machine's clock is so far ahead, by at least this much, that a new credential seems expired.
    #[error("the clocks are apart: this machine's is more than {} ahead of the server's; set them right", Roughly(*.0))]
    ClockAhead(Duration),
    /// The authority's credential does not verify.
    #[error("the authority's credential was refused: {0}")]
    BadCredential(IdentityError),
    /// The authority could not be asked.
    #[error("cannot reach the project's authority: {0}")]
    Unreachable(#[from] Error),
}

impl JoinError {
    /// Whether trying again, with nothing changed at this node, may succeed.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable(Error::Failed(failure)) => {
                matches!(failure.status(), Status::InternalError | Status::Timeout)
            }
            Self::Unreachable(Error::Refused(reason)) => {
                !matches!(reason.kind(), ReasonKind::Clock | ReasonKind::Forbidden)
            }
            Self::Unreachable(error) => matches!(
                error,
                Error::Connect { .. } | Error::Timeout(_) | Error::Closed
            ),
            _ => false,
        }
    }

    pub(super) fn state(path: impl Into<PathBuf>, cause: impl ToString) -> Self {
        Self::State {
            path: path.into(),
            cause: cause.to_string(),
        }
    }
}
