use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use strop_authority::{Caller, Error};
use strop_store::{CredentialLifetime, Duty, InvalidValue, SpaceId};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{Authenticated, InProject, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Conflict, Problem, Result};
use super::spaces::{InSpace, Naming, SpaceParameter, parse_name};
use super::values::Time;
use crate::access_routes;
use crate::app::App;
use crate::projects::SettingsChange;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_projects))
        .routes(|| routes!(list_space_projects, create_project))
        .routes(|| routes!(show_project, update_project, delete_project))
        .routes(|| routes!(rotate_signing_key))
}

/// A network of members, with its own authority and relays.
#[derive(Serialize, ToSchema)]
struct Project {
    #[schema(format = "uuid")]
    id: String,
    #[schema(example = "default")]
    name: String,
    #[schema(format = "uuid")]
    space_id: String,
    #[schema(example = "default")]
    space_name: String,
    /// How long a member's credential is valid, in seconds.
    #[schema(example = 3600)]
    credential_lifetime: u64,
    /// The relay names and patterns whose owners take new pairings in turn.
    #[schema(example = json!(["web-*"]))]
    shared_relays: Vec<String>,
    /// The identifier of the project's node, which hosts its relays.
    identifier: String,
    /// The route to the project's node.
    access_route: String,
    /// The identifier of the project's authority, which signs its credentials.
    authority_identifier: String,
    /// The route to the project's authority.
    authority_access_route: String,
    /// Whether the authority's keys are in an HSM. If not, its identity is sealed in the database.
    authority_in_hsm: bool,
    /// When an admin last rotated the credential-signing key. It is also replaced every day.
    #[schema(required)]
    signing_key_rotated_at: Option<Time>,
    created_at: Time,
}

/// The settings to change. Those left out stay as they are.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProjectChange {
    /// A new name. Members and tickets keep working, and go on using the old one.
    #[schema(
        example = "staging",
        max_length = 64,
        pattern = "^[A-Za-z0-9]+([-_.][A-Za-z0-9]+)*$"
    )]
    name: Option<String>,
    /// How long new credentials are valid, in seconds.
    #[schema(minimum = 300, maximum = 31_536_000, example = 3600)]
    credential_lifetime: Option<u64>,
    /// The relay names that several outlets may share. One `*` at the end of a name matches any rest.
    #[schema(max_items = 100, example = json!(["web-*"]))]
    shared_relays: Option<Vec<String>>,
}

/// List projects
///
/// Those in which the caller has a role, in every space, oldest first.
#[utoipa::path(get, path = "/projects", tag = "projects", params(PageQuery),
    responses((status = OK, description = "A page of projects", body = List<Project>), Problem))]
async fn list_projects(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    query: PageQuery,
) -> Result<Json<List<Project>>> {
    list(&app, &caller, None, query).await.map(Json)
}

/// List a space's projects
#[utoipa::path(get, path = "/spaces/{space}/projects", tag = "projects",
    params(SpaceParameter, PageQuery),
    responses((status = OK, description = "A page of projects", body = List<Project>), Problem))]
async fn list_space_projects(
    State(app): State<Arc<App>>,
    at: InSpace,
    query: PageQuery,
) -> Result<Json<List<Project>>> {
    list(&app, &at.caller, Some(at.space.id), query)
        .await
        .map(Json)
}

/// Create a project
///
/// It takes an admin of the space. The project is ready at once.
#[utoipa::path(post, path = "/spaces/{space}/projects", tag = "projects", params(SpaceParameter),
    request_body = Naming,
    responses((status = CREATED, description = "The project", body = Project), Problem, Conflict))]
async fn create_project(
    State(app): State<Arc<App>>,
    at: InSpace,
    Body(naming): Body<Naming>,
) -> Result<(StatusCode, Json<Project>)> {
    let name = parse_name(&naming.name)?;
    let project = app.create_project(&at.caller, at.space.id, &name).await?;
    Ok((StatusCode::CREATED, Json(describe(&app, project).await?)))
}

/// Delete a project
///
/// It takes an admin. Its keys, members and tickets are deleted, its nodes are disconnected, and
/// its name is free again.
#[utoipa::path(delete, path = "/projects/{project}", tag = "projects", params(ProjectParameter),
    responses((status = NO_CONTENT, description = "The project is gone"), Problem))]
