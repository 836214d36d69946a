use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::members::MemberParameter;
use super::problem::{Problem, Result};
use super::values::{Author, Label, Time};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_bans))
        .routes(|| routes!(ban_identity, lift_ban))
}

/// Keeps one identity out of a project.
#[derive(Serialize, ToSchema)]
struct Ban {
    /// `I` and 64 hex digits.
    identifier: String,
    /// The name that it had as a member.
    #[schema(required)]
    name: Option<Label>,
    #[schema(required)]
    reason: Option<Label>,
    banned_at: Time,
    banned_by: Author,
}

/// What to record with a ban.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"reason": "laptop stolen"}))]
struct BanContent {
    /// For other admins; the node is not told it.
    reason: Option<Label>,
}

/// List bans
///
/// In the order of their identifiers.
#[utoipa::path(get, path = "/projects/{project}/bans", tag = "bans", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of bans", body = List<Ban>), Problem))]
async fn list_bans(at: InProject, query: PageQuery) -> Result<Json<List<Ban>>> {
    let page = at
        .hosted
        .authority
        .bans(&at.caller, query.paging()?)
        .await?;
    Ok(Json(List::new(page, Ban::from)))
}

/// Ban an identity
///
/// A member is removed and disconnected. The identity can then redeem no ticket, cannot be added, and has no
/// right in the project as a user's device. It takes an admin.
#[utoipa::path(put, path = "/projects/{project}/bans/{identifier}", tag = "bans",
    params(ProjectParameter, MemberParameter), request_body = BanContent,
    responses((status = OK, description = "The ban", body = Ban), Problem))]
async fn ban_identity(
    at: InProject,
    path: PathValues,
    Body(content): Body<BanContent>,
) -> Result<Json<Ban>> {
    let (identifier, reason) = (
        path.parse("identifier")?,
        content.reason.map(Label::into_inner),
    );
    let ban = at
        .hosted
        .authority
        .ban(&at.caller, identifier, reason)
        .await?;
    Ok(Json(ban.into()))
}

/// Lift a ban
///
/// The identity may enroll again; it does not become a member by this. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/bans/{identifier}", tag = "bans",
    params(ProjectParameter, MemberParameter),
    responses((status = NO_CONTENT, description = "The ban is lifted"), Problem))]
async fn lift_ban(at: InProject, path: PathValues) -> Result<StatusCode> {
    at.hosted
        .authority
        .lift_ban(&at.caller, path.parse("identifier")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<strop_store::Ban> for Ban {
    fn from(ban: strop_store::Ban) -> Self {
        Self {
            identifier: ban.identifier.to_string(),
            name: ban.name.map(Label::from),
            reason: ban.reason.map(Label::from),
            banned_at: ban.banned_at.into(),
            banned_by: ban.banned_by.into(),
        }
    }
}
