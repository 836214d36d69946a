//! Plain pages with no script: what a person must do in a browser, for a build without the console,
//! and the failures of a provider's sign-in.

mod account;
mod device;
mod html;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;

use self::html::Page;
pub(super) use self::html::escape;
use super::form::Form;
use super::problem::Problem;
use crate::app::App;

pub(super) type Outcome = Result<Response, Failure>;

/// A problem, shown as a page.
pub(super) struct Failure(Problem);

pub(super) fn router() -> Router<Arc<App>> {
    account::router().merge(device::router())
}

pub(super) fn style() -> Router<Arc<App>> {
    let style = (
        [(header::CONTENT_TYPE, "text/css")],
        include_str!("style.css"),
    );
    Router::new().route("/pages.css", get(style))
}

/// Where to go after signing in: a path on this server, and never another site.
pub(super) fn next(form: &Form) -> &str {
    let is_local = |path: &&str| {
        path.starts_with('/')
            && !path.starts_with("//")
            && path.len() <= 1024
            && path
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && byte != b'\\')
    };
    form.optional("next").filter(is_local).unwrap_or("/")
}

/// It names no host, because the session's cookie belongs to whichever one the browser used.
pub(super) fn go(app: &App, path: &str) -> Response {
    Redirect::to(&format!("{}{path}", app.public_url.path())).into_response()
}

fn sign_in_first(app: &App, next: &str) -> Response {
    go(app, &format!("/sign-in?next={}", encode(next)))
}

fn encode(value: &str) -> String {
    url::form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

impl<E: Into<Problem>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut response = self.0.status().into_response();
        response.extensions_mut().insert(Arc::new(self.0));
        response
    }
}

/// Draws a [`Failure`], which by itself does not know the path of the server's pages.
pub(super) async fn show_failure(State(app): State<Arc<App>>, mut response: Response) -> Response {
    let problem = response
        .extensions_mut()
        .remove()
        .and_then(Arc::<Problem>::into_inner);
    let Some(problem) = problem else {
        return response;
    };
    let root = app.public_url.path();
    Page::new(root, "That did not work", Some(problem))
        .add(r#"<p><a href="{}/">Start again</a></p>"#, &[&root])
        .into_response()
}
