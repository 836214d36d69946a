use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::sse::Event;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use strop_ledger::Moment;
use strop_ledger::audit::Record;
use strop_node::Timestamp;
use strop_store::{Origin, Paging, RecordFilter, Scope};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::extract::{PathValues, SignedIn};
use super::following::{self, Log};
use super::list::{FilterQuery, List, PageQuery};
use super::peer::Peer;
use super::problem::{self, Conflict, Problem, Result};
use crate::access::{id_of, kind_of};
use crate::app::App;
use crate::audit::{Readable, Summary};
use crate::people::Principal;

/// Followers look for themselves, so that a record costs no notification.
const LOOK_EVERY: Duration = Duration::from_millis(500);
const MAX_ACTIONS: usize = 50;
pub(super) const RECORDS_AT_ONCE: u16 = 200;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_trails))
        .routes(|| routes!(show_trail))
        .routes(|| routes!(list_records))
        .routes(|| routes!(verify_trail))
}

/// Tells the audit trail where a request comes from.
pub(super) async fn with_origin(
    peer: Result<Peer>,
    request: axum::extract::Request,
    next: Next,
) -> Response {
    Origin::of_http(peer.ok().map(|Peer(address)| address))
        .run(next.run(request))
        .await
}

/// An authenticated caller, and the trail that the path names and that they may read.
pub(super) struct AtTrail(pub(super) Principal, pub(super) Readable);

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
pub(super) struct TrailParameter {
    /// `server`, the id of a space or a project, or a project's name.
    #[param(example = "default")]
    trail: String,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
pub(super) struct RecordParameters {
    /// Only these actions, such as `ticket.issued`, or kinds of thing, such as `ticket`.
    action: Option<Vec<String>>,
    /// Only what this user id, email address or identifier did.
    actor: Option<String>,
    /// Only what happened to this.
    target: Option<String>,
    /// Only from this time on: RFC 3339, or a date.
    since: Option<String>,
    /// Only before this time.
    until: Option<String>,
}

/// The audit trail of the server, a space or a project.
#[derive(Serialize, ToSchema)]
struct Trail {
    /// `server`, or the id of the space or project.
    id: String,
    /// `server`, `space` or `project`.
    kind: &'static str,
    /// The name that the space or project has, or last had.
    #[schema(required)]
    name: Option<String>,
    /// Whether the space or project is deleted.
    deleted: bool,
    /// How many records it has.
    records: u64,
    /// The hash of the last. Note it, to prove later that the trail was not cut short.
    #[schema(required)]
    head: Option<String>,
    /// The identifier that signs this server's records.
    signer: String,
}

/// The result of checking a stretch of a trail.
#[derive(Serialize, ToSchema)]
struct Verification {
    /// The number of the last record that is sound.
    reached: u64,
    /// What is wrong with the one after it, or null.
    #[schema(required)]
    problem: Option<String>,
    /// The value of `from` for the next stretch, or null at the end or at a problem.
    #[schema(required)]
    next: Option<u64>,
}

struct Records(RecordFilter);

/// List audit trails
///
/// Also those of deleted spaces and projects. It takes an owner.
#[utoipa::path(get, path = "/audit", tag = "audit", params(PageQuery),
    responses((status = OK, description = "A page of trails", body = List<Trail>), Problem))]
async fn list_trails(
    State(app): State<Arc<App>>,
    SignedIn(principal): SignedIn,
    query: PageQuery,
) -> Result<Json<List<Trail>>> {
    Ok(Json(List::new(
        app.trails(&principal, query.paging()?).await?,
        Trail::from,
    )))
}

/// Show an audit trail's head and signer
///
/// Any role in a space or a project reads its trail. The server's, and those of what was deleted, take an owner.
#[utoipa::path(get, path = "/audit/{trail}", tag = "audit", params(TrailParameter),
    responses((status = OK, description = "The trail", body = Trail), Problem))]
async fn show_trail(
    State(app): State<Arc<App>>,
    AtTrail(_, trail): AtTrail,
) -> Result<Json<Trail>> {
    Ok(Json(app.summary(trail).await?.into()))
}

/// List or follow audit records
///
/// Newest first. With `Accept: text/event-stream` the answer is a stream of server-sent events, oldest first: one
/// named `ready`, and then one named `record` for each that is there and each that comes. `after` is then a record's
/// number, or `end` for new records alone. An event's id is that number, for `Last-Event-ID`.
#[utoipa::path(get, path = "/audit/{trail}/records", tag = "audit", params(TrailParameter, PageQuery, RecordParameters),
    responses((status = OK, description = "A page of records",
        content((List<Record> = "application/json"), (String = "text/event-stream"))), Problem, Conflict))]
