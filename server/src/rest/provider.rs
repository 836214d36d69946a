//! The two redirects of a sign-in through the identity provider.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{AppendHeaders, IntoResponse, Redirect};
use axum::routing::get;

use super::browser::{FLOW, SESSION};
use super::form::Form;
use super::pages::{self, Outcome};
use super::peer::Peer;
use super::problem::Problem;
use crate::app::App;
use crate::people::{PROVIDER_CALLBACK, PROVIDER_START};

pub(super) fn router() -> Router<Arc<App>> {
    Router::new()
        .route(PROVIDER_START, get(start))
        .route(PROVIDER_CALLBACK, get(finish))
}

async fn start(State(app): State<Arc<App>>, Peer(address): Peer, uri: Uri) -> Outcome {
    let query = Form::of_query(&uri);
    let (url, token) = app
        .start_provider_sign_in(pages::next(&query), address)
        .await?;
    Ok((FLOW.set(&app, &token), Redirect::to(url.as_str())).into_response())
}

async fn finish(
    State(app): State<Arc<App>>,
    Peer(address): Peer,
    headers: HeaderMap,
    uri: Uri,
) -> Outcome {
    let query = Form::of_query(&uri);
    // Anyone can write the query, so its own words for the error are not shown.
    if query.optional("error").is_some() {
        let detail = "the identity provider did not sign you in; try again, or ask its operator";
        return Err(Problem::new(StatusCode::FORBIDDEN, detail).into());
    }
    let token = FLOW.read(&app, &headers).unwrap_or_default();
    let (state, code) = (query.required("state")?, query.required("code")?);
    let (session, next) = app
        .finish_provider_sign_in(token, state, code, address)
        .await?;
    let cookies = [SESSION.set(&app, &session.token), FLOW.clear(&app)].concat();
    Ok((AppendHeaders(cookies), pages::go(&app, &next)).into_response())
}
