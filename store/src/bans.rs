//! The identities that a project keeps out.

use strop_node::Timestamp;
use strop_node::identity::Identifier;

use crate::sql::{Record, Row, query};
use crate::{Author, Label, Page, Paging, ProjectId, Reader, Result, Transaction};

/// Keeps one identity out of one project.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ban {
    /// Who is kept out.
    pub identifier: Identifier,
    /// The name that it had as a member.
    pub name: Option<Label>,
    /// Why, for other admins.
    pub reason: Option<Label>,
    /// Since when.
    pub banned_at: Timestamp,
    /// Who decided it.
    pub banned_by: Author,
}

impl Reader {
    /// The ban on an identity, if there is one.
    pub async fn ban(
        &mut self,
        project: ProjectId,
        identifier: &Identifier,
    ) -> Result<Option<Ban>> {
        query("SELECT * FROM bans WHERE project_id = $1 AND identifier = $2")
            .bind(&project)
            .bind(identifier)
            .optional(self)
            .await
    }

    /// A project's bans, in the order of their identifiers.
    pub async fn bans(
        &mut self,
        project: ProjectId,
        paging: Paging<Identifier>,
    ) -> Result<Page<Ban, Identifier>> {
        let bans = query(
            "SELECT * FROM bans WHERE project_id = $1 AND identifier > $2
             ORDER BY identifier LIMIT $3",
        )
        .bind(&project)
        .bind(&paging.after_bytes())
        .bind(&paging.rows_to_read())
        .all(self)
        .await?;
        Ok(paging.cut(bans, |ban: &Ban| ban.identifier))
    }
}

impl Transaction {
    /// Adds a ban. Of one that exists, only the reason changes.
    pub async fn put_ban(&mut self, project: ProjectId, ban: &Ban) -> Result<()> {
        query(
            "INSERT INTO bans (project_id, identifier, name, reason, banned_at, author_identity, author_user)
             VALUES ($1, $2, $3, $4, $5, $6, $7)
             ON CONFLICT (project_id, identifier) DO UPDATE SET reason = $4",
        )
        .bind(&project)
        .bind(&ban.identifier)
        .bind(&ban.name)
        .bind(&ban.reason)
        .bind(&ban.banned_at)
        .bind_author(ban.banned_by)
        .execute(self)
        .await
        .map(drop)
    }

    /// Lifts a ban, and tells whether there was one.
    pub async fn delete_ban(
        &mut self,
        project: ProjectId,
        identifier: &Identifier,
    ) -> Result<bool> {
        query("DELETE FROM bans WHERE project_id = $1 AND identifier = $2")
            .bind(&project)
            .bind(identifier)
            .execute(self)
            .await
            .map(|deleted| deleted > 0)
    }
}

impl Record for Ban {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            identifier: row.get("identifier")?,
            name: row.get("name")?,
            reason: row.get("reason")?,
            banned_at: row.get("banned_at")?,
            banned_by: Author::read(row)?,
        })
    }
}
