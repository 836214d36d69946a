use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::audit::{AtTrail, TrailParameter};
use super::body::Body;
use super::extract::PathValues;
use super::list::{List, PageQuery};
use super::problem::{self, Conflict, Problem, Result};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_webhooks, create_webhook))
        .routes(|| routes!(delete_webhook))
}

/// Where the records of an audit trail are posted.
#[derive(Serialize, ToSchema)]
struct Webhook {
    #[schema(format = "uuid")]
    id: String,
    url: String,
    /// The actions that it gets; with none, all.
    events: Vec<String>,
    created_at: Time,
    /// The number of the last record that it took or did not want.
    reached: u64,
    /// When it last took one.
    #[schema(required)]
    delivered_at: Option<Time>,
    /// How many attempts in a row have failed.
    failures: u64,
    /// Why the last of those did.
    #[schema(required, example = "it answered 503 Service Unavailable")]
    last_error: Option<String>,
    /// When the next attempt is made, after a failure.
    #[schema(required)]
    retry_at: Option<Time>,
}

/// A webhook that was just made.
#[derive(Serialize, ToSchema)]
struct CreatedWebhook {
    #[serde(flatten)]
    webhook: Webhook,
    /// What signs its deliveries, as in the Standard Webhooks specification. It is shown this once.
    secret: String,
}

/// What a new webhook is to be.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct WebhookOrder {
    /// Its host must be one that the server's `--allow-webhooks` has.
    #[schema(example = "https://hooks.example.com/strop", max_length = 2048)]
    url: String,
    /// Actions such as `ticket.issued`, or kinds of thing such as `member`; by default all.
    #[schema(max_items = 50, example = json!(["member", "ticket.issued"]))]
    events: Option<Vec<String>>,
}

/// List a trail's webhooks
///
/// Oldest first. It takes an admin.
#[utoipa::path(get, path = "/audit/{trail}/webhooks", tag = "audit", params(TrailParameter, PageQuery),
    responses((status = OK, description = "A page of webhooks", body = List<Webhook>), Problem))]
async fn list_webhooks(
    State(app): State<Arc<App>>,
    AtTrail(principal, trail): AtTrail,
    query: PageQuery,
) -> Result<Json<List<Webhook>>> {
    let page = query.page_of(app.webhooks(&principal, trail).await?, |webhook| webhook.id)?;
    Ok(Json(List::new(page, Webhook::from)))
}

/// Create a webhook
///
/// It gets the records from that of its own creation on, in order and at least once. It takes an admin.
#[utoipa::path(post, path = "/audit/{trail}/webhooks", tag = "audit", params(TrailParameter), request_body = WebhookOrder,
    responses((status = CREATED, description = "The webhook and its secret", body = CreatedWebhook), Problem, Conflict))]
async fn create_webhook(
    State(app): State<Arc<App>>,
    AtTrail(principal, trail): AtTrail,
    Body(order): Body<WebhookOrder>,
) -> Result<(StatusCode, Json<CreatedWebhook>)> {
    let events = order
        .events
        .iter()
        .flatten()
        .map(|event| problem::parse("events", event));
    let events = events.collect::<Result<_>>()?;
    let (webhook, secret) = app
        .create_webhook(&principal, trail, &order.url, events)
        .await?;
    let webhook = webhook.into();
    Ok((
        StatusCode::CREATED,
        Json(CreatedWebhook { webhook, secret }),
    ))
}

/// Delete a webhook
///
/// It takes an admin.
#[utoipa::path(delete, path = "/audit/{trail}/webhooks/{webhook}", tag = "audit",
    params(TrailParameter, ("webhook" = String, Path, description = "The webhook's id", format = "uuid")),
    responses((status = NO_CONTENT, description = "The webhook is deleted"), Problem))]
async fn delete_webhook(
    State(app): State<Arc<App>>,
    AtTrail(principal, trail): AtTrail,
    path: PathValues,
) -> Result<StatusCode> {
    app.delete_webhook(&principal, trail, path.parse("webhook")?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<strop_store::Webhook> for Webhook {
    fn from(webhook: strop_store::Webhook) -> Self {
        Self {
            id: webhook.id.to_string(),
            url: webhook.url,
            events: webhook.events.iter().map(ToString::to_string).collect(),
            created_at: webhook.created_at.into(),
            reached: webhook.reached,
            delivered_at: webhook.delivered_at.map(Time::from),
            failures: webhook.failures,
            last_error: webhook.last_error,
            retry_at: (webhook.failures > 0).then(|| webhook.due_at.into()),
        }
    }
}
