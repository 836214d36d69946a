//! The running half of projects: an authority and a project node for each, started on first use.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;

use parking_lot::RwLock;
use strop_authority::{Authority, Error, MemberWatcher, Result};
use strop_node::identity::{ChangeHistory, Identifier, Identity};
use strop_node::multiaddr::HostPort;
use strop_node::routing::Handler;
use strop_node::ticket::{OneTimeCode, ProjectAccess, Ticket};
use strop_relay::ProjectNode;
use strop_store::{Duty, Project, ProjectId};

use crate::app::App;
use crate::port;

/// The projects that this process has loaded.
#[derive(Default)]
pub(crate) struct Hosting(RwLock<HashMap<ProjectId, Arc<HostedProject>>>);

pub(crate) struct HostedProject {
    pub(crate) authority: Authority,
    pub(crate) node: ProjectNode,
    pub(crate) authority_listener: Box<dyn Handler>,
    pub(crate) node_listener: Box<dyn Handler>,
    node_history: ChangeHistory,
}

impl Hosting {
    pub(crate) fn loaded(&self, id: ProjectId) -> Option<Arc<HostedProject>> {
        self.0.read().get(&id).cloned()
    }
}

impl App {
    /// A project's authority and node, whoever asks.
    pub(crate) async fn hosted(&self, id: ProjectId) -> Result<Arc<HostedProject>> {
        if let Some(hosted) = self.hosting.loaded(id) {
            return Ok(hosted);
        }
        let hosted = Arc::new(self.load(id).await?);
        // Of several loads at once the first is kept, so a project has only ever one table of relays.
        Ok(self.hosting.0.write().entry(id).or_insert(hosted).clone())
    }

    async fn load(&self, id: ProjectId) -> Result<HostedProject> {
        let authority_identity = self.identity(Duty::Authority(id)).await?;
        let node_identity = self.identity(Duty::ProjectNode(id)).await?;
        let node_history = node_identity.history().clone();
        let node = ProjectNode::new(
            id,
            node_identity,
            authority_identity.history().clone(),
            self.store.clone(),
            self.clock.clone(),
        );
        let watcher = Arc::new(TellNode(node.clone()));
        let authority = Authority::new(
            id,
            authority_identity,
            self.store.clone(),
            self.clock.clone(),
            watcher,
        )?;
        Ok(HostedProject {
            authority_listener: Box::new(authority.listener()),
            node_listener: Box::new(node.listener()),
            authority,
            node,
            node_history,
        })
    }

    async fn identity(&self, duty: Duty) -> Result<Identity> {
        let key = self
            .store
            .reader()
            .server_key(duty, &self.master_key)
            .await?;
        Ok(key.ok_or(Error::NotFound("project"))?.identity())
    }
}

impl HostedProject {
    /// The text with which a node finds this project at `address`, trusts it and enrolls.
    pub(crate) fn ticket_text(
        &self,
        address: &HostPort,
        project: &Project,
        code: OneTimeCode,
    ) -> String {
        let access = ProjectAccess::new(
            project.id.to_string(),
            project.name.as_str(),
            port::project_route(address, project.id),
            self.node_history.clone(),
            port::authority_route(address, project.id),
            self.authority.identity().history().clone(),
        );
        Ticket::new(access, code).to_text()
    }
}

struct TellNode(ProjectNode);

impl MemberWatcher for TellNode {
    fn member_changed(&self, member: Identifier) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        Box::pin(self.0.member_changed(member))
    }
}
