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

/// The query of a list that has filters besides its paging.
pub(super) struct FilterQuery {
    pairs: Vec<(String, String)>,
    taken: Vec<&'static str>,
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
    /// A page of a list that is at hand as a whole, in the order of `key`.
    pub(super) fn page_of<T, K: FromStr + Ord>(
        self,
        mut items: Vec<T>,
        key: impl Fn(&T) -> K,
    ) -> Result<Page<T, K>> {
        let paging = self.paging()?;
        items.retain(|item| Some(key(item)) > paging.after);
        items.sort_by_cached_key(&key);
        Ok(paging.cut(items, key))
    }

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

impl FilterQuery {
    /// Takes every value of a filter.
    pub(super) fn all(&mut self, name: &'static str) -> Vec<String> {
        self.taken.push(name);
        let taken = self.pairs.extract_if(.., |(given, _)| given == name);
        taken.map(|(_, value)| value).collect()
    }

    /// Takes a filter that has one value.
    pub(super) fn one<T: FromStr<Err: Display>>(
        &mut self,
        name: &'static str,
    ) -> Result<Option<T>> {
        match &self.all(name)[..] {
            [] => Ok(None),
            [value] => value
                .parse()
                .map(Some)
                .map_err(|error| Problem::invalid(name, error)),
            _ => Err(Problem::invalid(name, "must be given only once")),
        }
    }

    /// For a query that has no paging.
    pub(super) fn refuse_rest(mut self) -> Result<()> {
        let detail = format!("this route takes only `{}`", self.taken.join("`, `"));
        self.pairs
            .pop()
            .map_or(Ok(()), |(name, _)| Err(Problem::invalid(name, detail)))
    }

    /// What is left once the filters are taken.
    pub(super) fn rest(mut self) -> Result<PageQuery> {
        let limit = self
            .one::<String>("limit")?
            .as_deref()
            .map(parse_limit)
            .transpose()?;
        let names = self.taken.join("`, `");
        let after = self.one("after")?;
        match self.pairs.pop() {
            // Ignoring a filter would return more than the caller thinks they asked for.
            Some((name, _)) => Err(Problem::invalid(
                name,
                format!("this list takes only `{names}` and `after`"),
            )),
            None => Ok(PageQuery { limit, after }),
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for FilterQuery {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let Query(pairs) = Query::try_from_uri(&parts.uri).map_err(|_| {
            Problem::new(
                StatusCode::BAD_REQUEST,
                "the query must be NAME=VALUE pairs",
            )
        })?;
        Ok(Self {
            pairs,
            taken: Vec::new(),
        })
    }
}

impl<S: Send + Sync> FromRequestParts<S> for PageQuery {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        FilterQuery::from_request_parts(parts, state).await?.rest()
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
