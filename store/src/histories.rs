//! The change histories of identities that have rotated their keys.

use strop_node::identity::{ChangeHistory, Identifier};

use crate::sql::query;
use crate::{Reader, Result, Transaction};

impl Reader {
    /// The longest history recorded for an identity. One that it does not extend must be refused.
    pub async fn history(&mut self, identifier: &Identifier) -> Result<Option<ChangeHistory>> {
        query("SELECT history FROM histories WHERE identifier = $1")
            .bind(identifier)
            .locking()
            .value("history", self)
            .await
    }
}

impl Transaction {
    /// Records a history. Gives `false`, and changes nothing, if it is shorter than the recorded one
    /// or diverges from it.
    pub async fn record_history(&mut self, history: &ChangeHistory) -> Result<bool> {
        let identifier = history.identifier();
        // Inserting first leaves a row to lock, even when two projects meet the identity at once.
        query("INSERT INTO histories (identifier, history) VALUES ($1, $2) ON CONFLICT DO NOTHING")
            .bind(&identifier)
            .bind(history)
            .execute(self)
            .await?;
        if self
            .history(&identifier)
            .await?
            .is_some_and(|known| !history.extends(&known))
        {
            return Ok(false);
        }
        query("UPDATE histories SET history = $2 WHERE identifier = $1")
            .bind(&identifier)
            .bind(history)
            .execute(self)
            .await?;
        Ok(true)
    }
}
