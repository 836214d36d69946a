use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::Authenticated;
use super::problem::Problem;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new().routes(|| routes!(show_endpoints))
}

/// The ways in to this server, and out of it.
#[derive(Serialize, ToSchema)]
struct Endpoints {
    /// Where nodes connect over TCP.
    #[schema(example = "strop.example.com:4000")]
    tcp: String,
    /// Where Strop nodes turn when that is blocked, or null if tickets name no such place.
    #[schema(required, example = "wss://strop.example.com/websocket")]
    websocket: Option<String>,
    /// The UDP rendezvous service for stock nodes, or null if it is off.
    #[schema(required, example = "strop.example.com:4000")]
    rendezvous: Option<String>,
    /// The hosts that issuers and addons may name.
    #[schema(example = json!(["https://token.actions.githubusercontent.com"]))]
    allowed_outbound: Vec<String>,
}

/// Show how nodes reach the server
#[utoipa::path(get, path = "/endpoints", tag = "server",
    responses((status = OK, description = "The addresses", body = Endpoints), Problem))]
async fn show_endpoints(State(app): State<Arc<App>>, _: Authenticated) -> Json<Endpoints> {
    let allowed = app.addons.outbound.allowed.iter();
    Json(Endpoints {
        tcp: app.public_address.to_string(),
        websocket: app.detours.web_socket.as_ref().map(ToString::to_string),
        rendezvous: app.detours.rendezvous.as_ref().map(ToString::to_string),
        allowed_outbound: allowed.map(ToString::to_string).collect(),
    })
}
