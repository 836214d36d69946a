//! Enrollment tickets, and who redeemed them.

use std::str::FromStr;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::identity::{Attributes, Identifier};

use crate::master_key::hash_secret;
use crate::sql::{Record, Row, query};
use crate::{
    Author, InvalidValue, Label, Page, Paging, ProjectId, Reader, Result, TicketId, Transaction,
};

/// What is known of a ticket, which does not include its code.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ticket {
    /// The ticket's id.
    pub id: TicketId,
    /// What it is for. The members that it admits take this as their name.
    pub label: Option<Label>,
    /// How long each of those stays a member; `None` for no end.
    pub member_lifetime: Option<Duration>,
    /// The attributes of the members that it admits.
    pub attributes: Attributes,
    /// How many times it can be redeemed.
    pub usage_count: u64,
    /// How many times it has been.
    pub used: u64,
    /// When it was issued.
    pub created_at: Timestamp,
    /// Who issued it.
    pub created_by: Author,
    /// The first moment at which it is expired.
    pub expires_at: Timestamp,
    /// When it was revoked, if it was.
    pub revoked_at: Option<Timestamp>,
}

/// Whether a ticket can be redeemed, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TicketState {
    /// It can be.
    Active,
    /// All its uses are taken.
    Spent,
    /// Its time is over.
    Expired,
    /// Someone withdrew it.
    Revoked,
}

/// One use of a ticket.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Redemption {
    /// Which use it was, from 1.
    pub number: u64,
    /// Who became a member by it.
    pub identifier: Identifier,
    /// When.
    pub redeemed_at: Timestamp,
}

impl Ticket {
    /// An unused ticket for one member.
    pub fn new(
        attributes: Attributes,
        created_by: Author,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Self {
        Self {
            id: TicketId::generate(),
            label: None,
            member_lifetime: None,
            attributes,
            usage_count: 1,
            used: 0,
            created_at: now,
            created_by,
            expires_at,
            revoked_at: None,
        }
    }

    /// The ticket's state at `now`.
    pub fn state(&self, now: Timestamp) -> TicketState {
        if self.revoked_at.is_some() {
            TicketState::Revoked
        } else if self.used >= self.usage_count {
            TicketState::Spent
        } else if self.expires_at <= now {
            TicketState::Expired
        } else {
            TicketState::Active
        }
    }
}

impl FromStr for TicketState {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text {
            "active" => Ok(Self::Active),
            "spent" => Ok(Self::Spent),
            "expired" => Ok(Self::Expired),
            "revoked" => Ok(Self::Revoked),
            _ => Err(InvalidValue(
                "must be `active`, `spent`, `expired` or `revoked`",
            )),
        }
    }
}

impl Reader {
    /// A project's ticket, by its id.
    pub async fn ticket(&mut self, project: ProjectId, id: TicketId) -> Result<Option<Ticket>> {
        query("SELECT * FROM tickets WHERE project_id = $1 AND id = $2")
            .bind(&project)
            .bind(&id)
            .optional(self)
            .await
    }

    /// A project's ticket, by its one-time code.
    pub async fn ticket_by_code(
        &mut self,
        project: ProjectId,
        code: &[u8; 32],
    ) -> Result<Option<Ticket>> {
        query("SELECT * FROM tickets WHERE project_id = $1 AND code_hash = $2")
            .bind(&project)
            .bind(&hash_secret(code))
            .optional(self)
            .await
    }

    /// A project's tickets, newest first: all, or those that have a state at a time.
    pub async fn tickets(
        &mut self,
        project: ProjectId,
        only: Option<(TicketState, Timestamp)>,
        paging: Paging<TicketId>,
    ) -> Result<Page<Ticket, TicketId>> {
        const USABLE: &str = "AND revoked_at IS NULL AND used < usage_count";
        let all = query("SELECT * FROM tickets WHERE project_id = $1 AND id < $2")
            .bind(&project)
            .bind(&paging.after.unwrap_or(TicketId::MAX))
            .bind(&paging.rows_to_read());
        let chosen = match only {
            None => all,
            Some((TicketState::Revoked, _)) => all.and("AND revoked_at IS NOT NULL"),
            Some((TicketState::Spent, _)) => {
                all.and("AND revoked_at IS NULL AND used >= usage_count")
            }
            Some((TicketState::Expired, now)) => {
                all.and(USABLE).and("AND expires_at <= $4").bind(&now)
            }
            Some((TicketState::Active, now)) => {
                all.and(USABLE).and("AND expires_at > $4").bind(&now)
            }
        };
        let tickets = chosen.and("ORDER BY id DESC LIMIT $3").all(self).await?;
        Ok(paging.cut(tickets, |ticket: &Ticket| ticket.id))
    }

