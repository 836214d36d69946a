use crate::policy::{Policy, Subject};
use crate::routing::{Handler, Incoming, Link, Reason, ReasonKind};

/// A policy applied to one resource.
#[derive(Debug, Clone)]
pub struct Guard {
    policy: Policy,
    resource: std::sync::Arc<str>,
}

impl Guard {
    /// `resource` is what the policy sees as `resource.id`.
    pub fn new(policy: Policy, resource: &str) -> Self {
        Self {
            policy,
            resource: resource.into(),
        }
    }

    /// Whether the policy admits the peer of `link` now. A link that is no secure channel is refused.
    pub fn admits(&self, link: &Link) -> bool {
        link.peer().is_some_and(|peer| {
            let (identifier, claims) = (peer.identifier(), peer.claims());
            self.policy.admits(
                &Subject::new(
                    &identifier,
                    claims.as_ref().map(|claims| &*claims.attributes),
                ),
                &self.resource,
            )
        })
    }

    /// Why the peer of `link` is refused, for this node's operator. It quotes the policy.
    pub fn explain(&self, link: &Link) -> String {
        let Some(peer) = link.peer() else {
            return "it did not come through a secure channel".into();
        };
        let identifier = peer.identifier();
        let cause = match peer.claims() {
            Some(claims) => self
                .policy
                .explain(
                    &Subject::new(&identifier, Some(&claims.attributes)),
                    &self.resource,
                )
                .to_string(),
            None => peer.credential_problem(),
        };
        format!(
            "{identifier} does not pass the policy '{}' ({cause})",
            self.policy
        )
    }

    /// Lets only admitted peers reach `handler`.
    pub fn protect(self, handler: impl Handler) -> impl Handler {
        move |incoming: Incoming| {
            if self.admits(&incoming.link) {
                handler.handle(incoming)
            } else {
                incoming.refuse(self.refusal())
            }
        }
    }

    /// What the refused peer is told, which does not give the policy away.
    pub(crate) fn refusal(&self) -> Reason {
        Reason::new(
            ReasonKind::Forbidden,
            format!(
                "the policy of '{}' at the other end does not admit this member",
                self.resource
            ),
        )
    }
}
