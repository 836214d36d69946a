//! The other servers, and this one's channel to each.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use strop_node::channel::ChannelOptions;
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::{Link, OwnedLink, Port};
use strop_node::{Error, Node};
use strop_store::{ServerId, ServerRecord, ServerRole, ServerState};
use tokio::time::{Instant, sleep, timeout};

use super::Mesh;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// After a failed attempt, callers get their answer at once for this long.
const RETRY_AFTER: Duration = Duration::from_millis(250);
const PING_EVERY: Duration = Duration::from_secs(2);
const PING_TIMEOUT: Duration = Duration::from_secs(8);

#[derive(Debug)]
pub(super) struct Peers {
    node: Node,
    own: ServerId,
    known: Mutex<HashMap<ServerId, (ServerRecord, Arc<Dialler>)>>,
}

impl Peers {
    pub(super) fn new(node: Node, own: ServerId) -> Self {
        Self {
            node,
            own,
            known: Mutex::default(),
        }
    }

    /// A lost or unlisted server keeps its channel for as long as that answers: after an outage of the database
    /// every lease has run out, and no portal should end for that.
    pub(super) fn update(&self, servers: Vec<ServerRecord>) {
        let mut known = self.known.lock();
        let mut earlier = std::mem::take(&mut *known);
        for server in servers.into_iter().filter(|server| server.id != self.own) {
            let dialler = earlier
                .remove(&server.id)
                .map_or_else(|| Dialler::new(&self.node, &server), |(_, dialler)| dialler);
            // Dialled ahead of need, since a draining server accepts no new connection.
            if server.state == ServerState::Ready && !dialler.is_connected() {
                let dialler = dialler.clone();
                tokio::spawn(async move { dialler.link().await });
            }
            known.insert(server.id, (server, dialler));
        }
        for (id, (mut server, dialler)) in earlier
            .into_iter()
            .filter(|(_, (_, dialler))| dialler.is_connected())
        {
            server.state = ServerState::Lost;
            known.insert(id, (server, dialler));
        }
    }

    pub(super) fn clear(&self) {
        let _closed = std::mem::take(&mut *self.known.lock());
    }

    pub(super) fn knows(&self, server: ServerId) -> bool {
        server == self.own || self.known.lock().contains_key(&server)
    }

    /// The servers that take new work, those with the fewest connections likely first.
    pub(super) fn ready(&self, role: Option<ServerRole>) -> Vec<ServerId> {
        let known = self.known.lock();
        let fits = |server: &&ServerRecord| {
            server.state == ServerState::Ready && role.is_none_or(|role| server.roles.include(role))
        };
        let mut servers: Vec<_> = known
            .values()
            .map(|(server, _)| server)
            .filter(fits)
            .collect();
        // Loads are seconds old, so without chance a burst would all go to one server.
        servers.sort_by_cached_key(|server| rand::random_range(0..=server.load.connections + 100));
        servers.into_iter().map(|server| server.id).collect()
    }

    /// The servers that may have something to report.
    pub(super) fn alive(&self) -> Vec<ServerId> {
        let known = self.known.lock();
        known
            .values()
            .filter(|(server, dialler)| server.state != ServerState::Lost || dialler.is_connected())
            .map(|(server, _)| server.id)
            .collect()
    }

    pub(super) async fn link(&self, server: ServerId) -> Option<Link> {
        let dialler = self.known.lock().get(&server)?.1.clone();
        dialler.link().await
    }
}

#[derive(Debug)]
struct Dialler {
    node: Node,
    name: String,
    route: Option<AccessRoute>,
    channel: Mutex<Option<OwnedLink>>,
    /// Held during an attempt. It has the time of the last one, if that failed.
    failed_at: tokio::sync::Mutex<Option<Instant>>,
}

impl Dialler {
    fn new(node: &Node, server: &ServerRecord) -> Arc<Self> {
        Arc::new(Self {
            node: node.clone(),
            name: server.name.clone(),
            // With the id in the route, whoever has since taken that address does not answer.
            route: AccessRoute::new(
                server.mesh_address.clone(),
                [Mesh::ADDRESS, &server.id.to_string()],
            )
            .ok(),
            channel: Mutex::default(),
            failed_at: tokio::sync::Mutex::default(),
        })
    }

    fn current(&self) -> Option<Link> {
        self.channel
            .lock()
            .as_deref()
            .filter(|link| !link.is_closed())
            .cloned()
    }

    fn is_connected(&self) -> bool {
        self.current().is_some()
    }

    async fn link(&self) -> Option<Link> {
        if let Some(link) = self.current() {
            return Some(link);
        }
        let mut failed_at = self.failed_at.lock().await;
        if self.is_connected() || failed_at.is_some_and(|time| time.elapsed() < RETRY_AFTER) {
            return self.current();
        }
        let connecting = self.node.connect(
            self.route.as_ref()?,
            ChannelOptions::expecting(self.node.identifier()),
        );
        match timeout(CONNECT_TIMEOUT, connecting)
            .await
            .unwrap_or(Err(Error::Timeout("the handshake")))
        {
            Ok(channel) => {
                *failed_at = None;
                tokio::spawn(watch(channel.clone()));
                *self.channel.lock() = Some(channel);
            }
            Err(error) => {
                if failed_at.replace(Instant::now()).is_none() {
                    tracing::warn!(server = ?self.name, "cannot reach another server at its --mesh-address: {error}");
                }
            }
        }
        self.current()
    }
}

/// Closes a channel whose other end has fallen silent, which ends its lanes.
async fn watch(channel: Link) {
    let mut port = Port::open(&channel);
    loop {
        sleep(PING_EVERY).await;
        let before = channel.signs_of_life();
        let ping = async {
            port.send(["echo"], "").await?;
            port.receive().await
        };
        match timeout(PING_TIMEOUT, ping).await {
            Ok(Ok(_)) => {}
            Err(_) if channel.signs_of_life() != before => {}
            _ => {
                return channel.disconnect(super::services::unavailable(
                    "another server has stopped answering",
                ));
            }
        }
    }
}