    /// A ticket's uses, in order.
    pub async fn redemptions(
        &mut self,
        ticket: TicketId,
        paging: Paging<u64>,
    ) -> Result<Page<Redemption, u64>> {
        let redemptions = query(
            "SELECT * FROM redemptions WHERE ticket_id = $1 AND use_number > $2
             ORDER BY use_number LIMIT $3",
        )
        .bind(&ticket)
        .bind(&paging.after.unwrap_or(0))
        .bind(&paging.rows_to_read())
        .all(self)
        .await?;
        Ok(paging.cut(redemptions, |redemption: &Redemption| redemption.number))
    }
}

impl Transaction {
    /// Adds a ticket, keeping only the hash of its code.
    pub async fn insert_ticket(
        &mut self,
        project: ProjectId,
        ticket: &Ticket,
        code: &[u8; 32],
    ) -> Result<()> {
        query(
            "INSERT INTO tickets (id, project_id, code_hash, attributes, usage_count, used,
                                  created_at, expires_at, revoked_at, author_identity, author_user,
                                  label, member_lifetime)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)",
        )
        .bind(&ticket.id)
        .bind(&project)
        .bind(&hash_secret(code))
        .bind(&ticket.attributes)
        .bind(&ticket.usage_count)
        .bind(&ticket.used)
        .bind(&ticket.created_at)
        .bind(&ticket.expires_at)
        .bind(&ticket.revoked_at)
        .bind_author(ticket.created_by)
        .bind(&ticket.label)
        .bind(&ticket.member_lifetime.map(|lifetime| lifetime.as_secs()))
        .execute(self)
        .await
        .map(drop)
    }

    /// Takes one use of a ticket and records who took it. Gives `false`, and changes nothing, if the
    /// ticket is not active.
    pub async fn spend_ticket(
        &mut self,
        id: TicketId,
        by: &Identifier,
        now: Timestamp,
    ) -> Result<bool> {
        let number: Option<u64> = query(
            "UPDATE tickets SET used = used + 1
             WHERE id = $1 AND used < usage_count AND expires_at > $2 AND revoked_at IS NULL
             RETURNING used",
        )
        .bind(&id)
        .bind(&now)
        .value("used", self)
        .await?;
        let Some(number) = number else {
            return Ok(false);
        };
        query("INSERT INTO redemptions (ticket_id, use_number, identifier, redeemed_at) VALUES ($1, $2, $3, $4)")
            .bind(&id)
            .bind(&number)
            .bind(by)
            .bind(&now)
            .execute(self)
            .await?;
        Ok(true)
    }

    /// Sets or clears a ticket's label.
    pub async fn label_ticket(&mut self, id: TicketId, label: Option<Label>) -> Result<()> {
        query("UPDATE tickets SET label = $2 WHERE id = $1")
            .bind(&id)
            .bind(&label)
            .execute(self)
            .await
            .map(drop)
    }

    /// Marks a ticket as revoked, unless it already is.
    pub async fn revoke_ticket(&mut self, id: TicketId, now: Timestamp) -> Result<()> {
        query("UPDATE tickets SET revoked_at = $2 WHERE id = $1 AND revoked_at IS NULL")
            .bind(&id)
            .bind(&now)
            .execute(self)
            .await
            .map(drop)
    }
}

impl Record for Ticket {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            label: row.get("label")?,
            member_lifetime: row
                .get::<Option<u64>>("member_lifetime")?
                .map(Duration::from_secs),
            attributes: row.get("attributes")?,
            usage_count: row.get("usage_count")?,
            used: row.get("used")?,
            created_at: row.get("created_at")?,
            created_by: Author::read(row)?,
            expires_at: row.get("expires_at")?,
            revoked_at: row.get("revoked_at")?,
        })
    }
}

impl Record for Redemption {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            number: row.get("use_number")?,
            identifier: row.get("identifier")?,
            redeemed_at: row.get("redeemed_at")?,
        })
    }
}
