use axum::Json;
use serde::Serialize;
use strop_authority::Error;
use strop_node::relay::RelayInfo;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_relays))
        .routes(routes!(show_relay))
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

/// List relays
///
/// Those that are registered now, by name.
#[utoipa::path(get, path = "/projects/{project}/relays", tag = "relays", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of relays", body = List<Relay>), Problem))]
async fn list_relays(at: InProject, query: PageQuery) -> Result<Json<List<Relay>>> {
    let paging = query.paging::<String>()?;
    let mut relays = at.hosted.node.relays();
    relays.retain(|relay| Some(&relay.name) > paging.after.as_ref());
    Ok(Json(List::new(
        paging.cut(relays, |relay| relay.name.clone()),
        Relay::from,
    )))
}

/// Show a relay
#[utoipa::path(get, path = "/projects/{project}/relays/{name}", tag = "relays",
    params(ProjectParameter, ("name" = String, Path, description = "The relay's name", example = "postgres")),
    responses((status = OK, description = "The relay", body = Relay), Problem))]
async fn show_relay(at: InProject, path: PathValues) -> Result<Json<Relay>> {
    let relay = at
        .hosted
        .node
        .relay(path.text("name"))
        .ok_or(Error::NotFound("relay"))?;
    Ok(Json(relay.into()))
}

impl From<RelayInfo> for Relay {
    fn from(relay: RelayInfo) -> Self {
        Self {
            name: relay.name,
            owner: relay
                .owner
                .peer()
                .map(|peer| peer.identifier().to_string())
                .unwrap_or_default(),
            remote_address: relay.owner.remote_address().to_string(),
            registered_at: relay.since.into(),
            pairings: relay.pairings,
            bytes_to_owner: relay.traffic.to_owner,
            bytes_from_owner: relay.traffic.from_owner,
        }
    }
}
