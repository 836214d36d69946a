use std::time::Duration;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a rule for people refused, or failed. The texts of refusals are written for the caller.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The caller did not prove who they are.
    #[error("{0}")]
    Unauthenticated(&'static str),
    #[error(
        "there is no such code; check it, or start the program again, since a code lasts 10 minutes"
    )]
    UnknownCode,
    /// The caller is known, and may not do this.
    #[error("{0}")]
    Denied(&'static str),
    /// The present state does not allow it.
    #[error("{0}")]
    Conflict(&'static str),
    #[error("too many attempts; try again in {} min", .0.as_secs().div_ceil(60))]
    Throttled(Duration),
    /// It may work later.
    #[error("{0}")]
    Unavailable(&'static str),
    #[error(transparent)]
    Rule(#[from] strop_authority::Error),
}

impl Error {
    pub(super) fn not_found(kind: &'static str) -> Self {
        strop_authority::Error::NotFound(kind).into()
    }

    pub(super) fn invalid(field: &'static str, reason: impl ToString) -> Self {
        let reason = reason.to_string();
        strop_authority::Error::Invalid { field, reason }.into()
    }
}

impl From<strop_store::Error> for Error {
    fn from(error: strop_store::Error) -> Self {
        Self::Rule(error.into())
    }
}
