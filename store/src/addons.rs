//! The settings of a project's addons and token issuers, and the members that those admitted.

use strop_node::Timestamp;
use strop_node::identity::Identifier;

use crate::master_key::hash_secret;
use crate::sql::{Query, Record, Row, query};
use crate::{AddonKind, Author, Error, MasterKey, ProjectId, Reader, Result, Transaction};

/// One addon of a project. The store does not read its settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Addon {
    /// What it is.
    pub kind: AddonKind,
    /// An issuer's name; empty for the other kinds.
    pub name: String,
    /// JSON, with no secret in it.
    pub settings: String,
    /// When it was last set.
    pub set_at: Timestamp,
    /// Who set it.
    pub set_by: Author,
}

impl Reader {
    /// A project's addons of one kind, in no order.
    pub async fn addons(&mut self, project: ProjectId, kind: AddonKind) -> Result<Vec<Addon>> {
        of_kind(project, kind).all(self).await
    }

    /// The one addon of a kind, with its secret.
    pub async fn addon_with_secret(
        &mut self,
        project: ProjectId,
        kind: AddonKind,
        master: &MasterKey,
    ) -> Result<Option<(Addon, String)>> {
        let rows = of_kind(project, kind).rows(self).await?;
        let open = |row: &Row| {
            let secret = row.unseal_text("sealed_secret", master, &seal_context(project, kind))?;
            Ok((Addon::read(row)?, secret))
        };
        rows.first().map(open).transpose()
    }

    /// Whether an issuer's token made this member what it is.
    pub async fn is_workload(&mut self, project: ProjectId, member: &Identifier) -> Result<bool> {
        let found = workloads().and("AND w.project_id = $1 AND w.identifier = $2");
        let found = found.bind(&project).bind(member).identifiers(self).await?;
        Ok(!found.is_empty())
    }

    /// The members that an issuer has admitted.
    pub async fn workloads(&mut self, project: ProjectId, issuer: &str) -> Result<Vec<Identifier>> {
        let found = workloads().and("AND w.project_id = $1 AND w.issuer = $2");
        let found = found.bind(&project).bind(&issuer.to_owned());
        found.identifiers(self).await
    }

    /// How many members last showed this very token.
    pub async fn workloads_with_token(&mut self, token: &str) -> Result<usize> {
        let found = workloads().and("AND w.token_hash = $1");
        let found = found.bind(&hash_secret(token.as_bytes()));
        Ok(found.identifiers(self).await?.len())
    }
}

impl Transaction {
    /// Adds an addon, or replaces the one with its kind and name.
    pub async fn put_addon(
        &mut self,
        project: ProjectId,
        addon: &Addon,
        secret: &str,
        master: &MasterKey,
    ) -> Result<()> {
        let context = seal_context(project, addon.kind);
        let sealed = self.seal_text(master, secret, &context).await?;
        query(
            "INSERT INTO addons (project_id, kind, name, settings, sealed_secret, set_at,
                                 author_identity, author_user)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8)
             ON CONFLICT (project_id, kind, name) DO UPDATE SET settings = $4, sealed_secret = $5,
                 set_at = $6, author_identity = $7, author_user = $8",
        )
        .bind(&project)
        .bind(&addon.kind)
        .bind(&addon.name)
        .bind(&addon.settings)
        .bind(&sealed)
        .bind(&addon.set_at)
        .bind_author(addon.set_by)
        .execute(self)
        .await
        .map(drop)
    }

    /// Removes an addon, and tells whether there was one.
    pub async fn delete_addon(
        &mut self,
        project: ProjectId,
        kind: AddonKind,
        name: &str,
    ) -> Result<bool> {
        query("DELETE FROM addons WHERE project_id = $1 AND kind = $2 AND name = $3")
            .bind(&project)
            .bind(&kind)
            .bind(&name.to_owned())
            .execute(self)
            .await
            .map(|deleted| deleted > 0)
    }

    /// Notes which issuer and token admitted a member, or with `None` that none did.
    pub async fn set_workload(
        &mut self,
        project: ProjectId,
        member: &Identifier,
        issuer_and_token: Option<(&str, &str)>,
    ) -> Result<()> {
        let change = match issuer_and_token {
            None => query("DELETE FROM workloads WHERE project_id = $1 AND identifier = $2")
                .bind(&project)
                .bind(member),
            Some((issuer, token)) => query(
                "INSERT INTO workloads (project_id, identifier, issuer, token_hash) VALUES ($1, $2, $3, $4)
                 ON CONFLICT (project_id, identifier) DO UPDATE SET issuer = $3, token_hash = $4",
            )
            .bind(&project)
            .bind(member)
            .bind(&issuer.to_owned())
            .bind(&hash_secret(token.as_bytes())),
        };
        change.execute(self).await.map(drop)
    }

    /// Removes the members of any project that an issuer admitted, and that expired before `time`.
    pub async fn forget_workloads(&mut self, time: Timestamp) -> Result<()> {
        query(
            "DELETE FROM members WHERE expires_at < $1 AND author_identity = identifier
                 AND ticket_id IS NULL
                 AND (project_id, identifier) IN (SELECT project_id, identifier FROM workloads)",
        )
        .bind(&time)
        .execute(self)
        .await
        .map(drop)
    }

    pub(crate) async fn seal_text(
        &mut self,
        master: &MasterKey,
        secret: &str,
        context: &str,
    ) -> Result<Vec<u8>> {
        self.seal(master, secret.as_bytes(), context.as_bytes())
            .await
    }
}

impl Row {
    pub(crate) fn unseal_text(
        &self,
        column: &'static str,
        master: &MasterKey,
        context: &str,
    ) -> Result<String> {
        let bytes = self.unseal(column, master, context.as_bytes())?;
        String::from_utf8(bytes.to_vec()).map_err(|_| Error::Damaged(column))
    }
}

impl Query {
    async fn identifiers(self, on: &mut Reader) -> Result<Vec<Identifier>> {
        let rows = self.rows(on).await?;
        rows.iter().map(|row| row.get("identifier")).collect()
    }
}

impl Record for Addon {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            kind: row.get("kind")?,
            name: row.get("name")?,
            settings: row.get("settings")?,
            set_at: row.get("set_at")?,
            set_by: Author::read(row)?,
        })
    }
}

fn of_kind(project: ProjectId, kind: AddonKind) -> Query {
    query("SELECT * FROM addons WHERE project_id = $1 AND kind = $2")
        .bind(&project)
        .bind(&kind)
}

fn workloads() -> Query {
    query(
        "SELECT w.identifier AS identifier FROM workloads w
         JOIN members m ON m.project_id = w.project_id AND m.identifier = w.identifier
         WHERE m.author_identity = m.identifier AND m.ticket_id IS NULL",
    )
}

fn seal_context(project: ProjectId, kind: AddonKind) -> String {
    format!("addon {project} {}", kind.as_str())
}
