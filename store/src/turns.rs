//! Work that one server at a time may do.

use strop_node::Timestamp;

use crate::sql::query;
use crate::{Result, Transaction};

impl Transaction {
    /// Takes the turn at `work` until `ends_at`, unless someone has it at `now`.
    pub async fn take_turn(
        &mut self,
        work: &str,
        now: Timestamp,
        ends_at: Timestamp,
    ) -> Result<bool> {
        let taken = query(
            "INSERT INTO turns (name, ends_at) VALUES ($1, $2)
             ON CONFLICT (name) DO UPDATE SET ends_at = $2 WHERE turns.ends_at <= $3",
        )
        .bind(&work.to_owned())
        .bind(&ends_at)
        .bind(&now)
        .execute(self)
        .await?;
        Ok(taken == 1)
    }

    /// Moves the end of a turn that the caller has taken.
    pub async fn end_turn(&mut self, work: &str, ends_at: Timestamp) -> Result<()> {
        query("UPDATE turns SET ends_at = $2 WHERE name = $1")
            .bind(&work.to_owned())
            .bind(&ends_at)
            .execute(self)
            .await
            .map(drop)
    }
}
