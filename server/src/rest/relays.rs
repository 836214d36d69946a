use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use strop_authority::Error;
use strop_relay::{PairingRecord, RelayRecord};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{FilterQuery, List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_relays))
        .routes(|| routes!(show_relay, evict_relay))
        .routes(|| routes!(list_pairings))
}

/// A name at which a member can be reached. It lasts as long as that member's connection.
#[derive(Serialize, ToSchema)]
struct Relay {
    #[schema(example = "postgres")]
    name: String,
    /// The identifier of the member that registered it last.
    owner: String,
    /// Every member that holds it: they share it, or wait to take over.
    owners: Vec<String>,
    /// The server that `owner` is connected to.
    #[schema(format = "uuid")]
    server_id: String,
    /// Where that member connects from.
    #[schema(example = "192.0.2.7:51842")]
    remote_address: String,
    registered_at: Time,
    /// How many connections of other members are paired with the owner's.
    pairings: u64,
    /// Bytes relayed to the owner, encryption included.
    bytes_to_owner: u64,
    /// Bytes relayed from the owner, encryption included.
    bytes_from_owner: u64,
}

/// Two connections between which the server relays: a visitor's and a relay owner's.
#[derive(Serialize, ToSchema)]
struct Pairing {
    /// The same for as long as the pairing lasts.
    id: String,
    /// The relay that the visitor asked for.
    #[schema(example = "postgres")]
    relay: String,
    /// The identifier of the member that asked.
    visitor: String,
    /// Where that member connects from.
    #[schema(example = "192.0.2.8:40112")]
    visitor_address: String,
    /// The identifier of the member that holds the relay.
    owner: String,
    paired_at: Time,
    /// Bytes relayed to the owner, encryption included.
    bytes_to_owner: u64,
    /// Bytes relayed from the owner, encryption included.
    bytes_from_owner: u64,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
pub(super) struct RelayParameter {
    /// The relay's name.
    #[param(example = "postgres")]
    name: String,
}

/// List relays
///
/// Those that are registered now, by name.
#[utoipa::path(get, path = "/projects/{project}/relays", tag = "relays", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of relays", body = List<Relay>), Problem))]
async fn list_relays(at: InProject, query: PageQuery) -> Result<Json<List<Relay>>> {
    let page = at.hosted.node.survey().relays(query.paging()?).await;
    Ok(Json(List::new(page, Relay::from)))
}

/// Show a relay
#[utoipa::path(get, path = "/projects/{project}/relays/{name}", tag = "relays",
    params(ProjectParameter, RelayParameter),
    responses((status = OK, description = "The relay", body = Relay), Problem))]
async fn show_relay(at: InProject, path: PathValues) -> Result<Json<Relay>> {
    let relay = at
        .hosted
        .node
        .survey()
        .relay(path.text("name"))
        .await
        .ok_or(Error::NotFound("relay"))?;
    Ok(Json(relay.into()))
}

/// Evict a relay
///
/// Its owner is disconnected, which ends its traffic. A running node registers again; to keep it out, remove
/// the member or its `ockam-relay` attribute. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/relays/{name}", tag = "relays",
    params(ProjectParameter, RelayParameter),
    responses((status = NO_CONTENT, description = "The owner is disconnected"), Problem))]
async fn evict_relay(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<StatusCode> {
    app.evict_relay(&at.caller, at.project.id, path.text("name"))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List pairings
///
/// Who is talking through a relay now, oldest first.
#[utoipa::path(get, path = "/projects/{project}/pairings", tag = "relays",
    params(ProjectParameter, PageQuery, ("relay" = Option<String>, Query, description = "Only those of this relay")),
    responses((status = OK, description = "A page of pairings", body = List<Pairing>), Problem))]
async fn list_pairings(at: InProject, mut query: FilterQuery) -> Result<Json<List<Pairing>>> {
    let only = query.one("relay")?;
    let page = at
        .hosted
        .node
        .survey()
        .pairings(only, query.rest()?.paging()?)
        .await;
    Ok(Json(List::new(page, Pairing::from)))
}

impl From<PairingRecord> for Pairing {
    fn from(pairing: PairingRecord) -> Self {
        Self {
            id: pairing.id,
            relay: pairing.relay,
            visitor: pairing.visitor.to_string(),
            visitor_address: pairing.visitor_address.to_string(),
            owner: pairing.owner.to_string(),
            paired_at: pairing.since.into(),
            bytes_to_owner: pairing.to_owner,
            bytes_from_owner: pairing.from_owner,
        }
    }
}

impl From<RelayRecord> for Relay {
    fn from(relay: RelayRecord) -> Self {
        Self {
            name: relay.name,
            owner: relay.owner.to_string(),
            owners: relay.owners.iter().map(ToString::to_string).collect(),
            server_id: relay.server,
            remote_address: relay.remote_address.to_string(),
            registered_at: relay.since.into(),
            pairings: relay.pairings,
            bytes_to_owner: relay.to_owner,
            bytes_from_owner: relay.from_owner,
        }
    }
}
