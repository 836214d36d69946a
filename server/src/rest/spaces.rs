use std::sync::Arc;

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::{Deserialize, Serialize};
use strop_authority::Caller;
use strop_store::Name;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::body::Body;
use super::extract::{Authenticated, PathValues};
use super::list::{List, PageQuery};
use super::problem::{Conflict, Problem, Result};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(|| routes!(list_spaces, create_space))
        .routes(|| routes!(show_space, rename_space, delete_space))
}

/// An authenticated caller, and the space that the path names and that they may see.
pub(super) struct InSpace {
    pub(super) caller: Caller,
    pub(super) space: strop_store::Space,
}

/// Describes the parameter that [`InSpace`] reads.
#[derive(IntoParams)]
#[into_params(parameter_in = Path)]
#[expect(dead_code, reason = "it exists for the OpenAPI document")]
pub(super) struct SpaceParameter {
    /// The space's id or name.
    #[param(example = "default")]
    space: String,
}

/// The name for a space or a project.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Naming {
    /// ASCII letters and digits, with single `-`, `_` or `.` between them.
    #[schema(
        example = "staging",
        max_length = 64,
        pattern = "^[A-Za-z0-9]+([-_.][A-Za-z0-9]+)*$"
    )]
    pub(super) name: String,
}

/// A group of projects.
#[derive(Serialize, ToSchema)]
struct Space {
    #[schema(format = "uuid")]
    id: String,
    #[schema(example = "default")]
    name: String,
    created_at: Time,
}

/// List spaces
///
/// Those in which the caller has a role, oldest first.
#[utoipa::path(get, path = "/spaces", tag = "spaces", params(PageQuery),
    responses((status = OK, description = "A page of spaces", body = List<Space>), Problem))]
async fn list_spaces(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    query: PageQuery,
) -> Result<Json<List<Space>>> {
    Ok(Json(List::new(
        app.spaces(&caller, query.paging()?).await?,
        Space::from,
    )))
}

/// Create a space
///
/// The caller becomes its admin.
#[utoipa::path(post, path = "/spaces", tag = "spaces", request_body = Naming,
    responses((status = CREATED, description = "The space", body = Space), Problem, Conflict))]
async fn create_space(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    Body(naming): Body<Naming>,
) -> Result<(StatusCode, Json<Space>)> {
    let name = parse_name(&naming.name)?;
    let space = app.create_space(&caller, &name, &[]).await?;
    Ok((StatusCode::CREATED, Json(space.into())))
}

/// Show a space
#[utoipa::path(get, path = "/spaces/{space}", tag = "spaces", params(SpaceParameter),
    responses((status = OK, description = "The space", body = Space), Problem))]
async fn show_space(at: InSpace) -> Json<Space> {
    Json(at.space.into())
}

/// Rename a space
///
/// It takes an admin.
#[utoipa::path(patch, path = "/spaces/{space}", tag = "spaces", params(SpaceParameter), request_body = Naming,
    responses((status = OK, description = "The space as it is now", body = Space), Problem, Conflict))]
async fn rename_space(
    State(app): State<Arc<App>>,
    at: InSpace,
    Body(naming): Body<Naming>,
) -> Result<Json<Space>> {
    let name = parse_name(&naming.name)?;
    let space = app.rename_space(&at.caller, at.space.id, &name).await?;
    Ok(Json(space.into()))
}

/// Delete a space
///
/// It takes an admin. Its projects are deleted with it, and their nodes are disconnected.
#[utoipa::path(delete, path = "/spaces/{space}", tag = "spaces", params(SpaceParameter),
    responses((status = NO_CONTENT, description = "The space is gone"), Problem))]
async fn delete_space(State(app): State<Arc<App>>, at: InSpace) -> Result<StatusCode> {
    app.delete_space(&at.caller, at.space.id).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub(super) fn parse_name(text: &str) -> Result<Name> {
    text.parse()
        .map_err(|error| Problem::invalid("name", error))
}

impl FromRequestParts<Arc<App>> for InSpace {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self> {
        let Authenticated(caller) = Authenticated::from_request_parts(parts, app).await?;
        let path = PathValues::from_request_parts(parts, app).await?;
        let space = app.find_space(&caller, path.text("space")).await?;
        Ok(Self { caller, space })
    }
}

impl From<strop_store::Space> for Space {
    fn from(space: strop_store::Space) -> Self {
        Self {
            id: space.id.to_string(),
            name: space.name.to_string(),
            created_at: space.created_at.into(),
        }
    }
}
