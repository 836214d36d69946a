//! The one TCP port: the route of a handshake's first message picks the listener.
//!
//! | Route | Listener |
//! |---|---|
//! | `api` | the controller |
//! | project id, `api` | the project's node |
//! | project id, `authority`, `api` | the project's authority |

use std::sync::Arc;

use strop_authority::Error;
use strop_node::multiaddr::{AccessRoute, HostPort};
use strop_node::routing::{Address, Flow, Incoming, Reason, ReasonKind, Services};
use strop_store::ProjectId;

use crate::app::App;
use crate::controller;
use crate::hosting::HostedProject;

const LISTENER: &str = "api";
const AUTHORITY: &str = "authority";

pub(crate) async fn services(app: Arc<App>) -> Result<Services, Error> {
    Ok(Services::new()
        .with(LISTENER, controller::listener(&app).await?)
        .with_fallback(move |incoming| dispatch(&app, incoming)))
}

pub(crate) fn controller_route(address: &HostPort) -> AccessRoute {
    route(address, &[LISTENER])
}

pub(crate) fn project_route(address: &HostPort, project: ProjectId) -> AccessRoute {
    route(address, &[&project.to_string(), LISTENER])
}

pub(crate) fn authority_route(address: &HostPort, project: ProjectId) -> AccessRoute {
    route(address, &[&project.to_string(), AUTHORITY, LISTENER])
}

fn route(address: &HostPort, hops: &[&str]) -> AccessRoute {
    AccessRoute::new(address.clone(), hops.iter().copied())
        .expect("a checked host, a UUID and fixed words make a route")
}

#[derive(Clone, Copy)]
enum Target {
    Node,
    Authority,
}

fn dispatch(app: &Arc<App>, incoming: Incoming) -> Flow {
    let Some((project, target)) = destination(&incoming) else {
        return incoming.refuse(Reason::new(
            ReasonKind::NotFound,
            "this server has nothing at that route",
        ));
    };
    if let Some(hosted) = app.hosting.loaded(project) {
        return deliver(&hosted, target, incoming);
    }
    // The connection waits for this, so each can have only one lookup under way.
    let app = app.clone();
    Flow::wait(async move {
        let flow = match app.hosted(project).await {
            Ok(hosted) => deliver(&hosted, target, incoming),
            Err(Error::NotFound(_)) => incoming.refuse(Reason::new(
                ReasonKind::NotFound,
                "this server has no such project",
            )),
            Err(error) => {
                tracing::error!(%project, %error, "cannot load a project");
                incoming.refuse(Reason::new(
                    ReasonKind::Unavailable,
                    "the server cannot load the project now",
                ))
            }
        };
        flow.await;
    })
}

fn destination(incoming: &Incoming) -> Option<(ProjectId, Target)> {
    let project = incoming.address.name()?.parse().ok()?;
    // The stock client takes the newline at the end of a ticket's file for part of the last hop.
    let mut hops = incoming
        .onward
        .iter()
        .map(|hop| Address::name(hop).map(str::trim_end));
    match (hops.next(), hops.next(), hops.next()) {
        (Some(Some(LISTENER)), None, _) => Some((project, Target::Node)),
        (Some(Some(AUTHORITY)), Some(Some(LISTENER)), None) => Some((project, Target::Authority)),
        _ => None,
    }
}

fn deliver(hosted: &HostedProject, target: Target, incoming: Incoming) -> Flow {
    match target {
        Target::Node => hosted.node_listener.handle(incoming),
        Target::Authority => hosted.authority_listener.handle(incoming),
    }
}
