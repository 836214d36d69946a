//! What is done for every request: its id, its line in the log, and its metrics.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{ConnectInfo, MatchedPath, Request, State};
use axum::http::{HeaderName, HeaderValue};
use axum::middleware::Next;
use axum::response::Response;
use strop_node::routing::Address;
use tracing::Instrument;

use super::body::BodyLimits;
use crate::app::App;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const LONGEST_ID: usize = 64;
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

pub(super) async fn observe(
    State(app): State<Arc<App>>,
    mut request: Request,
    next: Next,
) -> Response {
    let start = Instant::now();
    let client = request.extensions().get::<ConnectInfo<SocketAddr>>();
    let client = client.map(|client| client.ip());
    let is_proxied = client.is_some_and(|client| app.people.trusted_proxies.contains(&client));
    let id = given_id(&request).filter(|_| is_proxied);
    let id = id.unwrap_or_else(|| Address::random().to_string());

    // The route's pattern stands for the path and the query, which may hold a code or a link's secret.
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let method = METHODS
        .into_iter()
        .find(|method| request.method() == method);
    let method = method.unwrap_or("other");

    request.extensions_mut().insert(BodyLimits(app.clone()));
    let span = tracing::error_span!("request", request_id = %id);
    let mut response = next.run(request).instrument(span.clone()).await;
    let (status, took) = (response.status().as_u16(), start.elapsed());
    app.metrics.note_request(method, route, status, took);
    tracing::debug!(
        target: "strop_requests", parent: &span,
        method, route, status, seconds = took.as_secs_f64(),
        client = client.map(tracing::field::display),
        "answered"
    );
    if let Ok(id) = HeaderValue::try_from(id) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

fn given_id(request: &Request) -> Option<String> {
    let id = request.headers().get(REQUEST_ID)?.to_str().ok()?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    ((1..=LONGEST_ID).contains(&id.len()) && id.bytes().all(is_plain)).then(|| id.to_owned())
}
