//! Each project's recent refusals: who tried what, why it failed, and how often.

use std::time::Duration;

use strop_node::Timestamp;
use strop_node::identity::Identifier;
use strop_node::routing::Link;

use crate::sql::{Record, Row, query};
use crate::{Attempt, Cause, Label, ProjectId, Reader, RefusalId, Result, Transaction};

/// Members and strangers each have their own room, so neither can push the other out.
pub(crate) const MAX_OF_KNOWN: u64 = 500;
pub(crate) const MAX_OF_STRANGERS: u64 = 100;
/// One member that tries many names cannot push out the other members.
pub(crate) const MAX_OF_ONE: u64 = 20;
const KEPT_FOR: Duration = Duration::from_secs(7 * 24 * 3600);
const MAX_TEXT_CHARACTERS: usize = 400;

/// One kind of refusal of one identity, with its repeats.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// The entry's id.
    pub id: RefusalId,
    /// Who was refused.
    pub identifier: Identifier,
    /// Its name, if it is a member with one or was banned as one. It is not written.
    pub name: Option<Label>,
    /// Whether the project knows the identity: it is a member, is banned, or showed a credential.
    pub is_known: bool,
    /// Where it last came from.
    pub remote_address: String,
    /// What it tried.
    pub attempt: Attempt,
    /// The relay that it named.
    pub relay: Option<String>,
    /// Why it was refused.
    pub cause: Cause,
    /// The same in words, from the last time.
    pub detail: String,
    /// How many times.
    pub count: u64,
    /// The first time.
    pub first_at: Timestamp,
    /// The last time.
    pub last_at: Timestamp,
}

impl Refusal {
    /// One refusal of the peer of `link`, taken for a stranger. `None` if the link has no peer.
    pub fn new(
        link: &Link,
        attempt: Attempt,
        cause: Cause,
        detail: &str,
        now: Timestamp,
    ) -> Option<Self> {
        Some(Self {
            id: RefusalId::generate(),
            identifier: link.peer()?.identifier(),
            name: None,
            is_known: false,
            remote_address: link.remote_address().to_string(),
            attempt,
            relay: None,
            cause,
            detail: tame(detail),
            count: 1,
            first_at: now,
            last_at: now,
        })
    }

    /// Names the relay, in as much of the peer's text as is fit to keep.
    pub fn at_relay(self, name: &str) -> Self {
        Self {
            relay: Some(tame(name)).filter(|name| !name.is_empty()),
            ..self
        }
    }
}

impl Reader {
    /// All of a project's recent refusals, the latest first.
    pub async fn refusals(&mut self, project: ProjectId, now: Timestamp) -> Result<Vec<Refusal>> {
        query(
            "SELECT r.*, COALESCE(m.name, b.name) AS name FROM refusals r
             LEFT JOIN members m ON m.project_id = r.project_id AND m.identifier = r.identifier
             LEFT JOIN bans b ON b.project_id = r.project_id AND b.identifier = r.identifier
             WHERE r.project_id = $1 AND r.last_at > $2 ORDER BY r.last_at DESC, r.id DESC",
        )
        .bind(&project)
        .bind(&(now - KEPT_FOR))
        .all(self)
        .await
    }
}

impl Transaction {
    /// Adds an entry or counts its repeats, and tells whether it is new.
    pub(crate) async fn add_refusal(
        &mut self,
        project: ProjectId,
        refusal: &Refusal,
    ) -> Result<bool> {
        let id = query(
            "INSERT INTO refusals (id, project_id, identifier, attempt, relay, cause, detail,
                                   remote_address, is_known, times, first_at, last_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
             ON CONFLICT (project_id, identifier, attempt, relay, cause) DO UPDATE
                 SET detail = $7, remote_address = $8, is_known = refusals.is_known | $9,
                     times = refusals.times + $10, last_at = $12
             RETURNING id",
        )
        .bind(&refusal.id)
        .bind(&project)
        .bind(&refusal.identifier)
        .bind(&refusal.attempt)
        .bind(&refusal.relay.clone().unwrap_or_default())
        .bind(&refusal.cause)
        .bind(&refusal.detail)
        .bind(&refusal.remote_address)
        .bind(&u64::from(refusal.is_known))
        .bind(&refusal.count)
        .bind(&refusal.first_at)
        .bind(&refusal.last_at)
        .value("id", self)
        .await?;
        Ok(id == Some(refusal.id))
    }

    /// Drops the entries that are too old, and the oldest of those that are too many.
    pub(crate) async fn trim_refusals(&mut self, project: ProjectId, now: Timestamp) -> Result<()> {
        query(
            "DELETE FROM refusals WHERE id IN (SELECT id FROM (
                 SELECT id, last_at, ROW_NUMBER() OVER
                     (PARTITION BY identifier ORDER BY last_at DESC, id DESC) AS place
                 FROM refusals WHERE project_id = $1
             ) AS ranked WHERE place > $2 OR last_at <= $3)",
        )
        .bind(&project)
        .bind(&MAX_OF_ONE)
        .bind(&(now - KEPT_FOR))
        .execute(self)
        .await?;
        query(
            "DELETE FROM refusals WHERE id IN (SELECT id FROM (
                 SELECT id, is_known, ROW_NUMBER() OVER
                     (PARTITION BY is_known ORDER BY last_at DESC, id DESC) AS place
                 FROM refusals WHERE project_id = $1
             ) AS ranked WHERE place > $2 OR (is_known = 0 AND place > $3))",
        )
        .bind(&project)
        .bind(&MAX_OF_KNOWN)
        .bind(&MAX_OF_STRANGERS)
        .execute(self)
        .await
        .map(drop)
    }
}

impl Record for Refusal {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            identifier: row.get("identifier")?,
            name: row.get("name")?,
            is_known: row.get::<u64>("is_known")? != 0,
            remote_address: row.get("remote_address")?,
            attempt: row.get("attempt")?,
            relay: Some(row.get::<String>("relay")?).filter(|name| !name.is_empty()),
            cause: row.get("cause")?,
            detail: row.get("detail")?,
            count: row.get("times")?,
            first_at: row.get("first_at")?,
            last_at: row.get("last_at")?,
        })
    }
}

fn tame(text: &str) -> String {
    let characters = text.chars().take(MAX_TEXT_CHARACTERS);
    characters
        .map(|c| if c.is_control() { ' ' } else { c })
        .collect()
}
