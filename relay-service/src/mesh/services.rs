//! What a server offers the others.

use std::sync::Arc;

use minicbor::{Decode, Encode};
use strop_node::api::{self, Request, Response};
use strop_node::lane::Offer;
use strop_node::routing::{
    Address, Flow, Handler, Incoming, Link, Reason, ReasonKind, Services, echo,
};

use super::{Mesh, Shared};

/// Takes a lane to a relay that is registered here.
pub(super) const VISIT: &str = "visit";
/// Takes a lane that stands for a client's connection to the port.
pub(super) const PORT: &str = "port";
/// Answers questions about a project.
pub(super) const SURVEY: &str = "survey";

#[derive(Encode, Decode)]
pub(super) struct Visit {
    #[n(0)]
    pub(super) project: String,
    #[n(1)]
    pub(super) relay: String,
    #[n(2)]
    pub(super) registration: Address,
}

impl Mesh {
    /// The handler for [`ADDRESS`](Self::ADDRESS).
    ///
    /// A client that another server passes on reaches `port`, if `adopt` accepts its lane. The
    /// servers themselves can [ask](Self::ask_others) `services`.
    pub fn listener<Adopt>(
        &self,
        port: Services,
        services: Services,
        adopt: Adopt,
    ) -> impl Handler + use<Adopt>
    where
        Adopt: Fn(&Link) -> Result<(), Reason> + Send + Sync + 'static,
    {
        let (visited, surveyed) = (self.0.clone(), self.0.clone());
        let services = services
            .with("echo", echo())
            .with(VISIT, lanes(move |incoming| visited.accept_visit(incoming)))
            .with(
                PORT,
                lanes(move |incoming| Offer::read::<()>(incoming)?.0.accept(port.clone(), &adopt)),
            )
            .with(
                SURVEY,
                api::service(move |_, request: Request| {
                    std::future::ready(
                        request
                            .body()
                            .map(|question| Response::new(&surveyed.answer(&question))),
                    )
                }),
            );

        let cluster = self.0.node.identifier();
        // This runs before the channel's first message, so an outsider reaches no service.
        let channels = self.0.node.listener(services).on_open(move |channel| {
            if channel
                .peer()
                .is_none_or(|peer| peer.identifier() != cluster)
            {
                channel.disconnect(Reason::new(
                    ReasonKind::Forbidden,
                    "only this cluster's servers may join its mesh",
                ));
            } else {
                channel.vouch();
            }
        });
        let own = Address::from(self.0.store.server_id().to_string());
        move |incoming: Incoming| {
            if incoming.onward.first() == Some(&own) {
                channels.handle(incoming)
            } else {
                incoming.link.close();
                Flow::ready()
            }
        }
    }
}

impl Shared {
    fn accept_visit(self: &Arc<Self>, incoming: &Incoming) -> Result<(), Reason> {
        let (offer, visit) = Offer::read::<Visit>(incoming)?;
        let project = self
            .project(&visit.project)
            .ok_or_else(|| unavailable("this server has no relay of that project"))?;
        offer.accept(Services::new(), |lane| {
            project
                .host
                .admit_lane(lane, &visit.relay, &visit.registration)
        })
    }
}

/// Never makes the channel's reader wait, since every lane on it would wait too.
fn lanes(accept: impl Fn(&Incoming) -> Result<(), Reason> + Send + Sync + 'static) -> impl Handler {
    move |incoming: Incoming| {
        if let Err(reason) = accept(&incoming) {
            drop(incoming.refuse(reason));
        }
        Flow::ready()
    }
}

pub(super) fn unavailable(message: &str) -> Reason {
    Reason::new(ReasonKind::Unavailable, message)
}
