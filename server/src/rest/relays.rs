use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use strop_authority::Error;
use strop_node::relay::{PairingInfo, RelayInfo};
use strop_node::routing::Link;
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
        .routes(routes!(list_relays))
        .routes(routes!(show_relay, evict_relay))
        .routes(routes!(list_pairings))
}

/// A name at which a member can be reached. It lasts as long as that member's connection.
#[derive(Serialize, ToSchema)]
struct Relay {
    #[schema(example = "postgres")]
    name: String,
    /// The identifier of the member that registered it.
    owner: String,
    /// Where that member connects from.
    #[schema(example = "192.0.2.7:51842")]
    remote_address: String,
    registered_at: Time,
    /// How many connections of other members are paired with the owner's.
    pairings: usize,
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
    let page = query.page_of(at.hosted.node.relays(), |relay| relay.name.clone())?;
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
        .relay(path.text("name"))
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
    let only: Option<String> = query.one("relay")?;
    let mut pairings = at.hosted.node.pairings();
    pairings.retain(|pairing| only.as_ref().is_none_or(|only| *only == pairing.relay));
    Ok(Json(List::new(
        query.rest()?.page_of(pairings, pairing_id)?,
        Pairing::from,
    )))
}

/// Sorts by age.
fn pairing_id(pairing: &PairingInfo) -> String {
    let (visitor, owner) = (pairing.visitor.address(), pairing.owner.address());
    format!("{:010x}-{visitor}-{owner}", pairing.since.as_unix())
}

fn identifier(link: &Link) -> String {
    link.peer()
        .map(|peer| peer.identifier().to_string())
        .unwrap_or_default()
}

impl From<PairingInfo> for Pairing {
    fn from(pairing: PairingInfo) -> Self {
        Self {
            id: pairing_id(&pairing),
            relay: pairing.relay,
            visitor: identifier(&pairing.visitor),
            visitor_address: pairing.visitor.remote_address().to_string(),
            owner: identifier(&pairing.owner),
            paired_at: pairing.since.into(),
            bytes_to_owner: pairing.traffic.to_owner,
            bytes_from_owner: pairing.traffic.from_owner,
        }
    }
}

impl From<RelayInfo> for Relay {
    fn from(relay: RelayInfo) -> Self {
        Self {
            name: relay.name,
            owner: identifier(&relay.owner),
            remote_address: relay.owner.remote_address().to_string(),
            registered_at: relay.since.into(),
            pairings: relay.pairings,
            bytes_to_owner: relay.traffic.to_owner,
            bytes_from_owner: relay.traffic.from_owner,
        }
    }
}
