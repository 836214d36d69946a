//! Forms and queries, as browsers and OAuth clients send them.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::{FromRequest, Request};
use axum::http::Uri;

use super::body;
use super::problem::{self, Problem, Result};

/// URL-encoded fields. Unknown ones are ignored, and an empty one counts as missing.
pub(super) struct Form(Vec<(String, String)>);

impl Form {
    pub(super) fn of_query(uri: &Uri) -> Self {
        Self::decode(uri.query().unwrap_or_default().as_bytes())
    }

    pub(super) fn optional(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().find(|(key, _)| key == name)?;
        (!value.is_empty()).then_some(value)
    }

    pub(super) fn required(&self, name: &str) -> Result<&str> {
        self.optional(name)
            .ok_or_else(|| Problem::invalid(name, format!("the {name} is missing")))
    }

    pub(super) fn parse<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        problem::parse(name, self.required(name)?.trim())
    }

    fn decode(bytes: &[u8]) -> Self {
        Self(url::form_urlencoded::parse(bytes).into_owned().collect())
    }
}

impl<S: Send + Sync> FromRequest<S> for Form {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        Ok(Self::decode(&body::read(request).await?))
    }
}
