use std::collections::BTreeMap;

use axum::Json;
use serde::Serialize;
use strop_subjects::matcher::{self, AudienceKind, Role};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::{InProject, ProjectParameter};
use super::list::{FilterQuery, List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;

pub(super) fn routes() -> Routes {
    Routes::new().routes(|| routes!(list_intents))
}

/// A member's wish to send to a subject, to receive it, or to discover others by it.
#[derive(Serialize, ToSchema)]
struct Intent {
    /// The same for as long as the intent lasts.
    id: String,
    /// A hash of the subject, whose name the server is never told.
    subject: String,
    role: IntentRole,
    audience: IntentAudience,
    /// The identifier of the member.
    member: String,
    /// What the member says of the intent. Nobody vouches for it.
    attributes: BTreeMap<String, String>,
    /// The relay through which the member is reached; null for a sender.
    #[schema(required)]
    relay: Option<String>,
    /// The server that the member is connected to.
    #[schema(format = "uuid")]
    server_id: String,
    announced_at: Time,
    /// When it ends, unless the member announces it again.
    expires_at: Time,
}

/// What the member does with the subject.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum IntentRole {
    Send,
    Receive,
    Discover,
}

/// Among whom the subject is matched: the project, one identity, or those with a secret. A virtual
/// subject carries no messages.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum IntentAudience {
    Public,
    Protected,
    Private,
    Virtual,
}

/// List intents
///
/// Those that are announced now, by subject.
#[utoipa::path(get, path = "/projects/{project}/intents", tag = "subjects",
    params(ProjectParameter, PageQuery,
        ("subject" = Option<String>, Query, pattern = "^[0-9a-f]{64}$", description = "Only those with this hash")),
    responses((status = OK, description = "A page of intents", body = List<Intent>), Problem))]
async fn list_intents(at: InProject, mut query: FilterQuery) -> Result<Json<List<Intent>>> {
    let only = query.one("subject")?;
    let paging = query.rest()?.paging::<String>()?;
    let (matcher, after) = (&at.hosted.matcher, paging.after.as_deref().unwrap_or(""));
    let intents = matcher.intents(only, after, paging.limit + 1).await;
    let page = paging.cut(intents, |intent| intent.id.clone());
    Ok(Json(List::new(page, Intent::from)))
}

impl From<matcher::Intent> for Intent {
    fn from(intent: matcher::Intent) -> Self {
        Self {
            id: intent.id,
            subject: intent.subject.to_string(),
            role: match intent.role {
                Role::Send => IntentRole::Send,
                Role::Receive => IntentRole::Receive,
                Role::Discover => IntentRole::Discover,
            },
            audience: match intent.audience {
                AudienceKind::Public => IntentAudience::Public,
                AudienceKind::Protected => IntentAudience::Protected,
                AudienceKind::Private => IntentAudience::Private,
                AudienceKind::Virtual => IntentAudience::Virtual,
            },
            member: intent.member.to_string(),
            attributes: intent.attributes,
            relay: intent.relay,
            server_id: intent.server,
            announced_at: intent.since.into(),
            expires_at: intent.expires_at.into(),
        }
    }
}
