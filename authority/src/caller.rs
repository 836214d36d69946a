//! Who asks, and what role that gives them in a project.

use strop_node::Timestamp;
use strop_node::identity::Identifier;
use strop_store::{Author, ProjectId, Reader, Role, Viewpoint};

use crate::{Error, Result, attributes};

/// Someone whom a door has authenticated. Their rights are looked up afresh by every rule, so
/// taking a role away has effect at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caller {
    /// The identity that a secure channel proved. It may be a member, a user's device, or both.
    Identity(Identifier),
    /// A user, within the limits of the token that they showed.
    User {
        /// The user, and the one project that the token is limited to, if it is.
        view: Viewpoint,
        /// The highest role that the token allows.
        at_most: Role,
    },
}

/// A caller's role in one project at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Rights(Option<Role>);

impl Caller {
    /// Looks up what the caller may do in a project.
    pub async fn rights(
        &self,
        reader: &mut Reader,
        project: ProjectId,
        now: Timestamp,
    ) -> Result<Rights> {
        Ok(Rights(match *self {
            Self::User { view, .. } if view.only.is_some_and(|only| only != project) => None,
            Self::User { view, at_most } => reader
                .role_in_project(project, view.user)
                .await?
                .map(|role| role.min(at_most)),
            Self::Identity(identifier) => {
                let as_device = match reader.user_of_device(&identifier).await? {
                    Some(user) if reader.ban(project, &identifier).await?.is_none() => {
                        reader.role_in_project(project, user).await?
                    }
                    _ => None,
                };
                let as_member = reader
                    .member(project, &identifier)
                    .await?
                    .filter(|member| {
                        member.is_current(now) && attributes::make_enroller(&member.attributes)
                    })
                    .map(|_| Role::Enroller);
                as_device.max(as_member)
            }
        }))
    }

    /// How records name this caller.
    pub fn author(&self) -> Author {
        match *self {
            Self::Identity(identifier) => Author::Identity(identifier),
            Self::User { view, .. } => Author::User(view.user),
        }
    }
}

impl Rights {
    /// Whether the caller has this role or a higher one.
    pub fn include(self, role: Role) -> bool {
        self.0 >= Some(role)
    }

    /// Refuses unless the caller has the role. `action` completes "only an admin may …".
    pub fn require(self, needs: Role, action: &'static str) -> Result<()> {
        if self.include(needs) {
            Ok(())
        } else {
            Err(Error::Forbidden { needs, action })
        }
    }
}
