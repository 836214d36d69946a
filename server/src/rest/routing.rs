//! The API's resources, from which both the router and the OpenAPI document are made.

use std::sync::Arc;

use axum::Router;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

use crate::app::App;

/// Makes the handlers of one path, with their description.
type Resource = fn() -> UtoipaMethodRouter<Arc<App>>;

/// The whole description takes 8 MB while it is built, which a process would not give back. So the
/// router drops each part of it before the next is made.
#[derive(Default)]
pub(super) struct Routes(Vec<Resource>);

impl Routes {
    pub(super) fn new() -> Self {
        Self::default()
    }

    pub(super) fn routes(mut self, resource: Resource) -> Self {
        self.0.push(resource);
        self
    }

    pub(super) fn merge(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    pub(super) fn into_router(self) -> Router<Arc<App>> {
        self.0.into_iter().fold(Router::new(), |router, resource| {
            router.merge(OpenApiRouter::new().routes(resource()))
        })
    }

    pub(super) fn describe(self, start: OpenApi) -> OpenApiRouter<Arc<App>> {
        let start = OpenApiRouter::with_openapi(start);
        (self.0.into_iter()).fold(start, |all, resource| all.routes(resource()))
    }
}