async fn delete_project(State(app): State<Arc<App>>, at: InProject) -> Result<StatusCode> {
    app.delete_project(&at.caller, at.project.id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Show a project
#[utoipa::path(get, path = "/projects/{project}", tag = "projects", params(ProjectParameter),
    responses((status = OK, description = "The project", body = Project), Problem))]
async fn show_project(State(app): State<Arc<App>>, at: InProject) -> Result<Json<Project>> {
    Ok(Json(describe(&app, at.project).await?))
}

/// Change a project's name or settings
///
/// It takes an admin. Credentials that are already issued keep their lifetime.
#[utoipa::path(patch, path = "/projects/{project}", tag = "projects", params(ProjectParameter),
    request_body = ProjectChange,
    responses((status = OK, description = "The project as it is now", body = Project), Problem, Conflict))]
async fn update_project(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(change): Body<ProjectChange>,
) -> Result<Json<Project>> {
    let lifetime = change
        .credential_lifetime
        .map(CredentialLifetime::from_secs)
        .transpose();
    let shared = change.shared_relays.map(|names| {
        names
            .iter()
            .map(|name| name.parse())
            .collect::<std::result::Result<_, InvalidValue>>()
    });
    let change = SettingsChange {
        shared_relays: shared
            .transpose()
            .map_err(|error| Problem::invalid("shared_relays", error))?,
        name: change.name.as_deref().map(parse_name).transpose()?,
        credential_lifetime: lifetime
            .map_err(|error| Problem::invalid("credential_lifetime", error))?,
    };
    let project = app
        .change_settings(&at.caller, at.project.id, change)
        .await?;
    Ok(Json(describe(&app, project).await?))
}

/// Rotate a project's credential-signing key
///
/// It takes an admin. Every server signs further credentials with a new key. Members need do
/// nothing, and the credentials that they hold stay valid.
#[utoipa::path(post, path = "/projects/{project}/signing-key/rotate", tag = "projects", params(ProjectParameter),
    responses((status = OK, description = "The project as it is now", body = Project), Problem))]
async fn rotate_signing_key(State(app): State<Arc<App>>, at: InProject) -> Result<Json<Project>> {
    let project = at.hosted.authority.rotate_signing_key(&at.caller).await?;
    Ok(Json(describe(&app, project).await?))
}

async fn list(
    app: &App,
    caller: &Caller,
    space: Option<SpaceId>,
    query: PageQuery,
) -> Result<List<Project>> {
    let page = app.projects(caller, space, query.paging()?).await?;
    let mut items = Vec::with_capacity(page.items.len());
    for project in page.items {
        match describe(app, project).await {
            Ok(project) => items.push(project),
            // It was deleted meanwhile.
            Err(Error::NotFound(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(List {
        items,
        next: page.next.map(|id| id.to_string()),
    })
}

async fn describe(app: &App, project: strop_store::Project) -> strop_authority::Result<Project> {
    let mut reader = app.store.reader();
    let node = reader
        .server_identifier(Duty::ProjectNode(project.id))
        .await?;
    let authority = reader
        .server_identifier(Duty::Authority(project.id))
        .await?;
    let (node, authority) = node.zip(authority).ok_or(Error::NotFound("project"))?;
    let in_hsm = reader
        .hsm_identity(Duty::Authority(project.id), &app.master_key)
        .await?;
    let space = reader.space(project.space).await?;
    Ok(Project {
        id: project.id.to_string(),
        name: project.name.to_string(),
        space_id: project.space.to_string(),
        space_name: space.ok_or(Error::NotFound("project"))?.name.to_string(),
        credential_lifetime: project.settings.credential_lifetime.duration().as_secs(),
        shared_relays: project
            .settings
            .shared_relays
            .iter()
            .map(ToString::to_string)
            .collect(),
        identifier: node.to_string(),
        access_route: access_routes::project(&app.public_address, project.id).to_string(),
        authority_identifier: authority.to_string(),
        authority_access_route: access_routes::authority(&app.public_address, project.id)
            .to_string(),
        authority_in_hsm: in_hsm.is_some(),
        signing_key_rotated_at: project.signing_key_rotated_at.map(Time::from),
        created_at: project.created_at.into(),
    })
}
