//! Who may hold and reach the project's relays. Every answer comes from memory.

use std::sync::Arc;

use strop_node::Clock;
use strop_node::relay::{self, RelayGate};
use strop_node::routing::{Link, Reason, ReasonKind};
use strop_store::{Attempt, Cause, ProjectId, Refusal, Store};

use crate::policies::Policies;
use crate::roster::Roster;
use crate::{Denial, subject_relay};

#[derive(Clone, Debug)]
pub(crate) struct ProjectGate {
    pub(crate) project: ProjectId,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) roster: Arc<Roster>,
    pub(crate) policies: Arc<Policies>,
}

impl ProjectGate {
    /// Notes a refusal, since a stock node hears nothing of it, and gives what a Strop node is told.
    pub(crate) fn refuse(
        &self,
        link: &Link,
        attempt: Attempt,
        relay: &str,
        denial: Denial,
    ) -> Reason {
        let now = self.clock.now();
        if let Some(mut refusal) = Refusal::new(link, attempt, denial.cause, &denial.detail, now) {
            // Only a credential gets a link into the roster.
            refusal.is_known = self.roster.contains(link);
            self.store
                .note_refusal(self.project, refusal.at_relay(relay));
        }
        denial.reason
    }

    fn judge_owner(&self, owner: &Link, name: &str) -> Result<(), Denial> {
        let (_, attributes) = self.roster.judge(owner)?;
        subject_relay::may_register(owner, name)
            .unwrap_or_else(|| relay::may_register(&attributes, name))
            .map_err(|reason| Denial::new(Cause::RelayNotGranted, reason))
    }

    fn judge_visitor(&self, visitor: &Link, name: &str) -> Result<(), Denial> {
        let (member, attributes) = self.roster.judge(visitor)?;
        let policies = self.policies.current().ok_or_else(Denial::unavailable)?;
        policies.admit(&member, &attributes, name)
    }
}

impl RelayGate for ProjectGate {
    fn may_register(&self, owner: &Link, name: &str) -> Result<(), Reason> {
        self.judge_owner(owner, name)
            .map_err(|denial| self.refuse(owner, Attempt::RegisterRelay, name, denial))
    }

    fn may_reach(&self, visitor: &Link, name: &str) -> Result<(), Reason> {
        self.judge_visitor(visitor, name)
            .map_err(|denial| self.refuse(visitor, Attempt::ReachRelay, name, denial))
    }

    fn is_shared(&self, name: &str) -> bool {
        self.policies
            .current()
            .is_some_and(|policies| policies.is_shared(name))
    }

    fn max_relays(&self) -> usize {
        let policies = self.policies.current();
        policies.map_or(usize::MAX, |policies| policies.max_relays)
    }

    /// Notes the host's own refusals. Those of the other kinds came from this gate.
    fn refused(&self, link: &Link, name: &str, reason: &Reason) {
        let (attempt, cause) = match reason.kind() {
            ReasonKind::NotFound => (Attempt::ReachRelay, Cause::NoSuchRelay),
            ReasonKind::Other => (Attempt::RegisterRelay, Cause::BadRequest),
            ReasonKind::Limit => (Attempt::Connect, Cause::Limit),
            _ => return,
        };
        self.refuse(link, attempt, name, Denial::new(cause, reason.clone()));
    }
}
