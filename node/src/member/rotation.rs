//! Replacing a member's identity key: on request, and before it expires.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::JoinError;
use super::renewal::Membership;
use super::state::{Rotation, history_in};
use crate::identity::{ChangeHistory, Identity};
use crate::routing::{Link, Port};
use crate::{Error, Timestamp};

/// A key is replaced this long before its end.
const RENEWAL_MARGIN: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60 * 60);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);

impl Membership {
    /// Moves to a new key, and has the authority refuse the old one. Open channels stay open.
    pub(super) async fn rotate(&self) -> Result<ChangeHistory, JoinError> {
        let history = {
            let _turn = self.renewing.lock().await;
            let history = self.replace_key()?;
            // Once the authority knows, the project node cuts the channels that have not shown the new key.
            let project = self.project.history.identifier();
            let _ = timeout(FLUSH_TIMEOUT, async {
                for channel in self.node.channels_to(project) {
                    let _ = flush(&channel).await;
                }
            })
            .await;
            history
        };
        tracing::info!(
            "this node has a new key, its number {}",
            history.changes().len()
        );
        // If this fails, the schedule keeps trying.
        self.renew_soon();
        self.renew().await.map(|()| history)
    }

    /// Does what `strop node rotate-key` or the key's age asks for. A failure is not tried again before `not_before`.
    pub(super) async fn rotate_if_due(&self, not_before: &mut Timestamp) {
        self.follow_owner();
        let now = self.node.clock().now();
        let request = self
            .state
            .as_ref()
            .map(|state| Rotation::in_folder(state.folder()));
        let request = request.filter(Rotation::is_requested);
        if request.is_none() && !(now >= *not_before && self.key_is_old()) {
            return;
        }
        if let Err(error) = self.rotate().await {
            tracing::warn!("cannot finish replacing this node's key: {error}");
            *not_before = now + PAUSE_AFTER_FAILURE;
        }
        request.inspect(|request| request.withdraw());
    }

    /// Takes up the key that the owner of a shared folder has moved to, since the old one is refused.
    fn follow_owner(&self) {
        let Some(Ok(saved)) = self.shared_folder.as_deref().map(history_in) else {
            return;
        };
        let old = self.node.identity();
        if saved != *old.history()
            && self
                .node
                .rotate_to(Identity::open(old.vault().clone(), saved))
                .is_ok()
        {
            self.renew_soon();
        }
    }

    pub(super) fn key_is_old(&self) -> bool {
        let end = self.node.identity().history().latest().valid().until;
        self.owns_identity && end.since(self.node.clock().now()) < RENEWAL_MARGIN
    }

    /// The new history is saved before anyone sees it, since they then refuse the old one.
    pub(super) fn replace_key(&self) -> Result<ChangeHistory, JoinError> {
        if !self.owns_identity {
            return Err(JoinError::ForeignIdentity);
        }
        let old = self.node.identity();
        let old_key = old.history().latest().key();
        let new = old.rotate(old_key.key_type(), self.node.clock().now());
        let new = new.map_err(Error::from)?;
        let history = new.history().clone();
        if let Some(state) = &self.state {
            state.save_identity(&history)?;
        }
        self.node.rotate_to(new).map_err(Error::from)?;
        // One that stays is deleted at the next start.
        let _ = old.vault().delete(old_key);
        Ok(history)
    }
}

impl Rotation {
    /// Asks the node that runs from the folder, and waits for its new history.
    pub(super) async fn ask(&self) -> Result<ChangeHistory, JoinError> {
        let before = self.history()?;
        self.request()?;
        let _ = timeout(REQUEST_TIMEOUT, async {
            while self.is_requested() {
                sleep(Duration::from_millis(50)).await;
            }
        })
        .await;
        self.withdraw();
        let after = self.history()?;
        if after == before {
            return Err(
                self.failed("the node that runs from it did not replace its key; see its log")
            );
        }
        Ok(after)
    }
}

/// Returns when the peer has read all that was sent before.
async fn flush(channel: &Link) -> Result<(), Error> {
    let mut port = Port::open(channel);
    port.send(["echo"], "").await?;
    port.receive().await.map(drop)
}
