use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_authority::Caller;
use strop_node::Timestamp;
use strop_store::{Offer, Scope};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{Authenticated, InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Conflict, Problem, Result};
use super::roles::ScopedRole;
use super::spaces::{InSpace, SpaceParameter};
use super::values::Time;
use crate::access::{id_of, kind_of};
use crate::app::App;
use crate::invitations::Share;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(invite_to_space))
        .routes(|| routes!(invite_to_project))
        .routes(|| routes!(list_invitations))
        .routes(|| routes!(show_invitation, delete_invitation))
        .routes(|| routes!(accept_invitation))
}

/// Whom to invite, and as what.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct InvitationOrder {
    /// Only the user with this address can accept.
    #[schema(example = "operator@example.com")]
    email: String,
    role: ScopedRole,
    /// How long it can be accepted, in seconds.
    #[schema(minimum = 1, maximum = 31_536_000, default = 604_800)]
    expires_in: Option<u64>,
}

/// The offer of a role, or of one service of a project.
#[derive(Serialize, ToSchema)]
struct Invitation {
    #[schema(format = "uuid")]
    id: String,
    state: InvitationState,
    /// The recipient's address.
    #[schema(example = "operator@example.com")]
    email: String,
    /// The sender's address.
    #[schema(example = "admin@example.com")]
    sender: String,
    /// What it leads to: `space` or `project`.
    #[schema(example = "project")]
    scope: &'static str,
    /// The id of that space or project.
    #[schema(format = "uuid")]
    scope_id: String,
    /// Its name.
    #[schema(example = "default")]
    scope_name: String,
    /// Null if the invitation shares a service.
    #[schema(required)]
    role: Option<ScopedRole>,
    /// Only for the recipient of a service, who has accepted, and not in lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    share: Option<Share>,
    created_at: Time,
    expires_at: Time,
}

/// A pending or an ignored invitation can be accepted.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum InvitationState {
    Pending,
    Ignored,
    Accepted,
    Expired,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct InvitationParameter {
    /// The invitation's id.
    #[param(format = "uuid")]
    invitation: String,
}

/// Invite someone to a space
///
/// It takes an admin. No mail is sent: the recipient finds it in their list of invitations.
#[utoipa::path(post, path = "/spaces/{space}/invitations", tag = "invitations", params(SpaceParameter),
    request_body = InvitationOrder,
    responses((status = CREATED, description = "The invitation", body = Invitation), Problem, Conflict))]
async fn invite_to_space(
    State(app): State<Arc<App>>,
    at: InSpace,
    Body(order): Body<InvitationOrder>,
) -> Result<(StatusCode, Json<Invitation>)> {
    invite(&app, &at.caller, Scope::Space(at.space.id), order).await
}

/// Invite someone to a project
///
/// It takes an admin. No mail is sent: the recipient finds it in their list of invitations.
#[utoipa::path(post, path = "/projects/{project}/invitations", tag = "invitations", params(ProjectParameter),
    request_body = InvitationOrder,
    responses((status = CREATED, description = "The invitation", body = Invitation), Problem, Conflict))]
async fn invite_to_project(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(order): Body<InvitationOrder>,
) -> Result<(StatusCode, Json<Invitation>)> {
    invite(&app, &at.caller, Scope::Project(at.project.id), order).await
}

/// List invitations
///
/// Newest first: those from the caller, to the caller, and to what the caller administers.
#[utoipa::path(get, path = "/invitations", tag = "invitations", params(PageQuery),
    responses((status = OK, description = "A page of invitations", body = List<Invitation>), Problem))]
async fn list_invitations(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    query: PageQuery,
) -> Result<Json<List<Invitation>>> {
    let page = app.invitations(&caller, true, query.paging()?).await?;
    Ok(Json(List::new(page, |invitation| {
        Invitation::new(invitation, None, app.clock.now())
    })))
}

/// Show an invitation
#[utoipa::path(get, path = "/invitations/{invitation}", tag = "invitations", params(InvitationParameter),
    responses((status = OK, description = "The invitation", body = Invitation), Problem))]
async fn show_invitation(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    path: PathValues,
) -> Result<Json<Invitation>> {
    let (invitation, share) = app.invitation(&caller, path.parse("invitation")?).await?;
    Ok(Json(Invitation::new(invitation, share, app.clock.now())))
}

/// Accept an invitation
///
/// It takes its recipient, and its sender must still be an admin. It never lowers a role.
#[utoipa::path(post, path = "/invitations/{invitation}/accept", tag = "invitations", params(InvitationParameter),
    responses((status = OK, description = "The invitation as it is now", body = Invitation), Problem, Conflict))]
async fn accept_invitation(
    app: State<Arc<App>>,
    caller: Authenticated,
    path: PathValues,
) -> Result<Json<Invitation>> {
    app.accept_invitation(&caller.0, path.parse("invitation")?)
        .await?;
    show_invitation(app, caller, path).await
}

/// Revoke or decline an invitation
///
/// It takes its sender, its recipient or an admin. A role that it has given stays.
#[utoipa::path(delete, path = "/invitations/{invitation}", tag = "invitations", params(InvitationParameter),
    responses((status = NO_CONTENT, description = "The invitation is gone"), Problem))]
async fn delete_invitation(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    path: PathValues,
) -> Result<StatusCode> {
    app.delete_invitation(&caller, path.parse("invitation")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn invite(
    app: &App,
    caller: &Caller,
    scope: Scope,
    order: InvitationOrder,
) -> Result<(StatusCode, Json<Invitation>)> {
    let email = order.email.parse();
    let email = email.map_err(|error| Problem::invalid("email", error))?;
    let offer = Offer::Role(order.role.into());
    let lifetime = order.expires_in.map(Duration::from_secs);
    let invitation = app.invite(caller, scope, email, offer, lifetime).await?;
    let invitation = Invitation::new(invitation, None, app.clock.now());
    Ok((StatusCode::CREATED, Json(invitation)))
}

impl Invitation {
    fn new(invitation: strop_store::Invitation, share: Option<Share>, now: Timestamp) -> Self {
        Self {
            id: invitation.id.to_string(),
            state: match (invitation.accepted_at, invitation.ignored_at) {
                (Some(_), _) => InvitationState::Accepted,
                _ if invitation.expires_at <= now => InvitationState::Expired,
                (None, Some(_)) => InvitationState::Ignored,
                (None, None) => InvitationState::Pending,
            },
            email: invitation.recipient.to_string(),
            sender: invitation.sender_email.to_string(),
            scope: kind_of(invitation.scope),
            scope_id: id_of(invitation.scope),
            scope_name: invitation.scope_name.to_string(),
            role: invitation.role.map(ScopedRole::from),
            share,
            created_at: invitation.created_at.into(),
            expires_at: invitation.expires_at.into(),
        }
    }
}
