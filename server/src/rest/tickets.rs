use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_authority::{TicketRequest, attributes};
use strop_node::Timestamp;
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
        .routes(|| routes!(create_ticket, list_tickets))
        .routes(|| routes!(show_ticket, label_ticket, revoke_ticket))
        .routes(|| routes!(list_redemptions))
}

/// What a ticket is to allow.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TicketOrder {
    /// What it is for. The members that it admits take this as their name.
    label: Option<Label>,
    /// The attributes of the members that it admits. The names `identifier` and `has_credential` are refused.
    #[schema(example = json!({"db": "true"}))]
    attributes: Option<BTreeMap<String, String>>,
    /// The relay that those members may register, or `*` for any. It becomes the attribute `ockam-relay`.
    #[schema(example = "postgres", min_length = 1)]
    relay: Option<String>,
    /// How many members it admits.
    #[schema(format = "uint64", minimum = 1, default = 1)]
    usage_count: Option<u64>,
    /// How long it can be redeemed, in seconds.
    #[schema(format = "uint64", minimum = 1, default = 600)]
    expires_in: Option<u64>,
    /// How long each member stays one, from its enrollment; by default there is no end.
    member_expires_in: Option<Lifetime>,
}

/// What to change about a ticket.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TicketPatch {
    /// Null takes the label away.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<Label>)]
    label: Option<Option<Label>>,
}

/// A ticket's record, which cannot be redeemed.
#[derive(Serialize, ToSchema)]
struct Ticket {
    #[schema(format = "uuid")]
    id: String,
    #[schema(required)]
    label: Option<Label>,
    state: TicketState,
    /// How many seconds each member stays one, or null for no end.
    #[schema(required)]
    member_expires_in: Option<u64>,
    /// The attributes of the members that it admits.
    #[schema(example = json!({"db": "true", "ockam-relay": "postgres"}))]
    attributes: BTreeMap<String, String>,
    /// How many members it admits.
    usage_count: u64,
    /// How many it has admitted.
    used: u64,
    created_at: Time,
    created_by: Author,
    expires_at: Time,
    #[schema(required)]
    revoked_at: Option<Time>,
}

/// Only an active ticket can be redeemed.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum TicketState {
    Active,
    Spent,
    Expired,
    Revoked,
}

/// A new ticket.
#[derive(Serialize, ToSchema)]
struct IssuedTicket {
    #[serde(flatten)]
    record: Ticket,
    /// The secret text that a node enrolls with. It is shown this once.
    ticket: String,
}

/// One use of a ticket.
#[derive(Serialize, ToSchema)]
struct Redemption {
    /// The identity that became a member.
    identifier: String,
    redeemed_at: Time,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct TicketParameter {
    /// The ticket's id.
    #[param(format = "uuid")]
    ticket: String,
}

/// Issue a ticket
///
/// It takes an enroller, or an admin if the attributes have `ockam-role=enroller`.
#[utoipa::path(post, path = "/projects/{project}/tickets", tag = "tickets", params(ProjectParameter),
    request_body = TicketOrder,
    responses((status = CREATED, description = "The ticket", body = IssuedTicket), Problem, Conflict))]
async fn create_ticket(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(order): Body<TicketOrder>,
) -> Result<(StatusCode, Json<IssuedTicket>)> {
    let issued = at
        .hosted
        .authority
        .issue_ticket(&at.caller, order.into_request()?)
        .await?;
    let ticket = at.hosted.ticket_text(&app, &at.project, issued.code);
    Ok((
        StatusCode::CREATED,
        Json(IssuedTicket {
            record: Ticket::new(issued.ticket, app.clock.now()),
            ticket,
        }),
    ))
}

/// List tickets
///
/// Newest first.
#[utoipa::path(get, path = "/projects/{project}/tickets", tag = "tickets",
    params(ProjectParameter, PageQuery, ("state" = Option<TicketState>, Query, description = "Only those in this state")),
    responses((status = OK, description = "A page of tickets", body = List<Ticket>), Problem))]
async fn list_tickets(
    State(app): State<Arc<App>>,
    at: InProject,
    mut query: FilterQuery,
) -> Result<Json<List<Ticket>>> {
    let state = query.one("state")?;
    let page = at
        .hosted
        .authority
        .tickets(&at.caller, state, query.rest()?.paging()?)
        .await?;
    Ok(Json(List::new(page, |ticket| {
        Ticket::new(ticket, app.clock.now())
    })))
}

/// Show a ticket
#[utoipa::path(get, path = "/projects/{project}/tickets/{ticket}", tag = "tickets",
    params(ProjectParameter, TicketParameter),
    responses((status = OK, description = "The ticket's record", body = Ticket), Problem))]
