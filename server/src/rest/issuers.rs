use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use strop_authority::Error;
use strop_node::ticket::OneTimeCode;
use strop_store::{AddonKind, Name};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Conflict, Problem, Result};
use super::values::{Author, Time};
use crate::addons::{Configured, IssuerSettings};
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_issuers))
        .routes(|| routes!(show_issuer, set_issuer, delete_issuer))
}

/// A rule by which workloads enroll with their platform's tokens.
#[derive(Serialize, ToSchema)]
struct Issuer {
    #[schema(example = "deploys")]
    name: String,
    settings: IssuerSettings,
    /// With which a workload finds and recognises the project. It admits nobody, and is no secret.
    public_ticket: String,
    set_at: Time,
    set_by: Author,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
struct IssuerParameter {
    /// The issuer's name in the project.
    #[param(example = "deploys", min_length = 1, max_length = 64)]
    issuer: String,
}

/// List issuers
///
/// By name, which is also the order in which they are tried.
#[utoipa::path(get, path = "/projects/{project}/issuers", tag = "issuers", params(ProjectParameter, PageQuery),
    responses((status = OK, description = "A page of issuers", body = List<Issuer>), Problem))]
async fn list_issuers(
    State(app): State<Arc<App>>,
    at: InProject,
    query: PageQuery,
) -> Result<Json<List<Issuer>>> {
    let issuers = app
        .addons::<IssuerSettings>(&at.caller, at.project.id)
        .await?;
    let page = query.page_of(issuers, |issuer| issuer.record.name.clone())?;
    Ok(Json(List::new(page, |issuer| {
        Issuer::new(issuer, &app, &at)
    })))
}

/// Show an issuer
#[utoipa::path(get, path = "/projects/{project}/issuers/{issuer}", tag = "issuers",
    params(ProjectParameter, IssuerParameter),
    responses((status = OK, description = "The issuer", body = Issuer), Problem))]
async fn show_issuer(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<Json<Issuer>> {
    let mut issuers = app
        .addons::<IssuerSettings>(&at.caller, at.project.id)
        .await?
        .into_iter();
    let issuer = issuers.find(|issuer| issuer.record.name == path.text("issuer"));
    Ok(Json(Issuer::new(
        issuer.ok_or(Error::NotFound("issuer"))?,
        &app,
        &at,
    )))
}

/// Trust an issuer
///
/// Present members meet the new rule when they next show a token. Unless `keys` is given, the
/// server's operator must have allowed the issuer's host. It takes an admin.
#[utoipa::path(put, path = "/projects/{project}/issuers/{issuer}", tag = "issuers",
    params(ProjectParameter, IssuerParameter), request_body = IssuerSettings,
    responses((status = OK, description = "The issuer, which is in force", body = Issuer), Problem, Conflict))]
async fn set_issuer(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
    Body(settings): Body<IssuerSettings>,
) -> Result<Json<Issuer>> {
    let name: Name = path.parse("issuer")?;
    let issuer = app
        .set_addon(&at.caller, at.project.id, name.as_str(), settings, "")
        .await?;
    Ok(Json(Issuer::new(issuer, &app, &at)))
}

/// Stop trusting an issuer
///
/// The members that it admitted are removed and disconnected. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/issuers/{issuer}", tag = "issuers",
    params(ProjectParameter, IssuerParameter),
    responses((status = NO_CONTENT, description = "The issuer is deleted"), Problem))]
async fn delete_issuer(
    State(app): State<Arc<App>>,
    at: InProject,
    path: PathValues,
) -> Result<StatusCode> {
    let name: Name = path.parse("issuer")?;
    app.delete_addon(&at.caller, at.project.id, AddonKind::Issuer, name.as_str())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl Issuer {
    fn new(
        Configured { settings, record }: Configured<IssuerSettings>,
        app: &App,
        at: &InProject,
    ) -> Self {
        Self {
            name: record.name,
            settings,
            public_ticket: at.hosted.ticket_text(app, &at.project, OneTimeCode::PUBLIC),
            set_at: record.set_at.into(),
            set_by: record.set_by.into(),
        }
    }
}
