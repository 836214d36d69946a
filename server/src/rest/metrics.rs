use std::sync::Arc;

use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use utoipa_axum::routes;

use super::Routes;
use super::extract::{SignedIn, bearer_token};
use super::problem::{Problem, Result};
use crate::app::App;
use crate::people;

pub(super) fn routes() -> Routes {
    Routes::new().routes(|| routes!(read_metrics))
}

/// Read this server's metrics
///
/// It takes the secret of `--metrics-token` as the bearer token, or an owner of the server.
#[utoipa::path(get, path = "/metrics", tag = "server",
    responses((status = OK, description = "The metrics", body = String, content_type = "application/openmetrics-text"), Problem))]
async fn read_metrics(State(app): State<Arc<App>>, mut parts: Parts) -> Result<impl IntoResponse> {
    // The scraper's token needs no database, so an outage can be watched.
    let token = app.metrics.token.as_ref().zip(bearer_token(&parts.headers));
    if !token.is_some_and(|(token, shown)| token.is(shown)) {
        let SignedIn(principal) = SignedIn::from_request_parts(&mut parts, &app).await?;
        people::require_owner(&mut app.store.reader(), &principal).await?;
    }
    let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok((
        StatusCode::OK,
        [(header::CONTENT_TYPE, format)],
        app.scrape().await,
    ))
}
