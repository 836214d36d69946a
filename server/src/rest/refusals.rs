use axum::Json;
use serde::Serialize;
use strop_node::identity::Identifier;
use strop_store::{Attempt, Cause};
use utoipa::ToSchema;
use utoipa::openapi::{Object, ObjectBuilder, Type};
use utoipa_axum::routes;

use super::Routes;
use super::extract::{InProject, ProjectParameter};
use super::list::{FilterQuery, List, PageQuery};
use super::problem::{Problem, Result};
use super::values::{Label, Time};

pub(super) fn routes() -> Routes {
    Routes::new().routes(|| routes!(list_refusals))
}

/// One kind of refusal of one identity, with its repeats.
#[derive(Serialize, ToSchema)]
struct Refusal {
    #[schema(format = "uuid")]
    id: String,
    /// Who was refused.
    identifier: String,
    /// Its name, if it is a member or was banned as one.
    #[schema(required)]
    name: Option<Label>,
    /// Whether it is a member, is banned, or showed a credential of this project. If not, it could be anyone.
    known: bool,
    /// Where it last came from.
    #[schema(example = "192.0.2.7:51842")]
    remote_address: String,
    #[schema(schema_with = attempts)]
    attempt: &'static str,
    /// The relay that it named.
    #[schema(required, example = "postgres")]
    relay: Option<String>,
    #[serde(flatten)]
    explanation: Explanation,
    /// How many times it happened.
    count: u64,
    first_at: Time,
    last_at: Time,
}

/// Why something is refused, and what to do about it.
#[derive(Serialize, ToSchema)]
pub(super) struct Explanation {
    #[schema(schema_with = causes)]
    cause: &'static str,
    /// The cause in words.
    #[schema(
        example = "the policy for 'db-*' does not admit this member: the peer has no attribute `app`"
    )]
    detail: String,
    /// What an admin can do.
    #[schema(example = "start the outlet, or compare the name with `strop relay list`")]
    cure: &'static str,
}

/// List recent refusals
///
/// What the project's authority and relays have refused in the last 7 days, the latest first. An entry
/// appears within about a second. A project keeps 500 of known identities and 100 of strangers, and at most 20
/// of any one identity.
#[utoipa::path(get, path = "/projects/{project}/refusals", tag = "refusals",
    params(ProjectParameter, PageQuery,
        ("identifier" = Option<String>, Query, description = "Only those of this identity", pattern = "^I[0-9a-fA-F]{64}$")),
    responses((status = OK, description = "A page of refusals", body = List<Refusal>), Problem))]
async fn list_refusals(at: InProject, mut query: FilterQuery) -> Result<Json<List<Refusal>>> {
    let only: Option<Identifier> = query.one("identifier")?;
    let mut refusals = at.hosted.authority.refusals(&at.caller).await?;
    refusals.retain(|refusal| only.is_none_or(|only| only == refusal.identifier));
    let page = query.rest()?.page_of(refusals, |refusal| {
        format!(
            "{:016x}-{}",
            u64::MAX - refusal.last_at.as_unix(),
            refusal.id
        )
    })?;
    Ok(Json(List::new(page, Refusal::from)))
}

impl Explanation {
    pub(super) fn new(cause: Cause, detail: String) -> Self {
        Self {
            cause: cause.as_str(),
            detail,
            cure: cause.cure(),
        }
    }
}

impl From<strop_store::Refusal> for Refusal {
    fn from(refusal: strop_store::Refusal) -> Self {
        Self {
            id: refusal.id.to_string(),
            identifier: refusal.identifier.to_string(),
            name: refusal.name.map(Label::from),
            known: refusal.is_known,
            remote_address: refusal.remote_address,
            attempt: refusal.attempt.as_str(),
            relay: refusal.relay,
            explanation: Explanation::new(refusal.cause, refusal.detail),
            count: refusal.count,
            first_at: refusal.first_at.into(),
            last_at: refusal.last_at.into(),
        }
    }
}

fn attempts() -> Object {
    one_of(
        "What it tried.",
        Attempt::ALL.iter().map(|attempt| attempt.as_str()),
    )
}

fn causes() -> Object {
    one_of(
        "The cause, for programs.",
        Cause::ALL.iter().map(|cause| cause.as_str()),
    )
}

fn one_of(description: &str, words: impl Iterator<Item = &'static str>) -> Object {
    ObjectBuilder::new()
        .schema_type(Type::String)
        .description(Some(description))
        .enum_values(Some(words))
        .build()
}
