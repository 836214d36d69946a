use std::convert::Infallible;
use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::stream::{self, StreamExt};
use serde::Serialize;
use strop_node::identity::Identifier;
use strop_relay::{PairingRecord, RelayRecord};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::console::lists;
use super::extract::{InProject, ProjectParameter, SignedIn};
use super::list::FilterQuery;
use super::problem::{Problem, Result};
use super::values::{Label, Time};
use crate::activity::Period;
use crate::app::App;
use crate::overview::{LOOK_EVERY, MAX_STREAMS_PER_USER, Overview, Seat};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(show_overview))
        .routes(|| routes!(show_activity))
}

/// A project as it is now, on all servers. Its size does not grow with the project.
#[derive(Serialize, ToSchema)]
struct Snapshot {
    /// How many members it lists.
    members: u64,
    /// How many of them are online.
    members_online: u64,
    /// How many relay names are registered.
    relays: u64,
    /// How many pairings there are.
    pairings: u64,
    /// Relayed since the snapshot before, or 0 if nobody asked for one in the last 15 seconds.
    bytes_per_second: u64,
    /// The 8 relays with the most pairings, by name.
    map: Vec<MappedRelay>,
    /// The present minute, so far.
    #[schema(required)]
    minute: Option<Step>,
    /// When the project last refused anything.
    #[schema(required)]
    last_refusal_at: Option<Time>,
}

/// A relay and who is using it.
#[derive(Serialize, ToSchema)]
struct MappedRelay {
    #[schema(example = "postgres")]
    name: String,
    /// The member that registered it last.
    owner: MappedMember,
    /// How many members hold it.
    owners: usize,
    /// How many pairings it has.
    pairings: u64,
    bytes_per_second: u64,
    /// Its 3 oldest pairings.
    visitors: Vec<MappedPairing>,
}

/// A visitor's connection to a relay.
#[derive(Serialize, ToSchema)]
struct MappedPairing {
    /// The pairing's id.
    id: String,
    member: MappedMember,
    bytes_per_second: u64,
}

/// A member, with its name if it has one.
#[derive(Serialize, ToSchema)]
struct MappedMember {
    identifier: String,
    #[schema(required)]
    name: Option<Label>,
}

/// A project's recent past, on all servers.
#[derive(Serialize, ToSchema)]
struct Activity {
    /// The length of each step.
    #[schema(example = 60)]
    step_seconds: u64,
    /// Oldest first. The last is not over yet.
    steps: Vec<Step>,
}

/// What happened during one stretch of time.
#[derive(Serialize, ToSchema)]
struct Step {
    start: Time,
    /// Bytes relayed in both directions, encryption included.
    bytes: u64,
    /// Members' connections to the project's relays, in the minute that had the most.
    connections: u64,
    /// Tickets redeemed.
    enrollments: u64,
}

/// Show or follow a project's overview
///
/// With `Accept: text/event-stream` the answer is a stream of server-sent events named `snapshot`: one at once,
/// and then one for each change, at most once a second. It ends when the caller's right does, or the server
/// drains. A user has up to 32 streams at a server.
#[utoipa::path(get, path = "/projects/{project}/overview", tag = "projects", params(ProjectParameter),
    responses((status = OK, description = "The overview",
        content((Snapshot = "application/json"), (String = "text/event-stream"))), Problem))]
async fn show_overview(State(app): State<Arc<App>>, mut request: Parts) -> Result<Response> {
    let snapshot = look(&app, &mut request).await?;
    if !lists(&request.headers, header::ACCEPT, "text/event-stream") {
        return Ok(Json(snapshot).into_response());
    }
    let SignedIn(principal) = SignedIn::from_request_parts(&mut request, &app).await?;
    let seat = app.audience.seat(principal.user()).ok_or_else(|| {
        let detail = format!(
            "a user has at most {MAX_STREAMS_PER_USER} streams open at a server; close one"
        );
        Problem::new(StatusCode::CONFLICT, detail)
    })?;
    let sent = serde_json::to_string(&snapshot).unwrap_or_default();
    let events = stream::iter([sent.clone()])
        .chain(stream::unfold(
            Watcher {
                app,
                request,
                sent,
                _seat: seat,
            },
            Watcher::next_change,
        ))
        .map(|data| Ok::<_, Infallible>(Event::default().event("snapshot").data(data)));
    // Without the header, nginx holds events back until its buffer is full.
    Ok((
        [("x-accel-buffering", "no")],
        Sse::new(events).keep_alive(KeepAlive::new()),
    )
        .into_response())
}

