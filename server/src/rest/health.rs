//! Probes for supervisors and load balancers. They need no token.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use utoipa_axum::routes;

use super::Routes;
use super::problem::{Problem, Result};
use crate::app::App;

const PROBE_DEADLINE: Duration = Duration::from_secs(2);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(check_health))
        .routes(routes!(check_readiness))
}

/// Check that the process runs
#[utoipa::path(get, path = "/healthz", tag = "server", security(()),
    responses((status = OK, description = "It runs", body = String)))]
async fn check_health() -> &'static str {
    "ok\n"
}

/// Check that the server can serve
#[utoipa::path(get, path = "/readyz", tag = "server", security(()), responses(
    (status = OK, description = "The database answers", body = String),
    (status = SERVICE_UNAVAILABLE, description = "It does not", body = Problem, content_type = "application/problem+json"),
))]
async fn check_readiness(State(app): State<Arc<App>>) -> Result<&'static str> {
    match tokio::time::timeout(PROBE_DEADLINE, app.store.ping()).await {
        Ok(Ok(())) => Ok("ok\n"),
        _ => Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the database does not answer; check that it runs",
        )),
    }
}
