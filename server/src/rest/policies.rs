use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_authority::Error;
use strop_node::policy::{Policy, PolicyError};
use strop_store::RelayPattern;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::members::{Member, MemberParameter};
use super::problem::{Problem, Result};
use super::refusals::Explanation;
use super::relays::RelayParameter;
use super::values::{Author, Time};
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_policies))
        .routes(|| routes!(show_policy, set_policy, delete_policy))
        .routes(|| routes!(preview_policy))
        .routes(|| routes!(check_access))
}

/// Says which members may reach the relays that a pattern matches.
#[derive(Serialize, ToSchema)]
struct RelayPolicy {
    /// A relay's name, or the start of names followed by `*`.
    #[schema(example = "db-*")]
    pattern: String,
    /// The members that it admits, in the language of `--allow`.
    #[schema(example = "app or role=admin")]
    allow: String,
    set_at: Time,
    set_by: Author,
}

/// Whom a policy is to admit.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PolicyContent {
    /// In the language of `--allow`.
    #[schema(example = "app or role=admin", min_length = 1)]
    allow: String,
}

/// A policy to try.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct PolicyDraft {
    /// In the language of `--allow`.
    #[schema(example = "app or role=admin")]
    allow: String,
    /// The relay's name, for a policy that reads `resource.id`.
    #[schema(example = "postgres")]
    relay: Option<String>,
}

/// What a policy would do.
#[derive(Default, Serialize, ToSchema)]
struct PolicyPreview {
    /// Why the text is no policy. If this is set, nobody was examined.
    #[schema(required)]
    error: Option<SyntaxError>,
    /// Why the policy could not be evaluated for some member, who would be refused.
    #[schema(required)]
    fault: Option<String>,
    /// How many current members were examined: up to 5,000.
    examined: usize,
    /// Whether those are all of them.
    complete: bool,
    /// How many of those it admits.
    admitted: usize,
    /// The first 100 that it admits.
    members: Vec<Member>,
}

/// A fault in a policy's text.
#[derive(Serialize, ToSchema)]
struct SyntaxError {
    #[schema(example = "write `and` and `or` as words (at character 5)")]
    message: String,
    /// Where it is, in Unicode characters from 1.
    #[schema(example = 5)]
    position: usize,
}

/// Whether an identity may reach a relay.
#[derive(Serialize, ToSchema)]
struct RelayAccess {
    allowed: bool,
    /// Why it may not, or null if it may.
    #[schema(required)]
    refusal: Option<Explanation>,
    /// The policy that applies, or null if the relay is open to every member.
    #[schema(required)]
    policy: Option<RelayPolicy>,
    /// Whether any member holds the relay now.
    relay_registered: bool,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct PatternParameter {
    /// A relay's name, or the start of names followed by `*`.
    #[param(example = "db-*", min_length = 1, max_length = 400)]
    pattern: String,
}

/// List relay policies
///
/// In the order of their patterns. One policy applies to a relay: that of its name, or else that of the
/// longest pattern that matches. A relay with none is open to every member.
#[utoipa::path(get, path = "/projects/{project}/policies", tag = "policies", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of policies", body = List<RelayPolicy>), Problem))]
async fn list_policies(
    State(app): State<Arc<App>>,
    at: InProject,
    query: PageQuery,
) -> Result<Json<List<RelayPolicy>>> {
    let policies = app.relay_policies(&at.caller, at.project.id).await?;
    let page = query.page_of(policies, |policy| policy.pattern.clone())?;
    Ok(Json(List::new(page, RelayPolicy::from)))
}

/// Show a relay policy
#[utoipa::path(get, path = "/projects/{project}/policies/{pattern}", tag = "policies",
    params(ProjectParameter, PatternParameter),
    responses((status = OK, description = "The policy with exactly this pattern", body = RelayPolicy), Problem))]
