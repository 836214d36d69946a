//! The rules for projects.

use strop_authority::{Caller, Error, Result};
use strop_node::Timestamp;
use strop_store::{
    Change, CredentialLifetime, Duty, MasterKey, Name, Page, Paging, Project, ProjectId,
    RelayPattern, Scope, ServerKey, SpaceId, Transaction, UserId,
};

use crate::app::App;
use crate::keys::Hsm;
use crate::{access, events};

const MAX_SHARED_RELAYS: usize = 100;

/// The settings to change; the others stay.
pub(crate) struct SettingsChange {
    pub(crate) name: Option<Name>,
    pub(crate) credential_lifetime: Option<CredentialLifetime>,
    pub(crate) shared_relays: Option<Vec<RelayPattern>>,
}

impl App {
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

    pub(crate) async fn create_project(
        &self,
        caller: &Caller,
        space: SpaceId,
        name: &Name,
    ) -> Result<Project> {
        access::refuse_id_as_name(name)?;
        let (mut transaction, actor) = self
            .administer(caller, Scope::Space(space), "create a project")
            .await?;
        self.require_room_for_project(&mut transaction, space)
            .await?;
        let (creator, now) = (actor.user(), self.clock.now());
        let project = insert(
            &mut transaction,
            space,
            creator,
            name,
            &self.master_key,
            self.hsm.as_ref(),
            now,
        )
        .await?;
        transaction.commit().await?;
        tracing::info!(project = %project.id, by = %creator, "project created");
        Ok(project)
    }

    /// Deletes a project with its keys, members and tickets, and disconnects its nodes.
    pub(crate) async fn delete_project(&self, caller: &Caller, id: ProjectId) -> Result<()> {
        let (mut transaction, actor) = self
            .administer(caller, Scope::Project(id), "delete it")
            .await?;
        delete(&mut transaction, id).await?;
        self.commit(transaction, vec![Change::ProjectDeleted(id)])
            .await?;
        tracing::info!(project = %id, by = %actor.user(), "project deleted");
        Ok(())
    }

    pub(crate) async fn change_settings(
        &self,
        caller: &Caller,
        id: ProjectId,
        change: SettingsChange,
    ) -> Result<Project> {
        let (mut transaction, _) = self
            .administer(caller, Scope::Project(id), "change its settings")
            .await?;
        let mut project = transaction
            .lock_project(id)
            .await?
            .ok_or(Error::NotFound("project"))?;
        if let Some(name) = change.name {
            access::refuse_id_as_name(&name)?;
            let renamed = transaction.rename_project(id, &name).await;
            renamed.map_err(|error| name_taken(error, &name))?;
            project.name = name;
        }
        if let Some(lifetime) = change.credential_lifetime {
            project.settings.credential_lifetime = lifetime;
        }
        if let Some(patterns) = change.shared_relays {
            if patterns.len() > MAX_SHARED_RELAYS {
                let reason = format!(
                    "a project has at most {MAX_SHARED_RELAYS}; let a pattern such as `web-*` replace several"
                );
                return Err(Error::Invalid {
                    field: "shared_relays",
                    reason,
                });
            }
            project.settings.shared_relays = patterns;
        }
        transaction
            .set_project_settings(id, &project.settings)
            .await?;
        transaction.audit(events::project("project.changed", &project));
        self.commit(transaction, vec![Change::Policies(id)]).await?;
        tracing::info!(project = %id, "settings changed");
        Ok(project)
    }
}

/// Adds a project, with the identities of its authority and its node.
pub(crate) async fn insert(
    transaction: &mut Transaction,
    space: SpaceId,
    creator: UserId,
    name: &Name,
    master_key: &MasterKey,
    hsm: Option<&Hsm>,
    now: Timestamp,
) -> Result<Project> {
    let project = transaction
        .create_project(space, name, now)
        .await
        .map_err(|error| name_taken(error, name))?;
    transaction
        .set_creator(Scope::Project(project.id), creator)
        .await?;
    let (authority, node) = (Duty::Authority(project.id), Duty::ProjectNode(project.id));
    transaction
        .insert_server_key(node, &ServerKey::generate(now)?, master_key)
        .await?;
    if let Some(hsm) = hsm {
        let history = hsm.new_authority(project.id, now).await?;
        transaction
            .insert_hsm_identity(authority, &history, master_key)
            .await?;
    } else {
        transaction
            .insert_server_key(authority, &ServerKey::generate(now)?, master_key)
            .await?;
    }
    events::project_life(transaction, "project.created", &project);
    Ok(project)
}

/// Removes a project. Its audit trail stays.
pub(crate) async fn delete(transaction: &mut Transaction, id: ProjectId) -> Result<()> {
    let project = transaction.lock_project(id).await?;
    events::project_life(
        transaction,
        "project.deleted",
        &project.ok_or(Error::NotFound("project"))?,
    );
    Ok(transaction.delete_project(id).await?)
}

fn name_taken(error: strop_store::Error, name: &Name) -> Error {
    match error {
        strop_store::Error::Duplicate => Error::Conflict(format!(
            "the space already has a project named {name}; choose another name"
        )),
        other => other.into(),
    }
}
