//! Lists, and their paging.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::{FromRequestParts, Query};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::Serialize;
use strop_store::{Page, Paging};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, Result};

const DEFAULT_LIMIT: u16 = 100;
const MAX_LIMIT: u16 = 1000;

/// One page of a list.
#[derive(Serialize, ToSchema)]
pub(super) struct List<T> {
    /// The items of this page.
    pub(super) items: Vec<T>,
    /// The value of `after` for the next page, or null on the last page.
    #[schema(required)]
    pub(super) next: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct PageQuery {
    /// The most items to return.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<u16>,
    /// The `next` of the page before.
    after: Option<String>,
}

impl<T> List<T> {
    pub(super) fn new<R, K: Display>(page: Page<R, K>, show: impl FnMut(R) -> T) -> Self {
        Self {
            items: page.items.into_iter().map(show).collect(),
            next: page.next.map(|key| key.to_string()),
        }
    }
}

impl PageQuery {
    pub(super) fn paging<K: FromStr>(self) -> Result<Paging<K>> {
        let after = self.after.map(|cursor| cursor.parse()).transpose();
        Ok(Paging {
            after: after.map_err(|_| {
                Problem::invalid(
                    "after",
                    "must be the `next` of an earlier page of this list",
                )
            })?,
            limit: self.limit.unwrap_or(DEFAULT_LIMIT),
        })
    }
}

impl<S: Send + Sync> FromRequestParts<S> for PageQuery {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let Query(pairs) =
            Query::<Vec<(String, String)>>::try_from_uri(&parts.uri).map_err(|_| {
                Problem::new(
                    StatusCode::BAD_REQUEST,
                    "the query must be NAME=VALUE pairs",
                )
            })?;
        let mut query = Self {
            limit: None,
            after: None,
        };
        for (name, value) in pairs {
            match name.as_str() {
                "limit" => query.limit = Some(parse_limit(&value)?),
                "after" => query.after = Some(value),
                // Ignoring a filter would return more than the caller thinks they asked for.
                _ => {
                    return Err(Problem::invalid(
                        name,
                        "this list takes only `limit` and `after`",
                    ));
                }
            }
        }
        Ok(query)
    }
}

fn parse_limit(text: &str) -> Result<u16> {
    let limit = text
        .parse()
        .ok()
        .filter(|limit| (1..=MAX_LIMIT).contains(limit));
    limit
        .ok_or_else(|| Problem::invalid("limit", format!("must be a number from 1 to {MAX_LIMIT}")))
}