async fn show_policy(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<Json<RelayPolicy>> {
    let pattern: RelayPattern = path.parse("pattern")?;
    let policies = app.relay_policies(&at.caller, at.project.id).await?;
    let policy = policies
        .into_iter()
        .find(|policy| policy.pattern == pattern);
    Ok(Json(policy.ok_or(Error::NotFound("policy"))?.into()))
}

/// Set a relay policy
///
/// Members that it shuts out of a relay which they are using are disconnected. It takes an admin.
#[utoipa::path(put, path = "/projects/{project}/policies/{pattern}", tag = "policies",
    params(ProjectParameter, PatternParameter), request_body = PolicyContent,
    responses((status = OK, description = "The policy, which is in force", body = RelayPolicy), Problem))]
async fn set_policy(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
    Body(content): Body<PolicyContent>,
) -> Result<Json<RelayPolicy>> {
    let allow = parse(&content.allow).map_err(|error| Problem::invalid("allow", error))?;
    let policy = app
        .set_relay_policy(&at.caller, at.project.id, path.parse("pattern")?, allow)
        .await?;
    Ok(Json(policy.into()))
}

/// Delete a relay policy
///
/// Its relays fall to the next pattern that matches, or are open to every member. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/policies/{pattern}", tag = "policies",
    params(ProjectParameter, PatternParameter),
    responses((status = NO_CONTENT, description = "The policy is deleted"), Problem))]
async fn delete_policy(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<StatusCode> {
    app.delete_relay_policy(&at.caller, at.project.id, &path.parse("pattern")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Preview a policy
///
/// It changes nothing. A text that is no policy also gives 200, with `error` set.
#[utoipa::path(post, path = "/projects/{project}/policy-preview", tag = "policies", params(ProjectParameter),
    request_body = PolicyDraft,
    responses((status = OK, description = "The fault in the text, or whom it admits", body = PolicyPreview), Problem))]
async fn preview_policy(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(draft): Body<PolicyDraft>,
) -> Result<Json<PolicyPreview>> {
    let allow = match parse(&draft.allow) {
        Ok(allow) => allow,
        Err(error) => {
            return Ok(Json(PolicyPreview {
                error: Some(SyntaxError {
                    message: error.to_string(),
                    position: error.position(),
                }),
                ..PolicyPreview::default()
            }));
        }
    };
    let relay = draft.relay.unwrap_or_default();
    let preview = app
        .preview_policy(&at.caller, at.project.id, &allow, &relay)
        .await?;
    Ok(Json(PolicyPreview {
        error: None,
        fault: preview.fault,
        examined: preview.examined,
        complete: preview.is_complete,
        admitted: preview.admitted,
        members: Member::all(preview.first_admitted, &app, &at).await,
    }))
}

/// Check whether an identity may reach a relay
///
/// It is decided as the relay decides, for a node with a current credential. The relay need not be
/// registered. The outlet's own `--allow` is not known to the server.
#[utoipa::path(get, path = "/projects/{project}/relays/{name}/access/{identifier}", tag = "policies",
    params(ProjectParameter, RelayParameter, MemberParameter),
    responses((status = OK, description = "The decision", body = RelayAccess), Problem))]
async fn check_access(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<Json<RelayAccess>> {
    let (identifier, relay) = (path.parse("identifier")?, path.text("name"));
    let access = app
        .check_access(&at.caller, at.project.id, &identifier, relay)
        .await?;
    Ok(Json(RelayAccess {
        allowed: access.denial.is_none(),
        refusal: access
            .denial
            .map(|denial| Explanation::new(denial.cause, denial.detail)),
        policy: access.policy.map(RelayPolicy::from),
        relay_registered: at.hosted.node.survey().relay(relay).await.is_some(),
    }))
}

/// Editors and files end a text with a line break, which the language does not allow.
fn parse(text: &str) -> std::result::Result<Policy, PolicyError> {
    text.trim_end().parse()
}

impl From<strop_store::RelayPolicy> for RelayPolicy {
    fn from(policy: strop_store::RelayPolicy) -> Self {
        Self {
            pattern: policy.pattern.to_string(),
            allow: policy.allow.to_string(),
            set_at: policy.set_at.into(),
            set_by: policy.set_by.into(),
        }
    }
}
