//! The mesh: the secure channels between the servers of one cluster.
//!
//! Every server proves the same identity, whose key is sealed in the database, and accepts no other.
//! Each dials each of the others once. Clients' traffic crosses in [lanes](strop_node::lane).

mod census;
mod directory;
mod peers;
mod services;
mod survey;

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use strop_node::identity::Identity;
use strop_node::lane;
use strop_node::routing::Link;
use strop_node::{Clock, Node};
use strop_store::{ProjectId, ServerId, ServerRecord, ServerRole, Store};

pub use self::census::Census;
pub(crate) use self::directory::Directory;
use self::peers::Peers;
pub use self::survey::{PairingRecord, RelayRecord, Survey};
use crate::Shared as Project;

/// This server's part in a cluster. Clones are the same.
#[derive(Clone, Debug)]
pub struct Mesh(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    node: Node,
    store: Store,
    peers: Peers,
    projects: Mutex<HashMap<ProjectId, Weak<Project>>>,
    /// Links whose registrations are still to be taken out of the directory.
    released: Mutex<Vec<String>>,
}

impl Mesh {
    /// Where servers find each other's [`listener`](Self::listener), on the port for nodes.
    pub const ADDRESS: &str = "strop_mesh";

    /// A mesh that knows no other server yet. `identity` is the cluster's.
    pub fn new(identity: Identity, store: Store, clock: Clock) -> Self {
        let node = Node::new(identity, clock);
        let peers = Peers::new(node.clone(), store.server_id());
        Self(Arc::new(Shared {
            node,
            store,
            peers,
            projects: Mutex::default(),
            released: Mutex::default(),
        }))
    }

    /// Takes note of the cluster's servers, and connects to those that are new.
    pub fn meet(&self, servers: Vec<ServerRecord>) {
        self.0.peers.update(servers);
    }

    /// Whether another server is ready to take over this one's nodes.
    pub fn has_ready_peer(&self) -> bool {
        !self.0.peers.ready(None).is_empty()
    }

    /// Opens a lane for `client` to the port of a server that has `role`, to [splice](lane::splice) it to.
    pub async fn lane_to(&self, role: ServerRole, client: &Link) -> Option<Link> {
        if self.0.peers.ready(Some(role)).is_empty() {
            self.catch_up().await;
        }
        for server in self.0.peers.ready(Some(role)) {
            if let Some(lane) = self.lane_to_server(server, client).await {
                return Some(lane);
            }
        }
        None
    }

    /// Does the same to the port of one server. It makes no query, since a stranger may name any.
    pub async fn lane_to_server(&self, server: ServerId, client: &Link) -> Option<Link> {
        let carrier = self.0.peers.link(server).await?;
        let (lane, ()) = lane::open(&carrier, services::PORT, client, &())
            .await
            .ok()?;
        Some(lane)
    }

    /// Takes ended registrations out of the directory. Until then they only cost visitors a detour.
    pub async fn tidy(&self) -> strop_store::Result<()> {
        let released = std::mem::take(&mut *self.0.released.lock());
        self.0.store.release_relays(&released).await
    }

    /// Makes the directory agree with this server, after the database was out of reach.
    pub async fn republish(&self) -> strop_store::Result<()> {
        // Read first: a registration that is made meanwhile is then not taken for a leftover.
        let mut leftovers: std::collections::HashSet<_> = self
            .0
            .store
            .own_registrations()
            .await?
            .into_iter()
            .collect();
        for project in self.0.each_project() {
            for owner in project.host.all_owners() {
                leftovers.remove(&owner.address().to_string());
            }
            if let Some(directory) = &project.directory {
                directory.restore().await?;
            }
        }
        self.0
            .store
            .release_relays(&Vec::from_iter(leftovers))
            .await
    }

    /// Closes the channels that this server opened.
    pub fn leave(&self) {
        self.0.peers.clear();
    }

    /// Learns of servers that have started since this one last renewed its lease.
    pub(crate) async fn catch_up(&self) {
        if let Ok(servers) = self.0.store.servers().await {
            self.meet(servers);
        }
    }

    pub(crate) fn add_project(&self, id: ProjectId, project: Weak<Project>) {
        let mut projects = self.0.projects.lock();
        projects.retain(|_, project| project.strong_count() > 0);
        projects.insert(id, project);
    }
}

impl Shared {
    fn project(&self, id: &str) -> Option<Arc<Project>> {
        self.projects.lock().get(&id.parse().ok()?)?.upgrade()
    }

    fn each_project(&self) -> Vec<Arc<Project>> {
        self.projects
            .lock()
            .values()
            .filter_map(Weak::upgrade)
            .collect()
    }
}
