use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_node::Timestamp;
use strop_store::AddonKind;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{InProject, ProjectParameter};
use super::problem::{Problem, Result};
use super::values::Time;
use crate::addons::{Configured, InfluxdbSettings, OktaSettings, TlsRequest, TlsSettings};
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(show_addons))
        .routes(|| routes!(set_okta, delete_okta))
        .routes(|| routes!(set_tls, delete_tls))
        .routes(|| routes!(set_influxdb, delete_influxdb))
}

/// A project's addons, without their secrets. One that is not set up is null.
#[derive(Serialize, ToSchema)]
struct Addons {
    #[schema(required)]
    okta: Option<OktaSettings>,
    #[schema(required)]
    tls: Option<TlsAddon>,
    #[schema(required)]
    influxdb: Option<InfluxdbSettings>,
}

/// Where the certificates of inlets come from.
#[derive(Serialize, ToSchema)]
struct TlsAddon {
    /// Whether `certificate` is the project's own authority, and not an uploaded chain.
    is_authority: bool,
    /// What the inlets' certificates are good for.
    names: Vec<String>,
    /// In PEM. Clients must be told to trust that of an authority.
    certificate: String,
    expires_at: Time,
}

/// An identity provider, and its secret.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct OktaContent {
    settings: OktaSettings,
    /// With `discovery`, for a provider that wants one in the device flow. It is not shown again.
    client_secret: Option<String>,
}

/// An InfluxDB, and its secret.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct InfluxdbContent {
    settings: InfluxdbSettings,
    /// A token that may read and write authorizations, and has the permissions to be leased. It is not shown again.
    #[schema(min_length = 1)]
    token: String,
}

/// Show a project's addons
#[utoipa::path(get, path = "/projects/{project}/addons", tag = "addons", params(ProjectParameter),
    responses((status = OK, description = "The addons", body = Addons), Problem))]
async fn show_addons(State(app): State<Arc<App>>, at: InProject) -> Result<Json<Addons>> {
    let (caller, project) = (&at.caller, at.project.id);
    Ok(Json(Addons {
        okta: app
            .addons(caller, project)
            .await?
            .pop()
            .map(|found| found.settings),
        tls: app
            .addons::<TlsSettings>(caller, project)
            .await?
            .pop()
            .map(TlsAddon::from),
        influxdb: app
            .addons(caller, project)
            .await?
            .pop()
            .map(|found| found.settings),
    }))
}

/// Let people enroll by their identity provider
///
/// The server's operator must have allowed the provider's host. It takes an admin.
#[utoipa::path(put, path = "/projects/{project}/addons/okta", tag = "addons", params(ProjectParameter),
    request_body = OktaContent,
    responses((status = OK, description = "The settings, which are in force", body = OktaSettings), Problem))]
async fn set_okta(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(content): Body<OktaContent>,
) -> Result<Json<OktaSettings>> {
    let secret = content.client_secret.unwrap_or_default();
    let set = app
        .set_addon(&at.caller, at.project.id, "", content.settings, &secret)
        .await?;
    Ok(Json(set.settings))
}

/// Stop enrolling people by their identity provider
///
/// Those who have enrolled stay members. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/addons/okta", tag = "addons", params(ProjectParameter),
    responses((status = NO_CONTENT, description = "The addon is deleted"), Problem))]
async fn delete_okta(State(app): State<Arc<App>>, at: InProject) -> Result<StatusCode> {
    delete(&app, at, AddonKind::Okta).await
}

/// Provide TLS certificates to inlets
///
/// The same names keep the present authority, and other names make a new one. It takes an admin.
#[utoipa::path(put, path = "/projects/{project}/addons/tls", tag = "addons", params(ProjectParameter),
    request_body = TlsRequest,
    responses((status = OK, description = "The certificate", body = TlsAddon), Problem))]
async fn set_tls(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(request): Body<TlsRequest>,
) -> Result<Json<TlsAddon>> {
    Ok(Json(
        app.set_tls(&at.caller, at.project.id, request)
            .await?
            .into(),
    ))
}

/// Stop providing TLS certificates
///
/// The private key is deleted. Inlets keep the certificates that they have. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/addons/tls", tag = "addons", params(ProjectParameter),
    responses((status = NO_CONTENT, description = "The addon is deleted"), Problem))]
async fn delete_tls(State(app): State<Arc<App>>, at: InProject) -> Result<StatusCode> {
    delete(&app, at, AddonKind::Tls).await
}

/// Lease InfluxDB tokens to members
///
/// The server's operator must have allowed InfluxDB's host. It takes an admin.
#[utoipa::path(put, path = "/projects/{project}/addons/influxdb", tag = "addons", params(ProjectParameter),
    request_body = InfluxdbContent,
    responses((status = OK, description = "The settings, which are in force", body = InfluxdbSettings), Problem))]
async fn set_influxdb(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(content): Body<InfluxdbContent>,
) -> Result<Json<InfluxdbSettings>> {
    let token = content.token.trim();
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Problem::invalid(
            "token",
            "must be an InfluxDB token, which is one word",
        ));
    }
    let set = app
        .set_addon(&at.caller, at.project.id, "", content.settings, token)
        .await?;
    Ok(Json(set.settings))
}

/// Stop leasing InfluxDB tokens
///
/// All leases are revoked within seconds. It takes an admin.
#[utoipa::path(delete, path = "/projects/{project}/addons/influxdb", tag = "addons", params(ProjectParameter),
    responses((status = NO_CONTENT, description = "The addon is deleted"), Problem))]
async fn delete_influxdb(State(app): State<Arc<App>>, at: InProject) -> Result<StatusCode> {
    delete(&app, at, AddonKind::Influxdb).await
}

async fn delete(app: &App, at: InProject, kind: AddonKind) -> Result<StatusCode> {
    app.delete_addon(&at.caller, at.project.id, kind, "")
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

impl From<Configured<TlsSettings>> for TlsAddon {
    fn from(Configured { settings, .. }: Configured<TlsSettings>) -> Self {
        Self {
            is_authority: settings.is_authority,
            names: settings.names,
            certificate: settings.certificate,
            expires_at: Timestamp::from_unix(settings.expires_at).into(),
        }
    }
}
