//! The rules for people: who they are, how they prove it, and what acts for them.

mod authorizations;
mod error;
mod principal;
mod throttle;

pub(crate) use self::authorizations::{Client, Grant, GrantRefusal};
pub(crate) use self::error::{Error, Result};
pub(crate) use self::principal::Principal;

/// What the rules for people keep in memory. None of it needs sharing between servers.
#[derive(Default)]
pub(crate) struct People {
    /// In minutes since 1970.
    last_sweep: std::sync::atomic::AtomicU64,
}
