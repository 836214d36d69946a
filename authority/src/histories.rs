//! Remembering key rotations, so that a retired key stays useless after a restart and on every server.

use strop_node::identity::ChangeHistory;
use strop_store::Transaction;

use crate::{Authority, Error, Result};

impl Authority {
    /// Refuses a peer whose history is behind the recorded one or parts from it, and records a
    /// member's or an admin's new rotation. A door calls this before it takes the peer for a
    /// [`Caller`](crate::Caller).
    pub async fn recognize(&self, peer: &ChangeHistory) -> Result<()> {
        let identifier = peer.identifier();
        let mut reader = self.store.reader();
        match reader.history(&identifier).await? {
            Some(known) if !peer.extends(&known) => return Err(Error::RetiredKey),
            Some(known) if known == *peer => return Ok(()),
            None if !has_rotated(peer) => return Ok(()),
            _ => {}
        }
        // Strangers can make identities for free, so theirs are not stored.
        if reader.member(self.project, &identifier).await?.is_some()
            || reader.is_admin(self.project, &identifier).await?
        {
            let mut transaction = self.store.begin().await?;
            record(&mut transaction, peer).await?;
            transaction.commit().await?;
        }
        Ok(())
    }
}

pub(crate) async fn record(transaction: &mut Transaction, history: &ChangeHistory) -> Result<()> {
    let accepted = if has_rotated(history) {
        transaction.record_history(history).await?
    } else {
        // The identifier pins a first change, so there is nothing to store.
        transaction.history(&history.identifier()).await?.is_none()
    };
    if accepted {
        Ok(())
    } else {
        Err(Error::RetiredKey)
    }
}

fn has_rotated(history: &ChangeHistory) -> bool {
    history.changes().len() > 1
}
