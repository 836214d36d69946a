use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use strop_authority::{Caller, Error};
use strop_store::{CredentialLifetime, Duty, SpaceId};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{Authenticated, InProject, PathValues, ProjectParameter};
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;
use crate::app::App;
use crate::port;
use crate::projects::SettingsChange;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_projects))
        .routes(routes!(list_space_projects))
        .routes(routes!(show_project, update_project))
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
    /// How long a member's credential is valid, in seconds.
    #[schema(example = 3600)]
    credential_lifetime: u64,
    /// The identifier of the project's node, which hosts its relays.
    identifier: String,
    /// The route to the project's node.
    access_route: String,
    /// The identifier of the project's authority, which signs its credentials.
    authority_identifier: String,
    /// The route to the project's authority.
    authority_access_route: String,
    created_at: Time,
}

/// The settings to change. Those left out stay as they are.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProjectChange {
    /// How long new credentials are valid, in seconds.
    #[schema(minimum = 300, maximum = 31_536_000, example = 3600)]
    credential_lifetime: Option<u64>,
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
    params(("space" = String, Path, description = "The space's id or name", example = "default"), PageQuery),
    responses((status = OK, description = "A page of projects", body = List<Project>), Problem))]
async fn list_space_projects(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    path: PathValues,
    query: PageQuery,
) -> Result<Json<List<Project>>> {
    let space = app.find_space(&caller, path.text("space")).await?;
    list(&app, &caller, Some(space.id), query).await.map(Json)
}

/// Show a project
#[utoipa::path(get, path = "/projects/{project}", tag = "projects", params(ProjectParameter),
    responses((status = OK, description = "The project", body = Project), Problem))]
async fn show_project(State(app): State<Arc<App>>, at: InProject) -> Result<Json<Project>> {
    describe(&app, at.project).await.map(Json)
}

/// Change a project's settings
///
/// It takes an admin. Credentials that are already issued keep their lifetime.
#[utoipa::path(patch, path = "/projects/{project}", tag = "projects", params(ProjectParameter),
    request_body = ProjectChange,
    responses((status = OK, description = "The project as it is now", body = Project), Problem))]
async fn update_project(
    State(app): State<Arc<App>>,
    at: InProject,
    Body(change): Body<ProjectChange>,
) -> Result<Json<Project>> {
    let lifetime = change
        .credential_lifetime
        .map(CredentialLifetime::from_secs)
        .transpose();
    let change = SettingsChange {
        credential_lifetime: lifetime
            .map_err(|error| Problem::invalid("credential_lifetime", error))?,
    };
    let project = app
        .change_settings(&at.caller, at.project.id, change)
        .await?;
    describe(&app, project).await.map(Json)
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
        items.push(describe(app, project).await?);
    }
    Ok(List {
        items,
        next: page.next.map(|id| id.to_string()),
    })
}

async fn describe(app: &App, project: strop_store::Project) -> Result<Project> {
    let mut reader = app.store.reader();
    let node = reader
        .server_identifier(Duty::ProjectNode(project.id))
        .await?;
    let authority = reader
        .server_identifier(Duty::Authority(project.id))
        .await?;
    let (node, authority) = node.zip(authority).ok_or(Error::NotFound("project"))?;
    Ok(Project {
        id: project.id.to_string(),
        name: project.name.to_string(),
        space_id: project.space.to_string(),
        credential_lifetime: project.settings.credential_lifetime.duration().as_secs(),
        identifier: node.to_string(),
        access_route: port::project_route(&app.public_address, project.id).to_string(),
        authority_identifier: authority.to_string(),
        authority_access_route: port::authority_route(&app.public_address, project.id).to_string(),
        created_at: project.created_at.into(),
    })
}
