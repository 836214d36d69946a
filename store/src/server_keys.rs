//! The server's own identities, with their private keys sealed.

use std::sync::Arc;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::identity::{ChangeHistory, Identifier, Identity, IdentityError, KeyType, Period};
use strop_node::vault::{MemoryVault, SecretKey};

use crate::sql::{Query, query};
use crate::{Error, MasterKey, ProjectId, Reader, Result, Transaction};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// What one of the server's identities is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Duty {
    /// The server's controller.
    Controller,
    /// What the servers of a cluster prove to each other.
    Mesh,
    /// A project's membership authority.
    Authority(ProjectId),
    /// A project's node, which hosts its relays.
    ProjectNode(ProjectId),
}

/// One of the server's identities, with its private key.
#[derive(Clone, Debug)]
pub struct ServerKey {
    history: ChangeHistory,
    secret: SecretKey,
}

impl ServerKey {
    /// A new identity. It starts a day early, for peers whose clocks are behind, and lasts a
    /// century, because rotating an authority's key splits its members for a while.
    pub fn generate(now: Timestamp) -> Result<Self, IdentityError> {
        let secret = SecretKey::generate(KeyType::Ed25519);
        let vault = MemoryVault::new();
        let key = vault.insert(secret.clone());
        let valid = Period {
            from: now - DAY,
            until: now + DAY * 36_500,
        };
        let history = Identity::with_key(Arc::new(vault), key, valid)?
            .history()
            .clone();
        Ok(Self { history, secret })
    }

    /// The private key.
    pub fn secret(&self) -> &SecretKey {
        &self.secret
    }

    /// The identity, with the key in a vault of its own in memory.
    pub fn identity(&self) -> Identity {
        let vault = MemoryVault::new();
        vault.insert(self.secret.clone());
        Identity::open(Arc::new(vault), self.history.clone())
    }
}

impl Reader {
    /// The identifier of the identity that has a duty.
    pub async fn server_identifier(&mut self, duty: Duty) -> Result<Option<Identifier>> {
        by_duty(duty).value("identifier", self).await
    }

    /// The public part of the identity that has a duty.
    pub async fn server_history(&mut self, duty: Duty) -> Result<Option<ChangeHistory>> {
        by_duty(duty).value("history", self).await
    }

    /// The identity that has a duty.
    pub async fn server_key(
        &mut self,
        duty: Duty,
        master: &MasterKey,
    ) -> Result<Option<ServerKey>> {
        let rows = by_duty(duty).rows(self).await?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        let history = row.get("history")?;
        let secret = master
            .open(
                &row.get::<Vec<u8>>("sealed_key")?,
                &duty.seal_context(&history),
            )
            .and_then(|bytes| SecretKey::from_bytes(&bytes).ok())
            .ok_or(Error::Damaged("sealed_key"))?;
        Ok(Some(ServerKey { history, secret }))
    }
}

impl Transaction {
    /// Gives a duty its identity. A duty that has one gives [`Error::Duplicate`].
    pub async fn insert_server_key(
        &mut self,
        duty: Duty,
        key: &ServerKey,
        master: &MasterKey,
    ) -> Result<()> {
        let (name, project) = duty.columns();
        query(
            "INSERT INTO server_keys (identifier, duty, project_id, history, sealed_key)
             VALUES ($1, $2, $3, $4, $5)",
        )
        .bind(&key.history.identifier())
        .bind(&name)
        .bind(&project)
        .bind(&key.history)
        .bind(&master.seal(&key.secret.to_bytes(), &duty.seal_context(&key.history)))
        .execute(self)
        .await
        .map(drop)
    }
}

fn by_duty(duty: Duty) -> Query {
    let (name, project) = duty.columns();
    query(
        "SELECT * FROM server_keys WHERE duty = $1 AND COALESCE(project_id, '') = COALESCE($2, '')",
    )
    .bind(&name)
    .bind(&project)
}

impl Duty {
    fn columns(self) -> (String, Option<ProjectId>) {
        let (name, project) = match self {
            Self::Controller => ("controller", None),
            Self::Mesh => ("mesh", None),
            Self::Authority(project) => ("authority", Some(project)),
            Self::ProjectNode(project) => ("project_node", Some(project)),
        };
        (name.to_owned(), project)
    }

    /// Ties a sealed key to its row: moved to another duty or project, it does not open.
    fn seal_context(self, history: &ChangeHistory) -> Vec<u8> {
        let (name, project) = self.columns();
        let project = project.map(|id| id.to_string()).unwrap_or_default();
        format!("server_keys/{name}/{project}/{}", history.identifier()).into_bytes()
    }
}
