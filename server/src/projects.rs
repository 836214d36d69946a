//! The rules for spaces and projects.

use strop_authority::{Caller, Error, Result};
use strop_node::Timestamp;
use strop_store::{
    CredentialLifetime, Duty, MasterKey, Name, Page, Paging, Project, ProjectId, Role, ServerKey,
    Space, SpaceId, Transaction,
};

use crate::app::App;

/// The settings to change; the others stay.
pub(crate) struct SettingsChange {
    pub(crate) credential_lifetime: Option<CredentialLifetime>,
}

impl App {
    pub(crate) async fn spaces(
        &self,
        caller: &Caller,
        paging: Paging<SpaceId>,
    ) -> Result<Page<Space, SpaceId>> {
        let view = self.viewpoint(caller).await?;
        Ok(self
            .store
            .reader()
            .visible_spaces(view, None, paging)
            .await?)
    }

    pub(crate) async fn projects(
        &self,
        caller: &Caller,
        space: Option<SpaceId>,
        paging: Paging<ProjectId>,
    ) -> Result<Page<Project, ProjectId>> {
        let view = self.viewpoint(caller).await?;
        Ok(self
            .store
            .reader()
            .visible_projects(view, space, None, paging)
            .await?)
    }

    pub(crate) async fn change_settings(
        &self,
        caller: &Caller,
        id: ProjectId,
        change: SettingsChange,
    ) -> Result<Project> {
        let mut transaction = self.store.begin().await?;
        let mut project = transaction
            .lock_project(id)
            .await?
            .ok_or(Error::NotFound("project"))?;
        let rights = caller
            .rights(&mut transaction, id, self.clock.now())
            .await?;
        rights.require(Role::Admin, "change its settings")?;
        if let Some(lifetime) = change.credential_lifetime {
            project.settings.credential_lifetime = lifetime;
        }
        transaction
            .set_project_settings(id, &project.settings)
            .await?;
        transaction.commit().await?;
        tracing::info!(project = %id, "settings changed");
        Ok(project)
    }
}

/// Adds a project, with the identities of its authority and its node.
pub(crate) async fn insert(
    transaction: &mut Transaction,
    space: SpaceId,
    name: &Name,
    master_key: &MasterKey,
    now: Timestamp,
) -> Result<Project> {
    let project = transaction.create_project(space, name, now).await?;
    for duty in [Duty::Authority(project.id), Duty::ProjectNode(project.id)] {
        transaction
            .insert_server_key(duty, &ServerKey::generate(now)?, master_key)
            .await?;
    }
    Ok(project)
}
