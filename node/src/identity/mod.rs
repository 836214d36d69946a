//! Who a node is, and what an authority says about it.
//!
//! An [`Identity`] is a [`ChangeHistory`] of signing keys whose newest secret is in a vault. It
//! signs [`Attestation`]s for the keys that do daily work: one for secure channels and, at an
//! authority, one that signs [`Credential`]s.

mod attestation;
mod credential;
mod error;
mod history;
mod identifier;
mod key;
mod sharing;
mod signed;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

pub use attestation::Attestation;
pub(crate) use attestation::{AttestedKey, PurposeKey};
pub use credential::{Attributes, Claims, Credential, CredentialIssuer};
pub use error::IdentityError;
pub(crate) use history::UnverifiedHistory;
pub use history::{Change, ChangeHistory};
pub use identifier::Identifier;
pub use key::{KeyType, PublicKey, Signature};
#[doc(hidden)]
pub use sharing::share_attributes;

use crate::Timestamp;
use crate::vault::Vault;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// How far ahead of the verifier's clock a key or credential may have been made.
const CLOCK_ALLOWANCE: Duration = Duration::from_secs(60);

/// A change history together with the vault that holds its newest key.
#[derive(Debug, Clone)]
pub struct Identity {
    history: ChangeHistory,
    vault: Arc<dyn Vault>,
}

impl Identity {
    /// Creates an identity with a new key in `vault`, valid for ten years.
    pub fn create(
        vault: Arc<dyn Vault>,
        key_type: KeyType,
        now: Timestamp,
    ) -> Result<Self, IdentityError> {
        let key = vault.generate(key_type)?;
        Self::with_key(vault, key, Period::for_new_key(now))
    }

    /// Creates an identity from a key that `vault` already holds.
    pub fn with_key(
        vault: Arc<dyn Vault>,
        key: PublicKey,
        valid: Period,
    ) -> Result<Self, IdentityError> {
        let history = ChangeHistory::begin(&*vault, key, valid)?;
        Ok(Self { history, vault })
    }

    /// Joins a stored history to the vault that holds its newest key.
    pub fn open(vault: Arc<dyn Vault>, history: ChangeHistory) -> Self {
        Self { history, vault }
    }

    /// Moves to a new key and keeps the identifier.
    ///
    /// This voids every earlier attestation. Store the new history before you use it: peers that
    /// have seen it refuse the old one. The old key stays in the vault until you delete it.
    pub fn rotate(&self, key_type: KeyType, now: Timestamp) -> Result<Self, IdentityError> {
        let key = self.vault.generate(key_type)?;
        // A start can never move back, so one taken from a clock that is ahead would stay in the future.
        let valid = Period {
            from: self.history.latest().valid().from,
            ..Period::for_new_key(now)
        };
        let history = self.history.extend(&*self.vault, key, valid)?;
        Ok(Self::open(self.vault.clone(), history))
    }

    /// The name of this identity, which rotation does not change.
    pub fn identifier(&self) -> Identifier {
        self.history.identifier()
    }

    /// The public part.
    pub fn history(&self) -> &ChangeHistory {
        &self.history
    }

    /// Where the secret is.
    pub fn vault(&self) -> &Arc<dyn Vault> {
        &self.vault
    }
}

/// The time in which something is valid. Both ends are included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Period {
    /// The first valid second.
    pub from: Timestamp,
    /// The last valid second.
    pub until: Timestamp,
}

impl Period {
    /// Starts a day early, so that a peer whose clock is behind still accepts a fresh key.
    fn for_new_key(now: Timestamp) -> Self {
        Self {
            from: now - DAY,
            until: now + DAY * 3650,
        }
    }

    fn encloses(self, inner: Self) -> bool {
        self.from <= inner.from && inner.until <= self.until
    }

    fn cut_to(self, outer: Self) -> Self {
        Self {
            from: self.from.max(outer.from),
            until: self.until.min(outer.until),
        }
    }

    pub(crate) fn check(self, now: Timestamp) -> Result<(), IdentityError> {
        if self.from > now + CLOCK_ALLOWANCE {
            Err(IdentityError::NotYetValid(self.from.since(now)))
        } else if self.until < now {
            Err(IdentityError::Expired(now.since(self.until)))
        } else {
            Ok(())
        }
    }
}