async fn list_records(
    State(app): State<Arc<App>>,
    AtTrail(_, trail): AtTrail,
    mut query: FilterQuery,
    request: Parts,
) -> Result<Response> {
    let mut filter = filter(&mut query)?;
    if following::is_asked_for(&request) {
        let start = following::start(
            &request,
            query.one("after")?,
            app.trail_length(trail.trail()).await?,
        )?;
        query.refuse_rest()?;
        filter.is_oldest_first = true;
        return following::follow(app, request, Records(filter), start, None).await;
    }
    let page = app.records(trail, &filter, query.rest()?.paging()?).await?;
    Ok(Json(List::new(page, |record| record)).into_response())
}

/// Verify a stretch of an audit trail
///
/// The server checks the hashes, signatures and links of up to 2,000 records. That finds damage to its database; to
/// do without trusting the server, export the trail and run `strop audit verify`.
#[utoipa::path(get, path = "/audit/{trail}/verification", tag = "audit",
    params(TrailParameter, ("from" = Option<u64>, Query, description = "The `next` of the stretch before", minimum = 1)),
    responses((status = OK, description = "The result", body = Verification), Problem))]
async fn verify_trail(
    State(app): State<Arc<App>>,
    AtTrail(_, trail): AtTrail,
    mut query: FilterQuery,
) -> Result<Json<Verification>> {
    let from = query.one("from")?.map_or(1, NonZeroU64::get);
    query.refuse_rest()?;
    if from > app.trail_length(trail.trail()).await?.max(1) {
        return Err(Problem::invalid("from", "the trail has no such record"));
    }
    let check = app.check_trail(trail, from).await?;
    Ok(Json(Verification {
        reached: check.reached,
        problem: check.problem,
        next: check.has_more.then_some(check.reached),
    }))
}

/// Takes the [`RecordParameters`].
pub(super) fn filter(query: &mut FilterQuery) -> Result<RecordFilter> {
    let seconds = |time: Moment| Timestamp::from_unix(time.as_micros().div_ceil(1_000_000));
    let (mut filter, actions) = (RecordFilter::default(), query.all("action"));
    if actions.len() > MAX_ACTIONS {
        return Err(Problem::invalid(
            "action",
            format!("can be given up to {MAX_ACTIONS} times"),
        ));
    }
    filter.actions = actions
        .iter()
        .map(|action| problem::parse("action", action))
        .collect::<Result<_>>()?;
    filter.actor = query.one("actor")?;
    filter.target = query.one("target")?;
    filter.since = query.one("since")?.map(seconds);
    filter.until = query.one("until")?.map(seconds);
    Ok(filter)
}

impl FromRequestParts<Arc<App>> for AtTrail {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let SignedIn(principal) = SignedIn::from_request_parts(parts, app).await?;
        let path = PathValues::from_request_parts(parts, app).await?;
        let trail = app.find_trail(&principal, path.text("trail")).await?;
        Ok(Self(principal, trail))
    }
}

impl Log for Records {
    async fn read(
        &mut self,
        app: &Arc<App>,
        request: &mut Parts,
        position: &mut u64,
    ) -> Result<Vec<Event>> {
        let AtTrail(_, trail) = AtTrail::from_request_parts(request, app).await?;
        let end = app.trail_length(trail.trail()).await?;
        self.0.end = Some(end);
        let paging = Paging {
            after: Some(*position),
            limit: RECORDS_AT_ONCE,
        };
        let page = app.records(trail, &self.0, paging).await?;
        *position = page.next.unwrap_or(end);
        Ok(page
            .items
            .iter()
            .map(|record| following::event("record", record.number, record))
            .collect())
    }

    async fn idle(&mut self, _: &mut u64) {
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

impl From<Summary> for Trail {
    fn from(summary: Summary) -> Self {
        let scope = summary.trail.0;
        Self {
            id: if scope == Scope::Server {
                "server".into()
            } else {
                id_of(scope)
            },
            kind: kind_of(scope),
            name: summary.name,
            deleted: summary.is_deleted,
            records: summary.last.as_ref().map_or(0, |last| last.number),
            head: summary.last.map(|last| last.hash),
            signer: summary.signer.to_string(),
        }
    }
}