/// Show a project's activity
///
/// The last hour by the minute, the last day in steps of 20 minutes, or the last week in steps of 2 hours.
/// Traffic and connections are up to 5 seconds behind.
#[utoipa::path(get, path = "/projects/{project}/activity", tag = "projects",
    params(ProjectParameter,
        ("period" = Option<String>, Query, description = "`hour`, the default, `day` or `week`", pattern = "^(hour|day|week)$")),
    responses((status = OK, description = "The activity", body = Activity), Problem))]
async fn show_activity(
    State(app): State<Arc<App>>,
    at: InProject,
    mut query: FilterQuery,
) -> Result<Json<Activity>> {
    let period: Period = query.one("period")?.unwrap_or_default();
    query.refuse_rest()?;
    let steps = app.activity(&at.caller, at.project.id, period).await?;
    Ok(Json(Activity {
        step_seconds: period.steps().0.get(),
        steps: steps.into_iter().map(Step::from).collect(),
    }))
}

struct Watcher {
    app: Arc<App>,
    request: Parts,
    sent: String,
    _seat: Seat,
}

impl Watcher {
    async fn next_change(mut self) -> Option<(String, Self)> {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            if self.app.cluster.is_draining() {
                return None;
            }
            let data =
                serde_json::to_string(&look(&self.app, &mut self.request).await.ok()?).ok()?;
            if data != self.sent {
                self.sent.clone_from(&data);
                return Some((data, self));
            }
        }
    }
}

/// Judges the request anew each time, so that a stream does not outlive a session, a token or a role.
async fn look(app: &Arc<App>, request: &mut Parts) -> Result<Snapshot> {
    let at = InProject::from_request_parts(request, app).await?;
    Ok(Snapshot::from(
        &*app.overview(&at.caller, at.project.id).await?,
    ))
}

impl From<&Overview> for Snapshot {
    fn from(overview: &Overview) -> Self {
        let member = |identifier: Identifier| MappedMember {
            identifier: identifier.to_string(),
            name: overview.names.get(&identifier).cloned().map(Label::from),
        };
        let pairing = |pairing: &PairingRecord| MappedPairing {
            id: pairing.id.clone(),
            member: member(pairing.visitor),
            bytes_per_second: overview
                .pairing_rates
                .get(&pairing.id)
                .copied()
                .unwrap_or(0),
        };
        let relay = |(relay, pairings): &(RelayRecord, Vec<PairingRecord>)| MappedRelay {
            name: relay.name.clone(),
            owner: member(relay.owner),
            owners: relay.owners.len(),
            pairings: relay.pairings,
            bytes_per_second: overview.relay_rates.get(&relay.name).copied().unwrap_or(0),
            visitors: pairings.iter().map(pairing).collect(),
        };
        let census = &overview.census;
        Self {
            members: overview.members,
            members_online: census.members_online,
            relays: census.relays,
            pairings: census.pairings,
            bytes_per_second: overview.rate,
            map: census.busiest.iter().map(relay).collect(),
            minute: overview.minute.map(Step::from),
            last_refusal_at: overview.last_refusal_at.map(Time::from),
        }
    }
}

impl From<strop_store::Activity> for Step {
    fn from(activity: strop_store::Activity) -> Self {
        Self {
            start: activity.start.into(),
            bytes: activity.bytes,
            connections: activity.connections,
            enrollments: activity.enrollments,
        }
    }
}
