use strop_node::routing::{Reason, ReasonKind};

/// The result of an operation on points.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on points failed. Each text names the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A point, a query or a file is malformed, too large or wrongly signed.
    #[error("{0}")]
    Invalid(String),
    /// The caller may not do this.
    #[error("{0}")]
    Forbidden(String),
    /// A quota or a store is full.
    #[error("{0}")]
    Full(String),
    /// The project cannot be asked now. Trying again may work.
    #[error("cannot reach the project's ledger: {0}")]
    Offline(String),
    /// A file or a key could not be used.
    #[error("{0}")]
    Storage(String),
}

impl Error {
    pub(crate) fn invalid(cause: impl ToString) -> Self {
        Self::Invalid(cause.to_string())
    }

    pub(crate) fn from_reason(reason: &Reason) -> Self {
        let text = reason.to_string();
        match reason.kind() {
            ReasonKind::Other | ReasonKind::NotFound => Self::Invalid(text),
            ReasonKind::Forbidden => Self::Forbidden(text),
            ReasonKind::Limit => Self::Full(text),
            _ => Self::Offline(text),
        }
    }

    #[cfg(feature = "server")]
    pub(crate) fn into_reason(self) -> Reason {
        match self {
            Self::Invalid(text) => Reason::new(ReasonKind::Other, text),
            Self::Forbidden(text) => Reason::new(ReasonKind::Forbidden, text),
            Self::Full(text) => Reason::new(ReasonKind::Limit, text),
            Self::Offline(text) | Self::Storage(text) => Reason::new(ReasonKind::Unavailable, text),
        }
    }
}

/// Returns [`Error::Invalid`] with a formatted text, unless the condition holds.
macro_rules! require {
    ($condition:expr, $($text:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($text)+)));
        }
    };
}
pub(crate) use require;
