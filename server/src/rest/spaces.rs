use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::extract::{Authenticated, PathValues};
use super::list::{List, PageQuery};
use super::problem::{Problem, Result};
use super::values::Time;
use crate::app::App;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_spaces))
        .routes(routes!(show_space))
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

/// Show a space
#[utoipa::path(get, path = "/spaces/{space}", tag = "spaces",
    params(("space" = String, Path, description = "The space's id or name", example = "default")),
    responses((status = OK, description = "The space", body = Space), Problem))]
async fn show_space(
    State(app): State<Arc<App>>,
    Authenticated(caller): Authenticated,
    path: PathValues,
) -> Result<Json<Space>> {
    Ok(Json(
        app.find_space(&caller, path.text("space")).await?.into(),
    ))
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
