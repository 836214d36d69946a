use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use strop_store::{ServerRecord, ServerRole};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::SignedIn;
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new().routes(|| routes!(list_servers))
}

/// One running `strop serve`.
#[derive(Serialize, ToSchema)]
struct Server {
    /// New at each start.
    #[schema(format = "uuid")]
    id: String,
    /// Its `--server-name`.
    #[schema(example = "strop-1")]
    name: String,
    #[schema(example = "0.1.0")]
    version: String,
    /// The work that it does itself. It passes the rest on to others.
    #[schema(example = json!(["api", "authority", "relay"]))]
    roles: Vec<&'static str>,
    state: ServerState,
    /// Where the other servers reach it.
    #[schema(example = "192.0.2.10:4000")]
    mesh_address: String,
    started_at: Time,
    /// Nodes' connections.
    connections: u64,
    /// Relay names that are registered at it.
    relays: u64,
    /// Pairings that pass through it.
    pairings: u64,
}

/// A draining server is about to stop. A lost one has not been heard from for ten seconds.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ServerState {
    Ready,
    Draining,
    Lost,
}

/// List servers
///
/// Those that share this database, oldest first. Loads are up to two seconds old. It takes an owner.
#[utoipa::path(get, path = "/servers", tag = "server", params(PageQuery),
    responses((status = OK, description = "A page of servers", body = List<Server>), Problem))]
async fn list_servers(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    query: PageQuery,
) -> Result<Json<List<Server>>> {
    let page = query.page_of(app.servers(&principal).await?, |server| server.id)?;
    Ok(Json(List::new(page, Server::from)))
}

impl From<ServerRecord> for Server {
    fn from(server: ServerRecord) -> Self {
        Self {
            id: server.id.to_string(),
            name: server.name,
            version: server.version,
            roles: server.roles.iter().map(ServerRole::name).collect(),
            state: match server.state {
                strop_store::ServerState::Ready => ServerState::Ready,
                strop_store::ServerState::Draining => ServerState::Draining,
                strop_store::ServerState::Lost => ServerState::Lost,
            },
            mesh_address: server.mesh_address.to_string(),
            started_at: server.started_at.into(),
            connections: server.load.connections,
            relays: server.load.relays,
            pairings: server.load.pairings,
        }
    }
}
