use std::collections::BTreeMap;

use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::values::{Author, Time};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_members)).routes(routes!(
        show_member,
        put_member,
        delete_member
    ))
}

/// An identity that belongs to a project.
#[derive(Serialize, ToSchema)]
struct Member {
    /// `I` and 64 hex digits.
    identifier: String,
    /// What its credentials say of it.
    #[schema(example = json!({"db": "true", "ockam-relay": "postgres"}))]
    attributes: BTreeMap<String, String>,
    added_at: Time,
    added_by: Author,
    /// The ticket that it redeemed, or null if it was added directly.
    #[schema(required, format = "uuid")]
    ticket_id: Option<String>,
}

/// All that a member is to have.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MemberContent {
    /// The names `identifier` and `has_credential` are refused.
    #[schema(example = json!({"team": "blue"}))]
    attributes: Option<BTreeMap<String, String>>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct MemberParameter {
    /// The member's identifier.
    #[param(pattern = "^I[0-9a-fA-F]{64}$")]
    identifier: String,
}

/// List members
///
/// In the order of their identifiers.
#[utoipa::path(get, path = "/projects/{project}/members", tag = "members", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of members", body = List<Member>), Problem))]
async fn list_members(at: InProject, query: PageQuery) -> Result<Json<List<Member>>> {
    let page = at
        .hosted
        .authority
        .members(&at.caller, query.paging()?)
        .await?;
    Ok(Json(List::new(page, Member::from)))
}

/// Show a member
#[utoipa::path(get, path = "/projects/{project}/members/{identifier}", tag = "members",
    params(ProjectParameter, MemberParameter),
    responses((status = OK, description = "The member", body = Member), Problem))]
async fn show_member(at: InProject, path: PathValues) -> Result<Json<Member>> {
    Ok(Json(
        at.hosted
            .authority
            .member(&at.caller, &path.parse("identifier")?)
            .await?
            .into(),
    ))
}

/// Add or replace a member
///
/// It needs no ticket, and replaces all the attributes of a present member. It takes an enroller,
/// or an admin if the member is or becomes an enroller.
#[utoipa::path(put, path = "/projects/{project}/members/{identifier}", tag = "members",
    params(ProjectParameter, MemberParameter), request_body = MemberContent,
    responses((status = OK, description = "The member as it is now", body = Member), Problem))]
async fn put_member(
    at: InProject,
    path: PathValues,
    Body(content): Body<MemberContent>,
) -> Result<Json<Member>> {
    let attributes = content.attributes.unwrap_or_default();
    Ok(Json(
        at.hosted
            .authority
            .put_member(&at.caller, path.parse("identifier")?, attributes)
            .await?
            .into(),
    ))
}

/// Remove a member
///
/// It takes an enroller, or an admin if the member is an enroller.
#[utoipa::path(delete, path = "/projects/{project}/members/{identifier}", tag = "members",
    params(ProjectParameter, MemberParameter),
    responses((status = NO_CONTENT, description = "The member is removed"), Problem))]
async fn delete_member(at: InProject, path: PathValues) -> Result<StatusCode> {
    at.hosted
        .authority
        .delete_member(&at.caller, path.parse("identifier")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<strop_store::Member> for Member {
    fn from(member: strop_store::Member) -> Self {
        Self {
            identifier: member.identifier.to_string(),
            attributes: member.attributes,
            added_at: member.added_at.into(),
            added_by: member.added_by.into(),
            ticket_id: member.ticket.map(|id| id.to_string()),
        }
    }
}
