//! Issuing credentials, with a key that renews itself.

use std::time::Duration;

use parking_lot::Mutex;
use strop_node::Timestamp;
use strop_node::identity::{
    Attributes, ChangeHistory, Credential, CredentialIssuer, Identity, IdentityError, KeyType,
};

use crate::{Authority, Error, Result, attributes};

/// A stock node renews a credential that has less than this left, again and again with no pause.
const STOCK_RENEWAL_MARGIN: Duration = Duration::from_secs(120);
const PAUSE_NEAR_EXPIRY: Duration = Duration::from_secs(1);

impl Authority {
    /// A credential for an admin or a member, from now for the project's credential lifetime.
    pub async fn issue_credential(&self, subject: &ChangeHistory) -> Result<Credential> {
        let identifier = subject.identifier();
        let mut reader = self.store.reader();
        let project = reader
            .project(self.project)
            .await?
            .ok_or(Error::NotFound("project"))?;
        let mut lifetime = project.settings.credential_lifetime.duration();
        let mut claims =
            Attributes::from([(attributes::TRUST_CONTEXT.into(), self.project.to_string())]);

        let is_admin = reader.is_admin(self.project, &identifier).await?;
        let member = reader.member(self.project, &identifier).await?;
        if member.is_none() {
            self.refuse_banned(&mut reader, &identifier).await?;
        }
        let end = member.as_ref().and_then(|member| member.expires_at);
        let left = end.map(|end| end.since(self.clock.now()));
        if left.is_some_and(|left| !left.is_zero() && left <= STOCK_RENEWAL_MARGIN) {
            tokio::time::sleep(PAUSE_NEAR_EXPIRY).await;
        }
        // Nodes compare a fresh credential's time with their own, so it is read after the waits.
        let now = self.clock.now();
        if is_admin {
            claims.insert(attributes::RELAY.into(), "*".into());
            claims.insert(attributes::TLS_CERTIFICATE.into(), "true".into());
        } else {
            let member = member.ok_or(Error::NotAMember)?;
            if !member.is_current(now) {
                return Err(Error::MembershipExpired);
            }
            self.store.note_seen(self.project, identifier, now);
            lifetime = member
                .expires_at
                .map_or(lifetime, |end| lifetime.min(end.since(now)));
            claims.extend(member.attributes);
        }
        Ok(self.signing_key.issue(subject, &claims, now, lifetime)?)
    }
}

/// The key that signs credentials. It lives only in memory: each credential carries the identity's
/// attestation of the key, so every server and every start can have its own.
pub struct SigningKey {
    identity: Identity,
    current: Mutex<CredentialIssuer>,
}

impl SigningKey {
    /// A key that signs for `identity`.
    pub fn new(identity: Identity, now: Timestamp) -> Result<Self, IdentityError> {
        let current = Mutex::new(CredentialIssuer::create(&identity, KeyType::Ed25519, now)?);
        Ok(Self { identity, current })
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Signs, after replacing the key if its validity would not enclose the credential's.
    pub fn issue(
        &self,
        subject: &ChangeHistory,
        claims: &Attributes,
        now: Timestamp,
        lifetime: Duration,
    ) -> Result<Credential, IdentityError> {
        let mut current = self.current.lock();
        let valid = current.valid();
        if now < valid.from || valid.until < now + lifetime {
            let fresh = CredentialIssuer::create(&self.identity, KeyType::Ed25519, now)?;
            let retired = std::mem::replace(&mut *current, fresh);
            self.identity.vault().delete(retired.key())?;
        }
        current.issue(subject, claims, now, lifetime)
    }
}
