use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::Authenticated;
use super::problem::{Problem, Result};
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new().routes(|| routes!(show_ockam_environment))
}

/// What points the stock `ockam` client at this server.
#[derive(Serialize, ToSchema)]
struct OckamEnvironment {
    /// Environment variables, to be set for every command.
    #[schema(value_type = BTreeMap<String, String>,
        example = json!({"OCKAM_CONTROLLER_ADDR": "/dnsaddr/strop.example.com/tcp/4000/service/api"}))]
    variables: BTreeMap<&'static str, String>,
}

/// Show the stock client's settings
///
/// They hold no secret. They also turn its telemetry and its upgrade check off.
#[utoipa::path(get, path = "/ockam-env", tag = "server",
    responses((status = OK, description = "The variables", body = OckamEnvironment), Problem))]
async fn show_ockam_environment(
    State(app): State<Arc<App>>,
    _: Authenticated,
) -> Result<Json<OckamEnvironment>> {
    let variables = app.ockam_environment().await?;
    Ok(Json(OckamEnvironment { variables }))
}
