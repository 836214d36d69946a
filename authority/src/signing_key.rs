//! The key that signs credentials, and replaces itself.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use strop_node::Timestamp;
use strop_node::identity::{
    Attributes, ChangeHistory, Credential, CredentialIssuer, Identity, IdentityError, Period,
};
use strop_node::vault::VaultError;

use crate::{Error, Result};

/// The protocol cannot revoke a key, so each signs for this long, and ends with its last credential.
const KEY_USE: Duration = Duration::from_secs(24 * 60 * 60);

/// The key that signs credentials. It is never stored: each credential carries the identity's
/// attestation of the key, so every server and every start can have its own.
pub struct SigningKey {
    identity: Identity,
    pub(crate) clock_allowance: Duration,
    current: RwLock<Option<Current>>,
}

/// What a credential is to say.
#[derive(Clone, Debug)]
pub struct CredentialOrder {
    /// Whom it is for.
    pub subject: ChangeHistory,
    /// Their attributes.
    pub claims: Attributes,
    /// The time of issue.
    pub now: Timestamp,
    /// How long it lasts.
    pub lifetime: Duration,
    /// The latest request for a new key. One made before it does not sign.
    pub rotation: Option<Timestamp>,
}

struct Current {
    issuer: CredentialIssuer,
    made: Timestamp,
    rotation: Option<Timestamp>,
}

impl SigningKey {
    /// The most that credentials can allow for slow clocks. Keys start a day early.
    pub const MAX_CLOCK_ALLOWANCE: Duration = Duration::from_secs(12 * 60 * 60);

    /// A key that signs for `identity`, in its vault, credentials that also hold on a clock that is
    /// slow by `clock_allowance`.
    pub fn new(identity: Identity, clock_allowance: Duration) -> Self {
        Self {
            identity,
            clock_allowance: clock_allowance.min(Self::MAX_CLOCK_ALLOWANCE),
            current: RwLock::default(),
        }
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Signs, after replacing the key if that is due.
    pub async fn issue(self: &Arc<Self>, order: CredentialOrder) -> Result<Credential> {
        if !self.identity.vault().is_slow() {
            return Ok(self.sign(&order)?);
        }
        let key = self.clone();
        let signed = tokio::task::spawn_blocking(move || key.sign(&order)).await;
        Ok(signed.map_err(|_| Error::Interrupted)??)
    }

    fn sign(&self, order: &CredentialOrder) -> Result<Credential, IdentityError> {
        if let Some(outcome) = self.sign_with(&self.current.read(), order) {
            return outcome;
        }
        let mut current = self.current.write();
        if let Some(outcome) = self.sign_with(&current, order) {
            return outcome;
        }
        let issuer = self.new_issuer(order)?;
        let credential = issuer.issue(&order.subject, &order.claims, order.now, order.lifetime);
        let retired = current.replace(Current {
            issuer,
            made: order.now,
            rotation: order.rotation,
        });
        self.discard(retired);
        credential
    }

    /// `None` if it takes a new key. An HSM that was restarted has lost this one.
    fn sign_with(
        &self,
        current: &Option<Current>,
        order: &CredentialOrder,
    ) -> Option<Result<Credential, IdentityError>> {
        let (current, now) = (current.as_ref()?, order.now);
        let valid = current.issuer.valid();
        let fits = order.rotation <= current.rotation
            && now < current.made + KEY_USE
            && valid.from <= now - self.clock_allowance
            && now + order.lifetime + self.clock_allowance <= valid.until;
        fits.then(|| {
            current
                .issuer
                .issue(&order.subject, &order.claims, now, order.lifetime)
        })
        .filter(|outcome| !matches!(outcome, Err(IdentityError::Vault(VaultError::UnknownKey))))
    }

    fn new_issuer(&self, order: &CredentialOrder) -> Result<CredentialIssuer, IdentityError> {
        let vault = self.identity.vault();
        let key = vault.generate(self.identity.history().latest().key().key_type())?;
        let valid = Period {
            from: order.now - KEY_USE,
            until: order.now + KEY_USE + order.lifetime + self.clock_allowance,
        };
        CredentialIssuer::with_key(&self.identity, key, valid)
            .map(|issuer| issuer.with_clock_allowance(self.clock_allowance))
            .inspect_err(|_| drop(vault.delete(&key)))
    }

    fn discard(&self, retired: Option<Current>) {
        if let Some(Err(error)) =
            retired.map(|retired| self.identity.vault().delete(retired.issuer.key()))
        {
            tracing::warn!(%error, "cannot delete a retired credential-signing key");
        }
    }
}

impl Drop for SigningKey {
    fn drop(&mut self) {
        let last = self.current.get_mut().take();
        self.discard(last);
    }
}
