//! The HTTP door: a file for each resource, whose handlers only decode, call a rule and encode.
//!
//! The doc comments of handlers and of their types are the text of the OpenAPI document.

mod addons;
mod audit;
mod audit_export;
mod authorizations;
mod bans;
mod body;
mod browser;
pub(crate) mod console;
mod devices;
mod endpoints;
mod enroll;
mod environment;
mod extract;
mod following;
mod form;
mod health;
mod intents;
mod invitations;
mod issuers;
mod leases;
mod ledgers;
mod list;
mod members;
mod metrics;
mod new_points;
mod oauth;
mod observe;
mod overview;
mod pages;
mod peer;
mod plain;
mod points;
mod policies;
mod problem;
mod projects;
mod provider;
mod quotas;
mod reference;
mod refusals;
mod relays;
mod roles;
mod routing;
mod servers;
mod sessions;
mod spaces;
mod tickets;
mod tokens;
mod users;
mod values;
mod webhooks;
pub(crate) mod websocket;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response, map_response_with_state};
use axum::response::{IntoResponse, Response};
use strop_store::ServerRole;
use utoipa::OpenApi;
use utoipa::openapi::security::{ApiKey, ApiKeyValue, Http, HttpAuthScheme, SecurityScheme};
use utoipa_axum::routes;

pub(crate) use self::plain::plain_router;
use self::problem::Problem;
use self::routing::Routes;
use crate::app::App;

const PREFIX: &str = "/api/v1";

/// The OpenAPI 3.1 description of the REST API, as it stands in `openapi/openapi.json`.
pub fn openapi_json() -> String {
    let api = api().describe(Default::default());
    let mut document = probes()
        .describe(Document::openapi())
        .nest(PREFIX, api)
        .into_openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let cookie = ApiKeyValue::with_description(
        "strop_session",
        "Set by signing in. Under https its name starts with `__Host-`.",
    );
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", bearer);
    components.add_security_scheme("session", SecurityScheme::ApiKey(ApiKey::Cookie(cookie)));
    body::describe(&mut document);
    document
        .to_pretty_json()
        .expect("every key of the document is a string")
        + "\n"
}

pub(crate) fn router(app: Arc<App>, web_sockets: Router<Arc<App>>) -> Router {
    let observer = from_fn_with_state(app.clone(), observe::observe);
    if !app.cluster.has_role(ServerRole::Api) {
        return probes()
            .into_router()
            .merge(web_sockets)
            .fallback(lacks_role)
            .layer(observer)
            .with_state(app);
    }
    let for_people = if app.has_console {
        console::router()
    } else {
        pages::router()
    };
    probes()
        .into_router()
        .nest(PREFIX, api().into_router())
        .merge(web_sockets)
        .merge(oauth::router())
        .merge(enroll::router())
        .merge(reference::router())
        .merge(
            for_people
                .merge(pages::style())
                .merge(provider::router())
                .layer(map_response_with_state(app.clone(), pages::show_failure)),
        )
        .fallback(unknown_route)
        .method_not_allowed_fallback(unknown_method)
        .layer(axum::middleware::from_fn_with_state(
            app.clone(),
            audit::with_origin,
        ))
        .layer(map_response(keep_private))
        .layer(observer)
        .with_state(app)
}

#[derive(OpenApi)]
#[openapi(
    info(title = "Strop", description = "Manages the projects, tickets, members and relays of a Strop server."),
    security(("token" = []), ("session" = [])),
    components(schemas(Problem)),
)]
struct Document;

/// What every role serves.
fn probes() -> Routes {
    health::routes().merge(metrics::routes())
}

fn api() -> Routes {
    Routes::new()
        .merge(sessions::routes())
        .merge(users::routes())
        .merge(tokens::routes())
        .merge(devices::routes())
        .merge(authorizations::routes())
        .merge(spaces::routes())
        .merge(projects::routes())
        .merge(quotas::routes())
        .merge(roles::routes())
        .merge(invitations::routes())
        .merge(environment::routes())
        .merge(tickets::routes())
        .merge(members::routes())
        .merge(issuers::routes())
        .merge(addons::routes())
        .merge(leases::routes())
        .merge(endpoints::routes())
        .merge(bans::routes())
        .merge(relays::routes())
        .merge(intents::routes())
        .merge(policies::routes())
        .merge(points::routes())
        .merge(new_points::routes())
        .merge(ledgers::routes())
        .merge(audit::routes())
        .merge(audit_export::routes())
        .merge(webhooks::routes())
        .merge(refusals::routes())
        .merge(overview::routes())
        .merge(servers::routes())
        .routes(|| routes!(describe_api))
}

/// Describe this API
#[utoipa::path(get, path = "/openapi.json", tag = "server", security(()),
    responses((status = OK, description = "This document", body = Object)))]
async fn describe_api() -> impl IntoResponse {
    static DOCUMENT: std::sync::LazyLock<String> = std::sync::LazyLock::new(openapi_json);
    (
        [(header::CONTENT_TYPE, "application/json")],
        DOCUMENT.as_str(),
    )
}

async fn unknown_route(State(app): State<Arc<App>>, request: Request) -> Response {
    if app.has_console && console::is_navigation(&request) {
        return console::page(State(app)).await;
    }
    Problem::new(
        StatusCode::NOT_FOUND,
        "there is no such route; /api/v1/openapi.json lists them",
    )
    .into_response()
}

async fn lacks_role() -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        "this server does not have the api role; ask one that has",
    )
}

async fn unknown_method(method: Method) -> Problem {
    let detail = format!("this route does not take {method}; the Allow header lists what it takes");
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, detail)
}

/// Answers hold tickets and users' text: no cache may keep them, and no browser may guess their type.
async fn keep_private(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers
        .entry(header::CACHE_CONTROL)
        .or_insert(HeaderValue::from_static("no-store"));
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    response
}
