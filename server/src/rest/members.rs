use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_authority::{MemberChange, attributes};
use strop_store::MemberFilter;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{FilterQuery, List, PageQuery};
use super::problem::{Conflict, Problem, Result};
use super::values::{Author, Label, Lifetime, Time, given};
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_members))
        .routes(|| routes!(show_member, put_member, change_member, delete_member))
}

/// An identity that belongs to a project.
#[derive(Serialize, ToSchema)]
pub(super) struct Member {
    /// `I` and 64 hex digits.
    identifier: String,
    /// What people call it; at first the label of its ticket.
    #[schema(required)]
    name: Option<Label>,
    /// What its credentials say of it.
    #[schema(example = json!({"db": "true", "ockam-relay": "postgres"}))]
    attributes: BTreeMap<String, String>,
    state: MemberState,
    /// When it was last connected or got a credential, or null if never.
    #[schema(required)]
    last_seen_at: Option<Time>,
    /// When its membership ends, or null for no end.
    #[schema(required)]
    expires_at: Option<Time>,
    added_at: Time,
    added_by: Author,
    /// The ticket that it redeemed, or null if it was added directly.
    #[schema(required, format = "uuid")]
    ticket_id: Option<String>,
}

/// A member is online while it has a channel to the project's relays.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum MemberState {
    Online,
    Offline,
    Expired,
}

/// All that a member is to have.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MemberContent {
    name: Option<Label>,
    /// The names `identifier` and `has_credential` are refused.
    #[schema(example = json!({"team": "blue"}))]
    attributes: Option<BTreeMap<String, String>>,
    /// How long it stays a member; by default there is no end.
    expires_in: Option<Lifetime>,
}

/// What to change about a member. What is left out stays, and null takes a value away.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MemberPatch {
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Label>)]
    name: Option<Option<Label>>,
    /// The attributes to set or take away; the others stay.
    #[serde(default)]
    #[schema(example = json!({"team": "red", "on-call": null}))]
    attributes: BTreeMap<String, Option<String>>,
    /// How long from now it stays a member.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Lifetime>)]
    expires_in: Option<Option<Lifetime>>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
pub(super) struct MemberParameter {
    /// The identity's identifier.
    #[param(pattern = "^I[0-9a-fA-F]{64}$")]
    identifier: String,
}

/// List members
///
/// In the order of their identifiers, or of their names in a search by name. With more than one condition a
/// page may be short, even empty, and still have a `next`.
#[utoipa::path(get, path = "/projects/{project}/members", tag = "members",
    params(ProjectParameter, PageQuery,
        ("attribute" = Option<Vec<String>>, Query, example = json!(["team=blue"]),
            description = "`NAME=VALUE`, or `NAME` for `NAME=true`. Repeat it for members that have all of them."),
        ("search" = Option<String>, Query, example = "orders",
            description = "The start of the identifier, if it is `I` and at least 4 hex digits; otherwise the start of the name, in any case")),
    responses((status = OK, description = "A page of members", body = List<Member>), Problem))]
async fn list_members(
    State(app): State<Arc<App>>,
    at: InProject,
    mut query: FilterQuery,
) -> Result<Json<List<Member>>> {
    let filter = filter(&mut query)?;
    let paging = query.rest()?.paging()?;
    let page = at
        .hosted
        .authority
        .members(&at.caller, &filter, paging)
        .await?;
    let next = page.next.map(|identifier| identifier.to_string());
    Ok(Json(List {
        items: Member::all(page.items, &app, &at).await,
        next,
    }))
}

/// Show a member
#[utoipa::path(get, path = "/projects/{project}/members/{identifier}", tag = "members",
    params(ProjectParameter, MemberParameter),
    responses((status = OK, description = "The member", body = Member), Problem))]
async fn show_member(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<Json<Member>> {
    let identifier = path.parse("identifier")?;
    let member = at.hosted.authority.member(&at.caller, &identifier).await?;
    Ok(Json(Member::one(member, &app, &at).await))
}

/// Add or replace a member
///
/// It needs no ticket, and replaces the name, attributes and expiry of a present member. It takes an
/// enroller, or an admin if the member is or becomes an enroller. A banned identity is refused with 403.
#[utoipa::path(put, path = "/projects/{project}/members/{identifier}", tag = "members",
    params(ProjectParameter, MemberParameter), request_body = MemberContent,
    responses((status = OK, description = "The member as it is now", body = Member), Problem, Conflict))]
