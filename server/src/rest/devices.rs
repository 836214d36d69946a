use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::PathValues;
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::users::{AboutUser, UserParameter};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_devices))
        .routes(|| routes!(unbind_device))
}

/// An Ockam identity that acts for a user, since they approved its `ockam enroll`.
#[derive(Serialize, ToSchema)]
struct Device {
    /// `I` and 64 hex digits.
    identifier: String,
    bound_at: Time,
}

/// List a user's devices
///
/// In the order of their identifiers.
#[utoipa::path(get, path = "/users/{user}/devices", tag = "devices", params(UserParameter, PageQuery),
    responses((status = OK, description = "A page of devices", body = List<Device>), Problem))]
async fn list_devices(
    State(app): State<Arc<App>>,
    AboutUser(principal, user): AboutUser,
    query: PageQuery,
) -> Result<Json<List<Device>>> {
    let page = app.devices(&principal, user, query.paging()?).await?;
    Ok(Json(List::new(page, |device| Device {
        identifier: device.identifier.to_string(),
        bound_at: device.bound_at.into(),
    })))
}

/// Unbind a device
///
/// It loses its user's rights at once, on live relayed traffic too.
#[utoipa::path(delete, path = "/users/{user}/devices/{identifier}", tag = "devices",
    params(UserParameter, ("identifier" = String, Path, description = "The device's identifier", pattern = "^I[0-9a-fA-F]{64}$")),
    responses((status = NO_CONTENT, description = "It no longer acts for the user"), Problem))]
async fn unbind_device(
    State(app): State<Arc<App>>,
    AboutUser(principal, user): AboutUser,
    path: PathValues,
) -> Result<StatusCode> {
    app.unbind_device(&principal, user, path.parse("identifier")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