async fn show_ticket(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<Json<Ticket>> {
    let ticket = at
        .hosted
        .authority
        .ticket(&at.caller, path.parse("ticket")?)
        .await?;
    Ok(Json(Ticket::new(ticket, app.clock.now())))
}

/// Label a ticket
///
/// The members that it has admitted keep their names. It takes the role that issuing it took.
#[utoipa::path(patch, path = "/projects/{project}/tickets/{ticket}", tag = "tickets",
    params(ProjectParameter, TicketParameter), request_body = TicketPatch,
    responses((status = OK, description = "The ticket's record as it is now", body = Ticket), Problem))]
async fn label_ticket(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
    Body(patch): Body<TicketPatch>,
) -> Result<Json<Ticket>> {
    let (id, label) = (
        path.parse("ticket")?,
        patch.label.map(|label| label.map(Label::into_inner)),
    );
    let ticket = at
        .hosted
        .authority
        .label_ticket(&at.caller, id, label)
        .await?;
    Ok(Json(Ticket::new(ticket, app.clock.now())))
}

/// Revoke a ticket
///
/// Its record stays, and so do the members that it has admitted. It takes the role that issuing it took.
#[utoipa::path(delete, path = "/projects/{project}/tickets/{ticket}", tag = "tickets",
    params(ProjectParameter, TicketParameter),
    responses((status = OK, description = "The ticket's record as it is now", body = Ticket), Problem))]
async fn revoke_ticket(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<Json<Ticket>> {
    let ticket = at
        .hosted
        .authority
        .revoke_ticket(&at.caller, path.parse("ticket")?)
        .await?;
    Ok(Json(Ticket::new(ticket, app.clock.now())))
}

/// List who redeemed a ticket
///
/// Oldest first.
#[utoipa::path(get, path = "/projects/{project}/tickets/{ticket}/redemptions", tag = "tickets",
    params(ProjectParameter, TicketParameter, PageQuery),
    responses((status = OK, description = "A page of uses", body = List<Redemption>), Problem))]
async fn list_redemptions(
    at: InProject,
    path: PathValues,
    query: PageQuery,
) -> Result<Json<List<Redemption>>> {
    let page = at
        .hosted
        .authority
        .redemptions(&at.caller, path.parse("ticket")?, query.paging()?)
        .await?;
    Ok(Json(List::new(page, |used| Redemption {
        identifier: used.identifier.to_string(),
        redeemed_at: used.redeemed_at.into(),
    })))
}

impl TicketOrder {
    fn into_request(self) -> Result<TicketRequest> {
        if self.usage_count == Some(0) {
            return Err(Problem::invalid(
                "usage_count",
                "must be at least 1; leave it out for a ticket of one use",
            ));
        }
        if self.expires_in == Some(0) {
            return Err(Problem::invalid(
                "expires_in",
                "must be at least 1 second; leave it out for 10 minutes",
            ));
        }
        let mut attributes = self.attributes.unwrap_or_default();
        if let Some(relay) = self.relay {
            if relay.is_empty() {
                return Err(Problem::invalid(
                    "relay",
                    "must be a relay's name or `*`; leave it out for no relay",
                ));
            }
            if attributes
                .insert(attributes::RELAY.to_owned(), relay.clone())
                .is_some_and(|other| other != relay)
            {
                return Err(Problem::invalid(
                    "relay",
                    "differs from the attribute `ockam-relay`; give only one of them",
                ));
            }
        }
        Ok(TicketRequest {
            attributes,
            lifetime: self.expires_in.map(Duration::from_secs),
            usage_count: self.usage_count.and_then(NonZeroU64::new),
            label: self.label.map(Label::into_inner),
            member_lifetime: self.member_expires_in.map(Duration::from),
        })
    }
}

impl Ticket {
    fn new(ticket: strop_store::Ticket, now: Timestamp) -> Self {
        Self {
            id: ticket.id.to_string(),
            state: match ticket.state(now) {
                strop_store::TicketState::Active => TicketState::Active,
                strop_store::TicketState::Spent => TicketState::Spent,
                strop_store::TicketState::Expired => TicketState::Expired,
                strop_store::TicketState::Revoked => TicketState::Revoked,
            },
            label: ticket.label.map(Label::from),
            member_expires_in: ticket.member_lifetime.map(|lifetime| lifetime.as_secs()),
            attributes: ticket.attributes,
            usage_count: ticket.usage_count,
            used: ticket.used,
            created_at: ticket.created_at.into(),
            created_by: ticket.created_by.into(),
            expires_at: ticket.expires_at.into(),
            revoked_at: ticket.revoked_at.map(Time::from),
        }
    }
}
