//! Keeping a member's credential fresh.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::JoinError;
use super::backoff::Backoff;
use super::enrollment::AuthorityClient;
use super::state::StateDir;
use super::workload::TokenSource;
use crate::clock::Roughly;
use crate::identity::Attributes;
use crate::routing::{Reason, ReasonKind};
use crate::ticket::ProjectAccess;
use crate::{Node, Timestamp};

/// The wall clock is looked at this often, since a timer does not count the time a machine sleeps.
const TICK: Duration = Duration::from_secs(1);
/// Whatever an authority issues, it is not asked more often than this by the schedule.
const SHORTEST_USE: Duration = Duration::from_secs(10);
const NOTABLE_SKEW: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Membership {
    pub(super) token: OnceLock<TokenSource>,
    pub(super) node: Node,
    pub(super) project: ProjectAccess,
    pub(super) state: Option<StateDir>,
    /// Whether the key is this node's to replace.
    pub(super) owns_identity: bool,
    /// The state folder, if another node owns it and may replace the key.
    pub(super) shared_folder: Option<PathBuf>,
    held: Mutex<Held>,
    /// One renewal at a time, so that an older credential never follows a newer one.
    pub(super) renewing: tokio::sync::Mutex<()>,
}

#[derive(Debug)]
struct Held {
    attributes: Attributes,
    due: Timestamp,
    renewals: u64,
    saved: ProjectAccess,
}

impl Membership {
    pub(super) fn new(
        node: Node,
        project: ProjectAccess,
        state: Option<StateDir>,
        owns_identity: bool,
    ) -> Self {
        let held = Held {
            attributes: Attributes::new(),
            due: node.clock().now(),
            renewals: 0,
            saved: project.clone(),
        };
        Self {
            token: OnceLock::new(),
            node,
            project,
            state,
            owns_identity,
            shared_folder: None,
            held: Mutex::new(held),
            renewing: tokio::sync::Mutex::default(),
        }
    }

    pub(super) fn attributes(&self) -> Attributes {
        self.held.lock().attributes.clone()
    }

    /// Renews halfway through each credential's life, which leaves the other half for an outage.
    pub(super) async fn keep_fresh(self: Arc<Self>) {
        let mut next_rotation = Timestamp::from_unix(0);
        loop {
            while self.node.clock().now() < self.held.lock().due {
                sleep(TICK).await;
                self.rotate_if_due(&mut next_rotation).await;
            }
            let (mut backoff, mut said) = (Backoff::new(Instant::now()), None);
            while let Err(error) = self.renew().await {
                let kind = Some(std::mem::discriminant(&error));
                if std::mem::replace(&mut said, kind) != kind {
                    tracing::warn!("cannot renew this node's credential: {error}");
                }
                sleep(backoff.next_pause(Instant::now())).await;
                self.rotate_if_due(&mut next_rotation).await;
            }
        }
    }

    pub(super) fn renew_soon(&self) {
        self.held.lock().due = self.node.clock().now();
    }

    pub(super) async fn renew(&self) -> Result<(), JoinError> {
        let renewals = self.held.lock().renewals;
        let _turn = self.renewing.lock().await;
        if self.held.lock().renewals != renewals {
            return Ok(());
        }
        self.renew_from(&AuthorityClient::connect(&self.node, &self.project).await?)
            .await
    }

    /// Renews, and gives a reason only if the authority will not issue a credential.
    pub(super) async fn renew_or_refusal(self: Arc<Self>) -> Option<Reason> {
        match self.renew().await {
            Err(error @ (JoinError::NotAMember(_) | JoinError::TokenRefused(_))) => {
                Some(Reason::new(ReasonKind::Credential, error.to_string()))
            }
            _ => None,
        }
    }

    pub(super) async fn renew_from(
        &self,
        authority: &AuthorityClient<'_>,
    ) -> Result<(), JoinError> {
        let (credential, claims) = authority.enrolled_credential(self.token.get()).await?;
        let now = self.node.clock().now();
        let issued = claims.valid.from + claims.clock_allowance;
        let expires = claims.valid.until - claims.clock_allowance;
        let ahead = now.since(issued);
        if ahead > NOTABLE_SKEW {
            tracing::warn!(
                "the clocks are apart: this machine's is {} ahead of the server's, so credentials expire early here",
                Roughly(ahead)
            );
        }
        self.node.present(credential);

        let mut held = self.held.lock();
        // On a slow clock, the credential seems to have longer left than it has.
        held.due = now + (expires.since(now.max(issued)) / 2).max(SHORTEST_USE);
        held.attributes = Attributes::clone(&claims.attributes);
        held.renewals += 1;
        let rotated = self
            .node
            .authority()
            .filter(|history| *history != held.saved.authority_history);
        if let Some(history) = rotated {
            held.saved.authority_history = history;
            drop(held);
            self.save()?;
        }
        Ok(())
    }

    pub(super) fn save(&self) -> Result<(), JoinError> {
        let project = self.held.lock().saved.clone();
        self.state.as_ref().map_or(Ok(()), |state| {
            state.save(self.node.identity().history(), Some(&project))
        })
    }
}
