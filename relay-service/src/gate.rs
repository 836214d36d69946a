//! Who may hold and reach the project's relays.

use std::sync::Arc;

use strop_node::relay::{self, RelayGate};
use strop_node::routing::{Link, Reason, ReasonKind};
use strop_store::ProjectId;

use crate::roster::Roster;

pub(crate) struct ProjectGate {
    project: ProjectId,
    roster: Arc<Roster>,
}

impl ProjectGate {
    pub(crate) fn new(project: ProjectId, roster: Arc<Roster>) -> Self {
        Self { project, roster }
    }
}

impl RelayGate for ProjectGate {
    fn may_register(&self, owner: &Link, name: &str) -> Result<(), Reason> {
        relay::may_register(&*self.roster.attributes(owner)?, name)
    }

    fn may_reach(&self, visitor: &Link, _name: &str) -> Result<(), Reason> {
        self.roster.attributes(visitor).map(drop)
    }

    /// A stock node is refused in silence, so this log is where its operator finds the reason.
    fn refused(&self, link: &Link, name: &str, reason: &Reason) {
        let Some(peer) = link.peer() else { return };
        let (project, member) = (self.project, peer.identifier());
        // Strop nodes are told, strangers could flood the log, and inlets may well start first.
        if peer.is_strop() || peer.claims().is_none() || reason.kind() == ReasonKind::NotFound {
            tracing::debug!(%project, %member, relay = ?name, "refused: {reason}");
        } else {
            tracing::warn!(%project, %member, relay = ?name, "refused: {reason}");
        }
    }
}