async fn put_member(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
    Body(content): Body<MemberContent>,
) -> Result<Json<Member>> {
    let content = MemberChange {
        name: Some(content.name.map(Label::into_inner)),
        lifetime: Some(content.expires_in.map(Duration::from)),
        ..content.attributes.unwrap_or_default().into()
    };
    let identifier = path.parse("identifier")?;
    let member = at
        .hosted
        .authority
        .put_member(&at.caller, identifier, content)
        .await?;
    Ok(Json(Member::one(member, &app, &at).await))
}

/// Change a member
///
/// A member that loses an attribute, or whose value changes, is disconnected until it has a new credential.
/// It takes an enroller, or an admin if the member is or becomes an enroller.
#[utoipa::path(patch, path = "/projects/{project}/members/{identifier}", tag = "members",
    params(ProjectParameter, MemberParameter), request_body = MemberPatch,
    responses((status = OK, description = "The member as it is now", body = Member), Problem))]
async fn change_member(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
    Body(patch): Body<MemberPatch>,
) -> Result<Json<Member>> {
    let change = MemberChange {
        attributes: patch.attributes,
        name: patch.name.map(|name| name.map(Label::into_inner)),
        lifetime: patch
            .expires_in
            .map(|lifetime| lifetime.map(Duration::from)),
    };
    let identifier = path.parse("identifier")?;
    let member = at
        .hosted
        .authority
        .change_member(&at.caller, identifier, change)
        .await?;
    Ok(Json(Member::one(member, &app, &at).await))
}

/// Remove a member
///
/// Its relayed traffic stops at once. It takes an enroller, or an admin if the member is an enroller.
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

fn filter(query: &mut FilterQuery) -> Result<MemberFilter> {
    let mut filter = MemberFilter {
        search: query.one("search")?,
        ..MemberFilter::default()
    };
    for condition in query.all("attribute") {
        let (name, value) = condition.split_once('=').unwrap_or((&condition, "true"));
        let earlier = filter.attributes.insert(name.into(), value.into());
        if earlier.is_some_and(|earlier| earlier != value) {
            return Err(Problem::invalid(
                "attribute",
                format!("no member has two values of {name:?}; ask for one at a time"),
            ));
        }
    }
    if filter.attributes.len() > attributes::MAX_COUNT {
        return Err(Problem::invalid(
            "attribute",
            format!(
                "no member has more than {} attributes",
                attributes::MAX_COUNT
            ),
        ));
    }
    Ok(filter)
}

impl Member {
    pub(super) async fn all(
        members: Vec<strop_store::Member>,
        app: &App,
        at: &InProject,
    ) -> Vec<Self> {
        let online = at
            .hosted
            .node
            .survey()
            .online(members.iter().map(|member| member.identifier).collect())
            .await;
        members
            .into_iter()
            .map(|member| Self::new(online.contains(&member.identifier), member, app))
            .collect()
    }

    async fn one(member: strop_store::Member, app: &App, at: &InProject) -> Self {
        let online = at
            .hosted
            .node
            .survey()
            .online(vec![member.identifier])
            .await;
        Self::new(!online.is_empty(), member, app)
    }

    fn new(is_online: bool, member: strop_store::Member, app: &App) -> Self {
        let now = app.clock.now();
        let (state, last_seen_at) = if !member.is_current(now) {
            (MemberState::Expired, member.last_seen_at)
        } else if is_online {
            (MemberState::Online, Some(now))
        } else {
            (MemberState::Offline, member.last_seen_at)
        };
        Self {
            state,
            name: member.name.map(Label::from),
            last_seen_at: last_seen_at.map(Time::from),
            expires_at: member.expires_at.map(Time::from),
            identifier: member.identifier.to_string(),
            attributes: member.attributes,
            added_at: member.added_at.into(),
            added_by: member.added_by.into(),
            ticket_id: member.ticket.map(|id| id.to_string()),
        }
    }
}
