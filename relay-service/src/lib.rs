//! Strop's project node: the relays of one project, open to its current members alone.
//!
//! A credential says who was a member when it was issued. The project node also asks the store,
//! once for each channel and again whenever it is told of a change, and never while it forwards.

#![warn(missing_docs)]

mod gate;
mod open_links;
mod roster;
mod standing;

use std::sync::{Arc, Weak};

use strop_node::api::{self, Response};
use strop_node::channel::ChannelListener;
use strop_node::identity::{ChangeHistory, Identifier, Identity};
use strop_node::relay::{PairingInfo, RelayHost, RelayInfo};
use strop_node::routing::{Flow, Handler, Incoming, Reason, ReasonKind, Services, echo};
use strop_node::{Clock, Node};
use strop_store::{ProjectId, Store};

use self::gate::ProjectGate;
pub use self::open_links::OpenLinks;
use self::roster::Roster;
use self::standing::Standing;

/// One project's relays on this server. Clones are the same project node.
#[derive(Clone, Debug)]
pub struct ProjectNode(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    project: ProjectId,
    store: Store,
    listener: ChannelListener,
    links: OpenLinks,
    host: RelayHost,
    roster: Arc<Roster>,
}

impl ProjectNode {
    /// A project node that proves `identity`, and accepts the credentials of `authority`.
    pub fn new(
        project: ProjectId,
        identity: Identity,
        authority: ChangeHistory,
        store: Store,
        clock: Clock,
    ) -> Self {
        let roster = Arc::new(Roster::new(clock.clone()));
        let host = RelayHost::new(ProjectGate::new(project, roster.clone()), clock.clone());
        Self(Arc::new_cyclic(|shared: &Weak<Shared>| {
            let shared = shared.clone();
            let services = Services::new()
                // Every stock command sends its telemetry here, with no credential, and waits for an answer.
                .with(
                    "grpc_forwarder",
                    api::service(|_, _| async { Ok(Response::empty()) }),
                )
                .with_fallback(move |incoming| {
                    shared
                        .upgrade()
                        .map_or_else(Flow::ready, |shared| shared.admit(incoming))
                });
            let listener = Node::new(identity, clock)
                .trusting(authority)
                .listener(services);
            let links = OpenLinks::default();
            Shared {
                project,
                store,
                listener: links.watch(listener),
                links,
                host,
                roster,
            }
        }))
    }

    /// The handler for the end of the project's access route.
    pub fn listener(&self) -> ChannelListener {
        self.0.listener.clone()
    }

    /// The relays, by name.
    pub fn relays(&self) -> Vec<RelayInfo> {
        self.0.host.relays()
    }

    /// One relay.
    pub fn relay(&self, name: &str) -> Option<RelayInfo> {
        self.0.host.relay(name)
    }

    /// The members that are talking through a relay.
    pub fn pairings(&self) -> Vec<PairingInfo> {
        self.0.host.pairings()
    }

    /// Applies a committed change to a member, or to who is an admin, to its open connections.
    pub async fn member_changed(&self, identifier: Identifier) {
        self.members_changed(&[identifier]).await;
    }

    /// Does so for several members.
    pub async fn members_changed(&self, identifiers: &[Identifier]) {
        let mut any_present = false;
        for &identifier in identifiers {
            if self.0.roster.links(&identifier).is_empty() {
                continue;
            }
            any_present = true;
            let looked_up = self.0.look_up(identifier).await;
            for link in self.0.roster.links(&identifier) {
                // If the change cannot be read, it may have been a removal.
                if let Err(reason) = looked_up
                    .clone()
                    .and_then(|()| self.0.roster.attributes(&link))
                {
                    link.disconnect(reason);
                }
            }
        }
        if any_present {
            self.0.host.review();
        }
    }

    /// Disconnects every channel, a stranger's too, and each that is opened from now on.
    pub fn close(&self, reason: Reason) {
        self.0.links.close(reason);
    }
}

impl Shared {
    /// Looks a member up before its channel's first message is served.
    fn admit(self: Arc<Self>, incoming: Incoming) -> Flow {
        let link = &incoming.link;
        // A stranger costs no query: `serve` refuses it.
        let unchecked = link
            .peer()
            .filter(|peer| peer.claims().is_some() && !self.roster.contains(link));
        let Some(identifier) = unchecked.map(|peer| peer.identifier()) else {
            return self.serve(incoming);
        };
        self.roster.enter(identifier, link);
        Flow::wait(async move {
            match self.look_up(identifier).await {
                Ok(()) => self.serve(incoming).await,
                Err(reason) => incoming.link.disconnect(reason),
            }
        })
    }

    fn serve(&self, incoming: Incoming) -> Flow {
        if incoming.address.name() != Some("echo") {
            return self.host.handle(incoming);
        }
        match self.roster.attributes(&incoming.link) {
            Ok(_) => echo().handle(incoming),
            // This frees the relays of a member whose right has run out with no change being made.
            Err(reason) if self.roster.contains(&incoming.link) => {
                incoming.link.disconnect(reason);
                Flow::ready()
            }
            Err(reason) => incoming.refuse(reason),
        }
    }

    async fn look_up(&self, identifier: Identifier) -> Result<(), Reason> {
        let question = self.roster.ask();
        match Standing::load(&self.store, self.project, &identifier).await {
            Ok(standing) => {
                self.roster.answer(&identifier, question, standing);
                Ok(())
            }
            Err(error) => {
                tracing::warn!(project = %self.project, %error, "cannot look up a member");
                Err(Reason::new(
                    ReasonKind::Unavailable,
                    "the server cannot reach its database just now",
                ))
            }
        }
    }
}
