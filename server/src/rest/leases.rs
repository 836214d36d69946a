use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_leases))
        .routes(|| routes!(revoke_lease))
}

/// An InfluxDB token that a member holds for a while. Only that member can see the token.
#[derive(Serialize, ToSchema)]
struct Lease {
    #[schema(format = "uuid")]
    id: String,
    /// The member's identifier.
    holder: String,
    /// InfluxDB's id for the token.
    authorization_id: String,
    created_at: Time,
    expires_at: Time,
}

/// List InfluxDB leases
///
/// Those in force, oldest first.
#[utoipa::path(get, path = "/projects/{project}/leases", tag = "addons", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of leases", body = List<Lease>), Problem))]
async fn list_leases(
    State(app): State<Arc<App>>,
    at: InProject,
    query: PageQuery,
) -> Result<Json<List<Lease>>> {
    let page = app
        .leases(&at.caller, at.project.id, query.paging()?)
        .await?;
    Ok(Json(List::new(page, |lease| Lease {
        id: lease.id.to_string(),
        holder: lease.holder.to_string(),
        authorization_id: lease.authorization.unwrap_or_default(),
        created_at: lease.created_at.into(),
        expires_at: lease.expires_at.into(),
    })))
}

/// Revoke an InfluxDB lease
///
/// If InfluxDB does not confirm it, the answer is 503, and the server keeps trying. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/leases/{lease}", tag = "addons",
    params(ProjectParameter, ("lease" = String, Path, description = "The lease's id", format = "uuid")),
    responses((status = NO_CONTENT, description = "InfluxDB has deleted the token"), Problem))]
async fn revoke_lease(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<StatusCode> {
    app.revoke_lease(&at.caller, at.project.id, path.parse("lease")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
