use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_store::{ApiToken, Role, TokenId};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{PathValues, SignedIn};
use super::list::{List, PageQuery};
use super::problem::{Conflict, Problem, Result, parse};
use super::users::{AboutUser, UserParameter};
use super::values::Time;
use crate::app::App;
use crate::people::{self, Principal};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(create_token))
        .routes(|| routes!(list_tokens))
        .routes(|| routes!(show_token, revoke_token))
}

/// An API token. It never does more than its user may.
#[derive(Serialize, ToSchema)]
pub(super) struct Token {
    #[schema(format = "uuid")]
    id: String,
    #[schema(format = "uuid")]
    user_id: String,
    #[schema(example = "deploy")]
    name: String,
    /// The first characters of the secret.
    #[schema(example = "strop_4f9a1c")]
    prefix: String,
    role: AnyRole,
    /// The only project that it reaches, or null for all of its user's.
    #[schema(required, format = "uuid")]
    project_id: Option<String>,
    created_at: Time,
    #[schema(required)]
    expires_at: Option<Time>,
    /// To within a minute.
    #[schema(required)]
    last_used_at: Option<Time>,
}

/// A role, each of which includes those before it. As a token's limit, `owner` is no limit.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum AnyRole {
    Viewer,
    Enroller,
    Admin,
    Owner,
}

/// A token, with its secret.
#[derive(Serialize, ToSchema)]
struct NewToken {
    #[serde(flatten)]
    record: Token,
    /// What goes after `Authorization: Bearer`. It is shown this once.
    #[schema(example = "strop_4f9a1c…")]
    token: String,
}

/// What a token is to be. Each limit that is left out is that of the caller's token, or none in a session.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TokenOrder {
    #[schema(
        example = "deploy",
        max_length = 64,
        pattern = "^[A-Za-z0-9]+([-_.][A-Za-z0-9]+)*$"
    )]
    name: String,
    role: Option<AnyRole>,
    /// The name or id of the only project that it may reach.
    #[schema(example = "default")]
    project: Option<String>,
    /// Seconds.
    #[schema(minimum = 1, maximum = 315_360_000, example = 2_592_000)]
    expires_in: Option<u64>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct TokenParameter {
    /// The token's id, or `current` for the one in use.
    token: String,
}

/// Make an API token
///
/// It acts for the caller. A token cannot make one with a higher role, more projects or a later expiry.
#[utoipa::path(post, path = "/tokens", tag = "tokens", request_body = TokenOrder,
    responses((status = CREATED, description = "The token", body = NewToken), Problem, Conflict))]
async fn create_token(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    Body(order): Body<TokenOrder>,
) -> Result<(StatusCode, Json<NewToken>)> {
    let order = people::TokenOrder {
        name: parse("name", &order.name)?,
        role: order.role.map(Role::from),
        project: order.project,
        expires_in: order.expires_in,
    };
    let (record, secret) = app.create_token(&principal, order).await?;
    let token = NewToken {
        record: record.into(),
        token: secret.expose().to_owned(),
    };
    Ok((StatusCode::CREATED, Json(token)))
}

/// List a user's API tokens
///
/// Oldest first.
#[utoipa::path(get, path = "/users/{user}/tokens", tag = "tokens", params(UserParameter, PageQuery),
    responses((status = OK, description = "A page of tokens", body = List<Token>), Problem))]
async fn list_tokens(
    State(app): State<Arc<App>>,
    AboutUser(principal, user): AboutUser,
    query: PageQuery,
) -> Result<Json<List<Token>>> {
    let page = app.tokens(&principal, user, query.paging()?).await?;
    Ok(Json(List::new(page, Token::from)))
}

/// Show an API token
#[utoipa::path(get, path = "/tokens/{token}", tag = "tokens", params(TokenParameter),
    responses((status = OK, description = "The token", body = Token), Problem))]
async fn show_token(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    path: PathValues,
) -> Result<Json<Token>> {
    Ok(Json(
        app.token(&principal, named(&principal, &path)?)
            .await?
            .into(),
    ))
}

/// Revoke an API token
///
/// Any token may revoke itself. Tokens that it made stay.
#[utoipa::path(delete, path = "/tokens/{token}", tag = "tokens", params(TokenParameter),
    responses((status = NO_CONTENT, description = "The token is gone"), Problem))]
async fn revoke_token(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    path: PathValues,
) -> Result<StatusCode> {
    app.revoke_token(&principal, named(&principal, &path)?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

fn named(principal: &Principal, path: &PathValues) -> Result<TokenId> {
    match (path.text("token"), principal.token()) {
        ("current", Some(token)) => Ok(token.id),
        _ => path.parse("token"),
    }
}

impl From<ApiToken> for Token {
    fn from(token: ApiToken) -> Self {
        Self {
            id: token.id.to_string(),
            user_id: token.user.to_string(),
            name: token.name.to_string(),
            prefix: token.prefix,
            role: token.role.into(),
            project_id: token.project.map(|id| id.to_string()),
            created_at: token.created_at.into(),
            expires_at: token.expires_at.map(Time::from),
            last_used_at: token.last_used_at.map(Time::from),
        }
    }
}

impl From<Role> for AnyRole {
    fn from(role: Role) -> Self {
        match role {
            Role::Viewer => Self::Viewer,
            Role::Enroller => Self::Enroller,
            Role::Admin => Self::Admin,
            Role::Owner => Self::Owner,
        }
    }
}

impl From<AnyRole> for Role {
    fn from(role: AnyRole) -> Self {
        match role {
            AnyRole::Viewer => Self::Viewer,
            AnyRole::Enroller => Self::Enroller,
            AnyRole::Admin => Self::Admin,
            AnyRole::Owner => Self::Owner,
        }
    }
}
