//! What plain HTTP gets on a port that speaks HTTPS.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, Uri, header};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;

use super::health;
use super::observe::observe;
use super::problem::Problem;
use crate::app::App;

/// The probes stay, because a load balancer must pass an ACME challenge on before there is a certificate.
pub(crate) fn plain_router(app: Arc<App>) -> Router {
    health::routes()
        .into_router()
        .fallback(redirect)
        .layer(from_fn_with_state(app.clone(), observe))
        .with_state(app)
}

async fn redirect(State(app): State<Arc<App>>, uri: Uri) -> impl IntoResponse {
    let url = &app.public_url;
    let path = uri.path_and_query().map(|path| path.as_str());
    let path = path.filter(|path| path.starts_with('/')).unwrap_or("/");
    (
        [(header::LOCATION, format!("{url}{path}"))],
        Problem::new(
            StatusCode::PERMANENT_REDIRECT,
            format!("this server speaks HTTPS; use {url}"),
        ),
    )
}
