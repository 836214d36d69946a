//! What the store says of an identity, and whether a credential still agrees with it.

use std::sync::Arc;

use strop_node::Timestamp;
use strop_node::identity::{Attributes, ChangeHistory, Claims, Identifier};
use strop_node::routing::{Reason, ReasonKind};
use strop_store::{ProjectId, Store};

/// The authority adds it to every credential, and no member's record holds it.
const PROJECT_ATTRIBUTE: &str = "trust_context_id";

#[derive(Debug)]
pub(crate) struct Standing {
    kind: Kind,
    /// Stored only for an identity that has rotated its key.
    history: Option<ChangeHistory>,
}

#[derive(Debug)]
enum Kind {
    Admin,
    Member {
        attributes: Arc<Attributes>,
        expires_at: Option<Timestamp>,
    },
    Stranger,
}

impl Standing {
    pub(crate) async fn load(
        store: &Store,
        project: ProjectId,
        identifier: &Identifier,
    ) -> strop_store::Result<Self> {
        let mut reader = store.reader();
        let kind = if reader.is_admin(project, identifier).await? {
            Kind::Admin
        } else {
            reader
                .member(project, identifier)
                .await?
                .map_or(Kind::Stranger, |member| Kind::Member {
                    attributes: Arc::new(member.attributes),
                    expires_at: member.expires_at,
                })
        };
        Ok(Self {
            kind,
            history: reader.history(identifier).await?,
        })
    }

    /// The attributes by which to judge a peer that shows `history` and `claims`.
    pub(crate) fn attributes(
        &self,
        history: &ChangeHistory,
        claims: &Claims,
        now: Timestamp,
    ) -> Result<Arc<Attributes>, Reason> {
        let refused = |message| Err(Reason::new(ReasonKind::Credential, message));
        if self
            .history
            .as_ref()
            .is_some_and(|stored| !history.extends(stored))
        {
            return refused("this identity has rotated its key, and this node uses an older one");
        }
        match &self.kind {
            Kind::Admin => Ok(Arc::new(claims.attributes.clone())),
            Kind::Stranger => {
                refused("this node is no longer a member of the project; it needs a new ticket")
            }
            Kind::Member {
                expires_at: Some(end),
                ..
            } if *end <= now => {
                refused("this node's membership has expired; it needs a new ticket")
            }
            // Other members judge by the credential, so one that claims too much must not reach them.
            Kind::Member { attributes, .. } if !supports(attributes, claims) => refused(
                "this member's attributes have changed, and its credential is out of date; a stock node needs a restart",
            ),
            Kind::Member { attributes, .. } => Ok(attributes.clone()),
        }
    }
}

fn supports(attributes: &Attributes, claims: &Claims) -> bool {
    claims
        .attributes
        .iter()
        .all(|(name, value)| name == PROJECT_ATTRIBUTE || attributes.get(name) == Some(value))
}
