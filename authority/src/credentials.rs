//! Issuing credentials, with a key that renews itself.

use std::time::Duration;

use parking_lot::Mutex;
use strop_node::Timestamp;
use strop_node::identity::{
    Attributes, ChangeHistory, Credential, CredentialIssuer, Identity, IdentityError, KeyType,
};

use crate::{Authority, Error, Result, attributes};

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
        // Nodes compare a fresh credential's time with their own, so it is read after the waits.
        let now = self.clock.now();
        if is_admin {
            claims.insert(attributes::RELAY.into(), "*".into());
            claims.insert(attributes::TLS_CERTIFICATE.into(), "true".into());
        } else {
            let member = member
                .filter(|member| member.is_current(now))
                .ok_or(Error::NotAMember)?;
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
pub(crate) struct SigningKey {
    identity: Identity,
    current: Mutex<CredentialIssuer>,
}

impl SigningKey {
    pub(crate) fn new(identity: Identity, now: Timestamp) -> Result<Self, IdentityError> {
        let current = Mutex::new(CredentialIssuer::create(&identity, KeyType::Ed25519, now)?);
        Ok(Self { identity, current })
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Signs, after replacing the key if its validity would not enclose the credential's.
    fn issue(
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
