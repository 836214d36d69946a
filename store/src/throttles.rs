//! Counts of attempts in fixed windows of time, which all servers of a database share.

use strop_node::Timestamp;

use crate::master_key::hash_secret;
use crate::sql::query;
use crate::{Reader, Result, Transaction};

impl Reader {
    /// The end of the key's current window, if that window has seen `limit` attempts or more.
    pub async fn throttled_until(
        &mut self,
        key: &str,
        limit: u64,
        now: Timestamp,
    ) -> Result<Option<Timestamp>> {
        query(
            "SELECT ends_at FROM throttles WHERE key_hash = $1 AND attempts >= $2 AND ends_at > $3",
        )
        .bind(&hash_secret(key.as_bytes()))
        .bind(&limit)
        .bind(&now)
        .value("ends_at", self)
        .await
    }
}

impl Transaction {
    /// Counts an attempt and tells how many its window has seen. A new window lasts until `ends_at`.
    pub async fn count_attempt(
        &mut self,
        key: &str,
        now: Timestamp,
        ends_at: Timestamp,
    ) -> Result<u64> {
        let attempts = query(
            "INSERT INTO throttles (key_hash, attempts, ends_at) VALUES ($1, 1, $3)
             ON CONFLICT (key_hash) DO UPDATE SET
                 attempts = CASE WHEN throttles.ends_at > $2 THEN throttles.attempts + 1 ELSE 1 END,
                 ends_at = CASE WHEN throttles.ends_at > $2 THEN throttles.ends_at ELSE $3 END
             RETURNING attempts",
        )
        .bind(&hash_secret(key.as_bytes()))
        .bind(&now)
        .bind(&ends_at)
        .value("attempts", self)
        .await?;
        Ok(attempts.unwrap_or(u64::MAX))
    }

    /// Takes back one attempt.
    pub async fn refund_attempt(&mut self, key: &str) -> Result<()> {
        query("UPDATE throttles SET attempts = attempts - 1 WHERE key_hash = $1 AND attempts > 0")
            .bind(&hash_secret(key.as_bytes()))
            .execute(self)
            .await
            .map(drop)
    }

    /// Deletes the windows that have ended.
    pub async fn sweep_throttles(&mut self, now: Timestamp) -> Result<()> {
        query("DELETE FROM throttles WHERE ends_at <= $1")
            .bind(&now)
            .execute(self)
            .await
            .map(drop)
    }
}
