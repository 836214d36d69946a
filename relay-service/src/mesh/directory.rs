//! One project's view of the cluster's directory of relays.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use strop_node::Timestamp;
use strop_node::identity::Identifier;
use strop_node::lane;
use strop_node::relay::{Locator, Place};
use strop_node::routing::{Address, BoxFuture, Link, Reason, Route};
use strop_store::{LEASE, ProjectId, RelayClaim};

use super::Mesh;
use super::services::{self, Visit};

/// Past this many remembered names, all are forgotten and looked up anew.
const MAX_REMEMBERED: usize = 20_000;
/// While the database is down nothing is released. A republication then removes the leftovers.
const MAX_RELEASED: usize = 200_000;

#[derive(Clone, Debug)]
pub(crate) struct Directory {
    mesh: Mesh,
    project: ProjectId,
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default)]
struct State {
    /// This server's registrations by link and name, with their owners and epochs.
    own: HashMap<(Address, String), (Identifier, u64)>,
    /// Each with the time of its lookup, since nobody announces that a lease has ended or is back.
    remembered: HashMap<String, (Vec<Place>, Timestamp)>,
    /// Counts the news, so that a lookup which began before some is not remembered after it.
    news: u64,
}

impl Directory {
    pub(crate) fn new(mesh: Mesh, project: ProjectId) -> Self {
        Self {
            mesh,
            project,
            state: Arc::default(),
        }
    }

    pub(crate) fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    pub(crate) fn epoch(&self, owner: &Link, name: &str) -> Option<u64> {
        self.state
            .lock()
            .own
            .get(&(owner.address().clone(), name.into()))
            .map(|(_, epoch)| *epoch)
    }

    pub(crate) fn forget(&self, name: &str) {
        let mut state = self.state.lock();
        state.remembered.remove(name);
        state.news += 1;
    }

    pub(super) async fn restore(&self) -> strop_store::Result<()> {
        let own = {
            let mut state = self.state.lock();
            state.remembered.clear();
            state.news += 1;
            state.own.clone()
        };
        for ((registration, name), (owner, epoch)) in own {
            self.mesh
                .0
                .store
                .restore_relay(&self.claim(&name, owner, &registration), epoch)
                .await?;
        }
        Ok(())
    }

    fn claim(&self, name: &str, owner: Identifier, registration: &Address) -> RelayClaim {
        RelayClaim {
            project: self.project,
            name: name.into(),
            owner,
            registration: registration.to_string(),
        }
    }

    async fn enter(self, name: String, link: Link) -> Result<(), Reason> {
        let owner = link
            .origin()
            .identifier
            .ok_or_else(|| services::unavailable("a relay needs an owner"))?;
        let claimed = self
            .mesh
            .0
            .store
            .claim_relay(&self.claim(&name, owner, link.address()))
            .await;
        self.forget(&name);
        let epoch = claimed
            .map_err(|_| services::unavailable("the server cannot reach its database just now"))?;
        self.state
            .lock()
            .own
            .insert((link.address().clone(), name.clone()), (owner, epoch));
        if link.is_closed() {
            self.withdraw(&name, &link);
        }
        Ok(())
    }

    async fn look_up(self, name: String) -> Option<Vec<Place>> {
        let (news, mesh) = (self.state.lock().news, &self.mesh.0);
        let now = mesh.node.clock().now();
        let Ok(rows) = mesh.store.relay_places(self.project, &name).await else {
            let state = self.state.lock();
            return state
                .remembered
                .get(&name)
                .map(|(places, _)| places.clone());
        };
        let places = rows
            .into_iter()
            .map(|row| Place::new(row.server.to_string(), row.registration.into()));
        let places: Vec<_> = places.collect();
        let mut state = self.state.lock();
        if state.remembered.len() == MAX_REMEMBERED {
            state.remembered.clear();
        }
        if places.is_empty() {
            state.remembered.remove(&name);
        } else if state.news == news {
            state.remembered.insert(name, (places.clone(), now));
        }
        Some(places)
    }

    async fn visit(self, visit: Visit, host: String, visitor: Link) -> Option<(Link, Route)> {
        let (mesh, server) = (&self.mesh.0, host.parse().ok()?);
        if !mesh.peers.knows(server) {
            self.mesh.catch_up().await;
        }
        lane::open(
            &mesh.peers.link(server).await?,
            services::VISIT,
            &visitor,
            &visit,
        )
        .await
        .ok()
    }
}

impl Locator for Directory {
    fn publish(&self, name: &str, owner: &Link) -> BoxFuture<Result<(), Reason>> {
        // A task of its own, so that a link which closes meanwhile leaves no row behind.
        let entering = tokio::spawn(self.clone().enter(name.into(), owner.clone()));
        Box::pin(async {
            entering
                .await
                .unwrap_or_else(|_| Err(services::unavailable("the server is stopping")))
        })
    }

    fn withdraw(&self, name: &str, owner: &Link) {
        self.state
            .lock()
            .own
            .remove(&(owner.address().clone(), name.into()));
        let mut released = self.mesh.0.released.lock();
        if released.len() < MAX_RELEASED {
            released.push(owner.address().to_string());
        }
    }

    fn find(&self, name: &str, fresh: bool) -> BoxFuture<Option<Vec<Place>>> {
        let now = self.mesh.0.node.clock().now();
        match self.state.lock().remembered.get(name) {
            Some((places, since)) if !fresh && now.since(*since) < LEASE => {
                Box::pin(std::future::ready(Some(places.clone())))
            }
            _ => Box::pin(self.clone().look_up(name.into())),
        }
    }

    fn reach(&self, name: &str, place: &Place, visitor: &Link) -> BoxFuture<Option<(Link, Route)>> {
        let visit = Visit {
            project: self.project.to_string(),
            relay: name.into(),
            registration: place.registration.clone(),
        };
        Box::pin(
            self.clone()
                .visit(visit, place.host.clone(), visitor.clone()),
        )
    }
}
