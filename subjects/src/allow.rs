use std::fmt;
use std::sync::Arc;

use strop_node::identity::{Attributes, Identifier};
use strop_node::policy::{Policy, Subject};

type Callback = dyn Fn(&Identifier, &Attributes) -> bool + Send + Sync;

/// Which members may be at the other end of a subject. There is no default.
///
/// It is asked when a channel opens, and again before anything passes under a new credential. A peer
/// without a valid credential is always refused.
#[derive(Clone)]
pub struct Allow(Rule);

#[derive(Clone)]
enum Rule {
    Policy(Policy),
    Callback(Arc<Callback>),
}

impl Allow {
    /// Every member of the project.
    pub fn members() -> Self {
        Self::policy(Policy::any_member())
    }

    /// Those whose credential passes `policy`, which sees the subject's name as `resource.id`.
    pub fn policy(policy: Policy) -> Self {
        Self(Rule::Policy(policy))
    }

    /// Those for whose identifier and credential `admits` says so. It must not block.
    pub fn callback(
        admits: impl Fn(&Identifier, &Attributes) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self(Rule::Callback(Arc::new(admits)))
    }

    pub(crate) fn admits(&self, peer: &Identifier, credential: &Attributes, subject: &str) -> bool {
        match &self.0 {
            Rule::Policy(policy) => policy.admits(&Subject::new(peer, Some(credential)), subject),
            Rule::Callback(admits) => admits(peer, credential),
        }
    }
}

impl fmt::Debug for Allow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Rule::Policy(policy) => fmt::Debug::fmt(policy, f),
            Rule::Callback(_) => f.write_str("Callback"),
        }
    }
}
