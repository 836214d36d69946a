//! The kinds of caller: the columns of the tables.

use strop_store::{ProjectId, Role, Scope};

use super::scene::Scene;
use crate::app::START;
use crate::controller::person::Person;

/// Its identity calls the Ockam doors, and its header the HTTP door.
#[derive(Clone)]
pub(super) struct Caller {
    pub(super) email: String,
    pub(super) person: Person,
    pub(super) header: Option<(&'static str, String)>,
}

impl Scene<'_> {
    pub(super) async fn caller(&mut self, name: &str) -> Caller {
        if !self.callers.contains_key(name) {
            let caller = Box::pin(self.make_caller(name)).await;
            self.callers.insert(name.to_owned(), caller);
        }
        self.callers[name].clone()
    }

    async fn make_caller(&mut self, name: &str) -> Caller {
        let (world, email) = (self.world, self.fill("{new}@example.com").await);
        let cookie = match name {
            "session" => world.app.person(&email).await.cookies.pop_first(),
            _ => None,
        };
        let person = world.signed_in(&email).await;
        let identifier = person.node.identifier();
        let role = self.role_of(name).await;

        let attributes = match name {
            "member" | "removed" => Some("{}"),
            "publisher" => Some(r#"{"ockam-relay": "granted"}"#),
            "member-enroller" => Some(r#"{"ockam-role": "enroller"}"#),
            _ => None,
        };
        let is_user = attributes.is_none() && name != "anonymous";
        if let Some(attributes) = attributes {
            let path = format!("/projects/{{project}}/members/{identifier}");
            self.arrange(&format!(r#"PUT {path} {{"attributes": {attributes}}}"#))
                .await;
        }
        let mut transaction = world.store.begin().await.unwrap();
        if is_user {
            let bound = transaction.bind_device(&identifier, person.id, START);
            bound.await.unwrap();
        }
        if let Some((scope, role)) = role {
            transaction.grant(person.id, scope, role).await.unwrap();
        }
        transaction.commit().await.unwrap();
        if matches!(name, "banned" | "removed") {
            self.shut_out(name, &person).await;
        }

        let bearer = |token: String| Some(("authorization", format!("Bearer {token}")));
        let header = match (name, cookie) {
            (_, Some((name, value))) => Some(("cookie", format!("{name}={value}"))),
            ("anonymous", _) => None,
            // All that a member has ever held.
            _ if !is_user => bearer(self.value("ticket_text").await),
            _ => {
                let (role, project) = self.limits_of(name).await;
                let token = world.token(person.id, |token| {
                    (token.role, token.project) = (role, project)
                });
                bearer(token.await)
            }
        };
        Caller {
            email,
            person,
            header,
        }
    }

    async fn role_of(&mut self, name: &str) -> Option<(Scope, Role)> {
        let (place, role) = match name {
            "anonymous" | "user" | "member" | "publisher" | "member-enroller" | "removed" => {
                return None;
            }
            "owner" => return Some((Scope::Server, Role::Owner)),
            _ if name.starts_with("token-") => return Some((Scope::Server, Role::Owner)),
            "tenant" => ("other_space", Role::Admin),
            "sibling" => ("sibling_project", Role::Admin),
            "project-viewer" => ("project", Role::Viewer),
            "enroller" => ("project", Role::Enroller),
            "project-admin" | "session" | "banned" => ("project", Role::Admin),
            "space-viewer" => ("space", Role::Viewer),
            "space-admin" => ("space", Role::Admin),
            _ => panic!("there is no caller {name}"),
        };
        let id = self.value(place).await;
        Some(match place.ends_with("space") {
            true => (Scope::Space(id.parse().unwrap()), role),
            false => (Scope::Project(id.parse().unwrap()), role),
        })
    }

    /// Each `token-…` is an owner's, so that nothing but its own limit holds it back.
    async fn limits_of(&mut self, name: &str) -> (Role, Option<ProjectId>) {
        let project = match name {
            "token-viewer" => return (Role::Viewer, None),
            "token-enroller" => return (Role::Enroller, None),
            "token-admin" => return (Role::Admin, None),
            "token-project" => "project",
            "token-other" => "other_project",
            _ => return (Role::Owner, None),
        };
        (Role::Owner, self.value(project).await.parse().ok())
    }

    /// It keeps a credential that has not expired.
    async fn shut_out(&mut self, name: &str, person: &Person) {
        assert!(self.get_credential(person, "ticket_text").await);
        let identifier = person.node.identifier();
        let line = match name {
            "banned" => format!("PUT /projects/{{project}}/bans/{identifier}"),
            _ => format!("DELETE /projects/{{project}}/members/{identifier}"),
        };
        self.arrange(&line).await;
    }
}
