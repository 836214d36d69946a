//! The server's own identities, with their private keys sealed.

use std::sync::Arc;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::identity::{ChangeHistory, Identifier, Identity, IdentityError, KeyType, Period};
use strop_node::vault::{MemoryVault, SecretKey};

use crate::sql::{Query, Row, query};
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
    /// What signs the audit trails.
    Audit,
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
    /// A new identity.
    pub fn generate(now: Timestamp) -> Result<Self, IdentityError> {
        let secret = SecretKey::generate(KeyType::Ed25519);
        let vault = MemoryVault::new();
        let key = vault.insert(secret.clone());
        let history = Identity::with_key(Arc::new(vault), key, Self::validity(now))?
            .history()
            .clone();
        Ok(Self { history, secret })
    }

    /// How long a new identity is valid. It starts a day early, for peers whose clocks are behind,
    /// and lasts a century, because rotating an authority's key splits its members for a while.
    pub fn validity(now: Timestamp) -> Period {
        Period {
            from: now - DAY,
            until: now + DAY * 36_500,
        }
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

    /// The identity that has a duty, if its private key is in an HSM.
    pub async fn hsm_identity(
        &mut self,
        duty: Duty,
        master: &MasterKey,
    ) -> Result<Option<ChangeHistory>> {
        let rows = by_duty(duty).and("AND is_in_hsm = 1").rows(self).await?;
        let vouched_for = |row: &Row| {
            let history = row.get("history")?;
            row.unseal("sealed_key", master, &duty.seal_context(&history))?;
            Ok(history)
        };
        rows.first().map(vouched_for).transpose()
    }

    /// Up to `limit` of the identities whose private keys are in an HSM.
    pub async fn hsm_identities(&mut self, limit: u64) -> Result<Vec<ChangeHistory>> {
        let found =
            query("SELECT history FROM server_keys WHERE is_in_hsm = 1 LIMIT $1").bind(&limit);
        found
            .rows(self)
            .await?
            .iter()
            .map(|row| row.get("history"))
            .collect()
    }

    /// The identity that has a duty, unless its private key is in an HSM.
    pub async fn server_key(
        &mut self,
        duty: Duty,
        master: &MasterKey,
    ) -> Result<Option<ServerKey>> {
        let rows = by_duty(duty).and("AND is_in_hsm = 0").rows(self).await?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        let history = row.get("history")?;
        let secret = row.unseal("sealed_key", master, &duty.seal_context(&history))?;
        let secret = SecretKey::from_bytes(&secret).map_err(|_| Error::Damaged("sealed_key"))?;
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
        self.insert_identity(duty, &key.history, &key.secret.to_bytes(), master)
            .await
    }

    /// Does the same with an identity whose private key is in an HSM.
    pub async fn insert_hsm_identity(
        &mut self,
        duty: Duty,
        history: &ChangeHistory,
        master: &MasterKey,
    ) -> Result<()> {
        self.insert_identity(duty, history, &[], master).await
    }

    async fn insert_identity(
        &mut self,
        duty: Duty,
        history: &ChangeHistory,
        secret: &[u8],
        master: &MasterKey,
    ) -> Result<()> {
        let (name, project) = duty.columns();
        let sealed = self
            .seal(master, secret, &duty.seal_context(history))
            .await?;
        query(
            "INSERT INTO server_keys (identifier, duty, project_id, history, sealed_key, is_in_hsm)
             VALUES ($1, $2, $3, $4, $5, $6)",
        )
        .bind(&history.identifier())
        .bind(&name)
        .bind(&project)
        .bind(history)
        .bind(&sealed)
        .bind(&secret.is_empty())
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
            Self::Audit => ("audit", None),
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
