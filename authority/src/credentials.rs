//! Issuing credentials.

use std::time::Duration;

use strop_node::identity::{Attributes, ChangeHistory, Credential};
use strop_store::{Project, Role};

use crate::{Authority, Caller, CredentialOrder, Error, Result, attributes};

/// A stock node renews a credential that has less than this left, again and again with no pause.
const STOCK_RENEWAL_MARGIN: Duration = Duration::from_secs(120);
const PAUSE_NEAR_EXPIRY: Duration = Duration::from_secs(1);

impl Authority {
    /// A credential for an admin or a member, from now for the project's credential lifetime.
    pub async fn issue_credential(&self, subject: &ChangeHistory) -> Result<Credential> {
        let identifier = subject.identifier();
        let dossier = self.recognize(subject).await?;
        let lifetime = dossier.credential_lifetime;
        let mut lifetime = lifetime.ok_or(Error::NotFound("project"))?.duration();
        let mut claims =
            Attributes::from([(attributes::TRUST_CONTEXT.into(), self.project.to_string())]);

        if dossier.is_banned {
            return Err(Error::Banned);
        }
        let member = dossier.member;
        let end = member.as_ref().and_then(|member| member.expires_at);
        let left = end.map(|end| end.since(self.clock.now()));
        if left.is_some_and(|left| !left.is_zero() && left <= STOCK_RENEWAL_MARGIN) {
            tokio::time::sleep(PAUSE_NEAR_EXPIRY).await;
        }
        // Nodes compare a fresh credential's time with their own, so it is read after the waits.
        let now = self.clock.now();
        if dossier.is_admin {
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
        let order = CredentialOrder {
            subject: subject.clone(),
            claims,
            now,
            lifetime,
            rotation: dossier.signing_key_rotated_at,
        };
        self.signing_key.issue(order).await
    }

    /// Has every server sign this project's further credentials with a new key. It takes an admin.
    /// Members need do nothing, and the credentials that they hold stay valid.
    pub async fn rotate_signing_key(&self, caller: &Caller) -> Result<Project> {
        let (mut transaction, _) = self
            .change_with(Role::Admin, caller, "rotate its signing key")
            .await?;
        let project = transaction.project(self.project).await?;
        let mut project = project.ok_or(Error::NotFound("project"))?;
        // Servers know a request by its time, so two in one second must differ.
        let after_last = project
            .signing_key_rotated_at
            .map(|last| last + Duration::from_secs(1));
        let at = after_last.into_iter().fold(self.clock.now(), Ord::max);
        transaction
            .set_signing_key_rotation(self.project, at)
            .await?;
        transaction.audit(self.event("project.key_rotated", self.project));
        transaction.commit().await?;
        tracing::info!(project = %self.project, "credential-signing key rotated");
        project.signing_key_rotated_at = Some(at);
        Ok(project)
    }
}
