//! The members of projects.

use strop_node::Timestamp;
use strop_node::identity::{Attributes, Identifier};

use crate::columns::Column;
use crate::member_search::{attribute_pairs, name_key};
use crate::sql::{Query, Record, Row, query};
use crate::{Error, Label, Page, Paging, ProjectId, Reader, Result, TicketId, Transaction, UserId};

/// An identity that belongs to a project.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// The member's identifier.
    pub identifier: Identifier,
    /// What people call it.
    pub name: Option<Label>,
    /// When it last reached the server, if ever. Only [`Store::note_seen`](crate::Store::note_seen) writes it.
    pub last_seen_at: Option<Timestamp>,
    /// What its credentials say of it.
    pub attributes: Attributes,
    /// When it was added or last replaced.
    pub added_at: Timestamp,
    /// Who added it, or issued its ticket.
    pub added_by: Author,
    /// When its membership ends, if ever.
    pub expires_at: Option<Timestamp>,
    /// The ticket that it redeemed, if it came by one.
    pub ticket: Option<TicketId>,
}

/// Who made a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    /// An identity, over a secure channel.
    Identity(Identifier),
    /// A user, over REST.
    User(UserId),
}

impl Member {
    /// A member with no name, no expiry and no ticket.
    pub fn new(
        identifier: Identifier,
        attributes: Attributes,
        added_by: Author,
        now: Timestamp,
    ) -> Self {
        Self {
            identifier,
            name: None,
            last_seen_at: None,
            attributes,
            added_at: now,
            added_by,
            expires_at: None,
            ticket: None,
        }
    }

    /// Whether the membership has not yet ended.
    pub fn is_current(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| now < end)
    }
}

impl Reader {
    /// A project's member, expired or not.
    pub async fn member(
        &mut self,
        project: ProjectId,
        identifier: &Identifier,
    ) -> Result<Option<Member>> {
        query("SELECT * FROM members WHERE project_id = $1 AND identifier = $2")
            .bind(&project)
            .bind(identifier)
            .optional(self)
            .await
    }

    /// A project's members, in the order of their identifiers.
    pub async fn members(
        &mut self,
        project: ProjectId,
        paging: Paging<Identifier>,
    ) -> Result<Page<Member, Identifier>> {
        let members = query(
            "SELECT * FROM members WHERE project_id = $1 AND identifier > $2
             ORDER BY identifier LIMIT $3",
        )
        .bind(&project)
        .bind(&paging.after_bytes())
        .bind(&paging.rows_to_read())
        .all(self)
        .await?;
        Ok(paging.cut(members, |member: &Member| member.identifier))
    }
}

impl Transaction {
    /// Adds a member, or replaces all that is stored of it.
    pub async fn put_member(&mut self, project: ProjectId, member: &Member) -> Result<()> {
        query("DELETE FROM member_attributes WHERE project_id = $1 AND identifier = $2")
            .bind(&project)
            .bind(&member.identifier)
            .execute(self)
            .await?;
        self.put_new_member(project, member).await
    }

    /// The same with one statement less, for an identity that the project has no record of.
    pub async fn put_new_member(&mut self, project: ProjectId, member: &Member) -> Result<()> {
        query(
            "INSERT INTO members (project_id, identifier, attributes, added_at, expires_at,
                                  ticket_id, author_identity, author_user, name, name_key)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
             ON CONFLICT (project_id, identifier) DO UPDATE SET attributes = $3, added_at = $4,
                 expires_at = $5, ticket_id = $6, author_identity = $7, author_user = $8,
                 name = $9, name_key = $10",
        )
        .bind(&project)
        .bind(&member.identifier)
        .bind(&member.attributes)
        .bind(&member.added_at)
        .bind(&member.expires_at)
        .bind(&member.ticket)
        .bind_author(member.added_by)
        .bind(&member.name)
        .bind(&name_key(member))
        .execute(self)
        .await?;
        if !member.attributes.is_empty() {
            let row = |pair: Vec<u8>| {
                vec![
                    project.to_value(),
                    pair.to_value(),
                    member.identifier.to_value(),
                ]
            };
            query("INSERT INTO member_attributes (project_id, pair, identifier) VALUES")
                .tuples(attribute_pairs(&member.attributes).map(row))
                .execute(self)
                .await?;
        }
        Ok(())
    }

    /// Moves the last-seen time of these members forward.
    pub(crate) async fn mark_seen(
        &mut self,
        project: ProjectId,
        members: &[Identifier],
        time: Timestamp,
    ) -> Result<()> {
        query(
            "UPDATE members SET last_seen_at = $2
             WHERE project_id = $1 AND COALESCE(last_seen_at, 0) < $2 AND identifier IN",
        )
        .bind(&project)
        .bind(&time)
        .list(members)
        .execute(self)
        .await
        .map(drop)
    }

    /// Removes a member, and tells whether there was one.
    pub async fn delete_member(
        &mut self,
        project: ProjectId,
        identifier: &Identifier,
    ) -> Result<bool> {
        let deleted = query("DELETE FROM members WHERE project_id = $1 AND identifier = $2")
            .bind(&project)
            .bind(identifier)
            .execute(self)
            .await?;
        Ok(deleted > 0)
    }
}

impl Query {
    /// Sets the two parameters for `author_identity` and `author_user`.
    pub(crate) fn bind_author(self, author: Author) -> Self {
        match author {
            Author::Identity(identifier) => self.bind(&identifier).bind(&None::<UserId>),
            Author::User(user) => self.bind(&None::<Identifier>).bind(&user),
        }
    }
}

impl Record for Author {
    fn read(row: &Row) -> Result<Self> {
        match (row.get("author_identity")?, row.get("author_user")?) {
            (Some(identifier), None) => Ok(Self::Identity(identifier)),
            (None, Some(user)) => Ok(Self::User(user)),
            _ => Err(Error::Damaged("author_identity")),
        }
    }
}

impl Record for Member {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            identifier: row.get("identifier")?,
            name: row.get("name")?,
            last_seen_at: row.get("last_seen_at")?,
            attributes: row.get("attributes")?,
            added_at: row.get("added_at")?,
            added_by: Author::read(row)?,
            expires_at: row.get("expires_at")?,
            ticket: row.get("ticket_id")?,
        })
    }
}
