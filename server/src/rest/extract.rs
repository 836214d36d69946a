//! Who calls, and what the path names.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use strop_authority::Caller;
use strop_store::Project;
use utoipa::IntoParams;

use super::browser::Visitor;
use super::problem::{self, Problem, Result};
use crate::app::App;
use crate::hosting::HostedProject;
use crate::people::Principal;

/// The user whose token is in the `Authorization` header, or else whose session is in the cookie.
pub(super) struct SignedIn(pub(super) Principal);

/// The same user, as the rules for spaces and projects know them.
pub(super) struct Authenticated(pub(super) Caller);

/// The path's parameters, by name.
pub(super) struct PathValues(RawPathParams);

/// An authenticated caller, and the project that the path names and that they may see.
pub(super) struct InProject {
    pub(super) caller: Caller,
    pub(super) project: Project,
    pub(super) hosted: Arc<HostedProject>,
}

/// Describes the parameter that [`InProject`] reads.
#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
pub(super) struct ProjectParameter {
    /// The project's id or name.
    #[param(example = "default")]
    project: String,
}

impl FromRequestParts<Arc<App>> for Authenticated {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let SignedIn(principal) = SignedIn::from_request_parts(parts, app).await?;
        Ok(Self(principal.caller()))
    }
}

impl FromRequestParts<Arc<App>> for SignedIn {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let refusal = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
        let Some(token) = bearer_token(&parts.headers) else {
            let Visitor(principal) = Visitor::from_request_parts(parts, app).await?;
            return principal.map(Self).ok_or_else(|| {
                refusal("sign in, or send `Authorization: Bearer TOKEN`; the first token is admin.token in the server's data folder")
            });
        };
        let caller = app.authenticate(token).await?;
        caller.map(Self).ok_or_else(|| {
            refusal("the token is unknown to this server, or has expired; use another")
        })
    }
}

pub(super) fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers
        .get(header::AUTHORIZATION)?
        .to_str()
        .ok()?
        .split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

impl PathValues {
    pub(super) fn text(&self, name: &str) -> &str {
        self.0
            .iter()
            .find(|(key, _)| *key == name)
            .map_or("", |(_, value)| value)
    }

    pub(super) fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        problem::parse(name, self.text(name))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for PathValues {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let values = RawPathParams::from_request_parts(parts, state).await;
        values.map(Self).map_err(|_| {
            Problem::new(
                StatusCode::BAD_REQUEST,
                "the path must be percent-encoded UTF-8",
            )
        })
    }
}

impl FromRequestParts<Arc<App>> for InProject {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Authenticated(caller) = Authenticated::from_request_parts(parts, app).await?;
        let path = PathValues::from_request_parts(parts, app).await?;
        let project = app.find_project(&caller, path.text("project")).await?;
        let hosted = app.hosted(project.id).await?;
        Ok(Self {
            caller,
            project,
            hosted,
        })
    }
}
