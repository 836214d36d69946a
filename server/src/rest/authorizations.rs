use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::extract::{PathValues, SignedIn};
use super::problem::{Conflict, Problem, Result, Throttled};
use super::values::Time;
use crate::app::App;
use crate::people::{Client, Principal};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(show_authorization))
        .routes(|| routes!(approve_authorization))
        .routes(|| routes!(deny_authorization))
}

/// A program's request to act for whoever approves it.
#[derive(Serialize, ToSchema)]
struct Authorization {
    #[schema(example = "BCDF-GHJK")]
    code: String,
    client: AskingClient,
    /// The IP address that it came from.
    #[schema(example = "192.0.2.7")]
    address: String,
    created_at: Time,
    expires_at: Time,
}

/// `ockam` binds a device identity to the user, and `strop` gets an API token.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum AskingClient {
    Ockam,
    Strop,
}

/// A request that has been answered.
#[derive(Serialize, ToSchema)]
struct AnsweredAuthorization {
    #[serde(flatten)]
    request: Authorization,
    /// For a request that came through `/authorize`, the loopback URL that the browser must open to
    /// deliver the answer. Otherwise null.
    #[schema(required, example = json!(null))]
    redirect_to: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct CodeParameter {
    /// The code that the program shows.
    #[param(example = "BCDF-GHJK")]
    code: String,
}

/// Show what is asking
///
/// A waiting `ockam enroll` or `strop login`. It takes a session, or a token without limits.
#[utoipa::path(get, path = "/authorizations/{code}", tag = "devices", params(CodeParameter),
    responses((status = OK, description = "The request", body = Authorization), Problem, Conflict, Throttled))]
async fn show_authorization(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    path: PathValues,
) -> Result<Json<Authorization>> {
    let request = app.open_request(&principal, &path.parse("code")?).await?;
    Ok(Json(request.into()))
}

/// Approve a request
///
/// The program then acts with all the caller's rights, so it takes a session, or a token without limits.
#[utoipa::path(post, path = "/authorizations/{code}/approve", tag = "devices", params(CodeParameter),
    responses((status = OK, description = "It is approved", body = AnsweredAuthorization), Problem, Conflict, Throttled))]
async fn approve_authorization(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    path: PathValues,
) -> Result<Json<AnsweredAuthorization>> {
    answer(&app, &principal, &path, true).await
}

/// Deny a request
#[utoipa::path(post, path = "/authorizations/{code}/deny", tag = "devices", params(CodeParameter),
    responses((status = OK, description = "It is denied", body = AnsweredAuthorization), Problem, Conflict, Throttled))]
async fn deny_authorization(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    path: PathValues,
) -> Result<Json<AnsweredAuthorization>> {
    answer(&app, &principal, &path, false).await
}

async fn answer(
    app: &App,
    principal: &Principal,
    path: &PathValues,
    is_approved: bool,
) -> Result<Json<AnsweredAuthorization>> {
    let (request, redirect) = app
        .decide(principal, &path.parse("code")?, is_approved)
        .await?;
    Ok(Json(AnsweredAuthorization {
        request: request.into(),
        redirect_to: redirect.map(String::from),
    }))
}

impl From<strop_store::Authorization> for Authorization {
    fn from(request: strop_store::Authorization) -> Self {
        Self {
            code: request.code.to_string(),
            client: match Client::of(&request) {
                Client::Ockam => AskingClient::Ockam,
                Client::Strop => AskingClient::Strop,
            },
            address: request.address,
            created_at: request.created_at.into(),
            expires_at: request.expires_at.into(),
        }
    }
}
