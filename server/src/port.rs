//! The one TCP port: the route of a handshake's first message picks the listener.
//!
//! | Route | Listener |
//! |---|---|
//! | `api` | the controller |
//! | `strop_mesh`, server id | the mesh, for other servers |
//! | `strop_path`, server id | the joiner of dedicated paths at that server |
//! | project id, `api` | the project's node |
//! | project id, `authority`, `api` | the project's authority |

use std::sync::Arc;

use strop_authority::Error;
use strop_node::lane;
use strop_node::relay::PathJoiner;
use strop_node::routing::{Flow, Handler, Incoming, Reason, ReasonKind, Services};
use strop_relay::Mesh;
use strop_store::{ProjectId, ServerId, ServerRole};

use crate::access_routes::{AUTHORITY, LISTENER};
use crate::app::App;
use crate::hosting::HostedProject;
use crate::{controller, subjects};

const PATHS: &str = "strop_path";

/// The joiner of dedicated paths for the server `own`.
pub(crate) fn path_joiner(own: ServerId) -> PathJoiner {
    PathJoiner::new([PATHS, &own.to_string()])
}

pub(crate) async fn services(app: Arc<App>) -> Result<Services, Error> {
    let port = Arc::new(Port {
        controller: Box::new(controller::listener(&app).await?),
        app: app.clone(),
    });
    let for_clients = || {
        let (port, joining) = (port.clone(), port.clone());
        Services::new()
            .with(PATHS, move |incoming| joining.join_path(incoming))
            .with_fallback(move |incoming| port.clone().dispatch(incoming))
    };
    let Some(mesh) = &app.cluster.mesh else {
        return Ok(for_clients());
    };
    let adopting = app.clone();
    let servers = mesh.listener(for_clients(), subjects::for_servers(&app), move |lane| {
        if adopting.cluster.is_draining() {
            return Err(Reason::new(
                ReasonKind::Unavailable,
                "this server is stopping",
            ));
        }
        adopting.cluster.clients.add(lane);
        Ok(())
    });
    Ok(
        for_clients().with(Mesh::ADDRESS, move |incoming: Incoming| {
            // Other servers stay to the end of a drain, so it must not wait for them.
            app.cluster.clients.remove(&incoming.link);
            servers.handle(incoming)
        }),
    )
}

struct Port {
    app: Arc<App>,
    controller: Box<dyn Handler>,
}

#[derive(Clone, Copy)]
enum Target {
    Controller,
    Node(ProjectId),
    Authority(ProjectId),
}

impl Port {
    fn dispatch(self: Arc<Self>, incoming: Incoming) -> Flow {
        let Some(target) = Target::of(&incoming) else {
            return Flow::ready();
        };
        // A client is passed on once at most.
        let passes_on = !incoming.link.is_lane() && !self.app.cluster.has_role(target.role());
        let Some(mesh) = self.app.cluster.mesh.clone().filter(|_| passes_on) else {
            return self.serve(target, incoming);
        };
        Flow::wait(async move {
            match mesh.lane_to(target.role(), &incoming.link).await {
                Some(lane) => lane::splice(incoming, &lane).await,
                None => self.serve(target, incoming).await,
            }
        })
    }

    /// A load balancer sends each half of a dedicated path to any server, which passes it on.
    fn join_path(&self, incoming: Incoming) -> Flow {
        let named = incoming
            .onward
            .first()
            .and_then(|hop| hop.name()?.parse::<ServerId>().ok());
        let is_own = named == Some(self.app.store.server_id());
        match (named, &self.app.site.paths, self.app.cluster.mesh.clone()) {
            (_, Some(joiner), _) if is_own => joiner.handle(incoming),
            (Some(server), _, Some(mesh)) if !incoming.link.is_lane() => Flow::wait(async move {
                match mesh.lane_to_server(server, &incoming.link).await {
                    Some(lane) => lane::splice(incoming, &lane).await,
                    None => incoming.link.close(),
                }
            }),
            _ => {
                incoming.link.close();
                Flow::ready()
            }
        }
    }

    fn serve(&self, target: Target, incoming: Incoming) -> Flow {
        let (project, listener): (_, fn(&HostedProject) -> &dyn Handler) = match target {
            Target::Controller => return self.controller.handle(incoming),
            Target::Node(project) => (project, |hosted| &*hosted.node_listener),
            Target::Authority(project) => (project, |hosted| &*hosted.authority_listener),
        };
        if let Some(hosted) = self.app.hosting.loaded(project) {
            return listener(&hosted).handle(incoming);
        }
        // The connection waits for this, so each can have only one lookup under way.
        let app = self.app.clone();
        Flow::wait(async move {
            match app.hosted(project).await {
                Ok(hosted) => listener(&hosted).handle(incoming).await,
                Err(Error::NotFound(_)) => {}
                // No channel exists yet through which to say why. A close makes a node retry at once.
                Err(error) => {
                    tracing::debug!(%project, %error, "cannot load a project");
                    incoming.link.close();
                }
            }
        })
    }
}

impl Target {
    fn of(incoming: &Incoming) -> Option<Self> {
        // The stock client takes the newline at the end of a ticket's file for part of the last hop.
        let mut hops = std::iter::once(&incoming.address)
            .chain(incoming.onward.iter())
            .map(|hop| hop.name().unwrap_or_default().trim_end());
        match [hops.next(), hops.next(), hops.next(), hops.next()] {
            [Some(LISTENER), None, ..] => Some(Self::Controller),
            [Some(project), Some(LISTENER), None, _] => project.parse().ok().map(Self::Node),
            [Some(project), Some(AUTHORITY), Some(LISTENER), None] => {
                project.parse().ok().map(Self::Authority)
            }
            _ => None,
        }
    }

    fn role(self) -> ServerRole {
        match self {
            Self::Controller => ServerRole::Api,
            Self::Node(_) => ServerRole::Relay,
            Self::Authority(_) => ServerRole::Authority,
        }
    }
}
