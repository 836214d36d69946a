//! From an id or a name to what a [`Caller`] may see.
//!
//! What a caller may *do* is for each rule to check, with [`Caller::rights`]. What a caller may not
//! see is reported as missing, so that its existence is not given away.

use strop_authority::{Caller, Error, Result};
use strop_store::{Name, Paging, Project, Role, Space, Viewpoint};

use crate::app::App;

impl App {
    /// Whose spaces and projects the caller sees: a user's own, and for an identity its user's.
    pub(crate) async fn viewpoint(&self, caller: &Caller) -> Result<Viewpoint> {
        match *caller {
            Caller::User { view, .. } => Ok(view),
            Caller::Identity(identifier) => {
                let user = self.store.reader().user_of_device(&identifier).await?;
                Ok(Viewpoint {
                    user: user.ok_or(Error::NotFound("user"))?,
                    only: None,
                })
            }
        }
    }

    pub(crate) async fn find_space(&self, caller: &Caller, id_or_name: &str) -> Result<Space> {
        let view = self.viewpoint(caller).await?;
        let mut reader = self.store.reader();
        if let Ok(id) = id_or_name.parse() {
            return reader
                .visible_space(view, id)
                .await?
                .ok_or(Error::NotFound("space"));
        }
        let name: Name = id_or_name.parse().map_err(|_| Error::NotFound("space"))?;
        only_one(
            "space",
            reader
                .visible_spaces(view, Some(&name), Paging::first(2))
                .await?
                .items,
        )
    }

    pub(crate) async fn find_project(&self, caller: &Caller, id_or_name: &str) -> Result<Project> {
        let mut reader = self.store.reader();
        if let Ok(id) = id_or_name.parse() {
            let is_visible = caller
                .rights(&mut reader, id, self.clock.now())
                .await?
                .include(Role::Viewer);
            return reader
                .project(id)
                .await?
                .filter(|_| is_visible)
                .ok_or(Error::NotFound("project"));
        }
        let name: Name = id_or_name.parse().map_err(|_| Error::NotFound("project"))?;
        let view = self.viewpoint(caller).await?;
        only_one(
            "project",
            reader
                .visible_projects(view, None, Some(&name), Paging::first(2))
                .await?
                .items,
        )
    }
}

fn only_one<T>(kind: &'static str, mut named: Vec<T>) -> Result<T> {
    if named.len() > 1 {
        let reason = format!("more than one {kind} has this name; give its id instead");
        return Err(Error::Invalid {
            field: kind,
            reason,
        });
    }
    named.pop().ok_or(Error::NotFound(kind))
}
