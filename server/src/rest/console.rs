//! The web console: one page and its assets, which build.rs makes from web-ui/.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, header};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;

use super::pages::escape;
use crate::app::App;

/// Each file's path and content. Empty in a build without the console.
static FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/console.rs"));

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

/// The paths that links and programs lead to. The console's others are found by [`is_navigation`].
const ENTRANCES: [&str; 7] = [
    "/",
    "/sign-in",
    "/sign-up",
    "/set-password",
    "/change-password",
    "/device",
    "/device/success",
];

pub(crate) fn is_embedded() -> bool {
    file("/index.html").is_some()
}

pub(super) fn router() -> Router<Arc<App>> {
    let mut router = Router::new();
    for path in ENTRANCES {
        router = router.route(path, get(page));
    }
    for &(path, content) in FILES {
        if let Some(kind) = content_type(path) {
            router = router.route(
                path,
                get(async move |headers: HeaderMap| asset(path, content, kind, &headers)),
            );
        }
    }
    router
}

/// Whether a browser asks for a page, so that the console's router should judge the path.
pub(super) fn is_navigation(request: &Request) -> bool {
    request.method().is_safe()
        && !request.uri().path().starts_with("/api/")
        && lists(request.headers(), header::ACCEPT, "text/html")
}

pub(super) async fn page(State(app): State<Arc<App>>) -> Response {
    // Relative addresses would break below the top level, and the policy allows no <base>.
    let html = String::from_utf8_lossy(file("/index.html").unwrap_or_default())
        .replace("\"./", &format!("\"{}/", escape(app.public_url.path())));
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    (headers, Html(html)).into_response()
}

/// Whether a header such as `Accept` names a value, and does not give it the weight 0.
pub(super) fn lists(headers: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    let lines = headers
        .get_all(name)
        .into_iter()
        .filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).any(|item| {
        let mut parts = item.split(';').map(str::trim);
        parts
            .next()
            .is_some_and(|value| value.eq_ignore_ascii_case(wanted))
            && !parts.any(|part| {
                part.strip_prefix("q=")
                    .is_some_and(|weight| weight.parse() == Ok(0.0_f32))
            })
    })
}

fn asset(path: &str, content: &'static [u8], kind: &'static str, request: &HeaderMap) -> Response {
    // An asset's name holds the hash of its content.
    let caching = if path.starts_with("/assets/") {
        "public, max-age=31536000, immutable"
    } else {
        "no-cache"
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, caching),
        (header::VARY, "accept-encoding"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
    ];
    match file(&format!("{path}.gz")).filter(|_| lists(request, header::ACCEPT_ENCODING, "gzip")) {
        Some(packed) => (headers, [(header::CONTENT_ENCODING, "gzip")], packed).into_response(),
        None => (headers, content).into_response(),
    }
}

fn file(path: &str) -> Option<&'static [u8]> {
    FILES
        .iter()
        .find_map(|&(name, content)| (name == path).then_some(content))
}

/// `None` for the files that are not served by their own names.
fn content_type(path: &str) -> Option<&'static str> {
    Some(match path.rsplit_once('.')?.1 {
        "html" | "gz" => return None,
        "js" => "text/javascript; charset=utf-8",
        "css" => "text/css; charset=utf-8",
        "txt" => "text/plain; charset=utf-8",
        "svg" => "image/svg+xml",
        "woff2" => "font/woff2",
        _ => "application/octet-stream",
    })
}
