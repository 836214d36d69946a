//! Letting members in, and cutting them off when their right ends.

use std::sync::{Arc, Weak};
use std::time::Duration;

use strop_node::identity::Identifier;
use strop_node::routing::{Flow, Handler, Incoming, Link, Reason, ReasonKind};
use strop_store::{Attempt, Cause};
use tokio::time::Instant;

use crate::standing::Standing;
use crate::{Denial, Shared};

/// The wall clock is looked at this often, since it can jump where a timer would not.
const TICK: Duration = Duration::from_millis(250);
/// After a crash, the last-seen time of a member that was online is at most this much too early.
const SIGHTING_EVERY: Duration = Duration::from_secs(15 * 60);

impl Shared {
    /// Looks a member up before its channel's first message is served.
    pub(crate) fn admit(self: Arc<Self>, incoming: Incoming) -> Flow {
        let link = &incoming.link;
        // A stranger costs no query: `serve` refuses it.
        let Some(peer) = link.peer().filter(|peer| peer.claims().is_some()) else {
            return self.serve(incoming);
        };
        let identifier = peer.identifier();
        let is_new = !self.gate.roster.contains(link);
        if is_new {
            self.enter(identifier, link);
        } else if self.gate.policies.current().is_some() {
            return self.serve(incoming);
        }
        Flow::wait(async move {
            let gate = &self.gate;
            let read = async {
                gate.policies.ensure(&gate.store, gate.project).await?;
                self.look_up(identifier).await
            };
            match read.await {
                Ok(()) => match is_new.then(|| self.excess(&identifier)).flatten() {
                    None => self.serve(incoming).await,
                    Some((limit, message)) => {
                        incoming.link.limits().tally().refuse(limit);
                        let reason = Reason::new(ReasonKind::Limit, message);
                        self.cut(&incoming.link, Denial::new(Cause::Limit, reason));
                    }
                },
                Err(error) => {
                    tracing::debug!(project = %gate.project, %error, "cannot look up a member");
                    self.cut(&incoming.link, Denial::unavailable());
                }
            }
        })
    }

    /// The limit that a member's newest channel is over, with words for the node.
    fn excess(&self, member: &Identifier) -> Option<(&'static str, String)> {
        let (roster, most) = (&self.gate.roster, self.connections_per_member);
        if roster.link_count_of(member) > most {
            let message = format!("a member may have {most} connections, and this one has");
            return Some(("connections_per_member", message));
        }
        let quota = self.gate.policies.current()?.max_connections;
        (roster.link_count() > quota).then(|| {
            let message = format!("the project has reached its quota of {quota} connections");
            ("project_connections", message)
        })
    }

    pub(crate) async fn look_up(&self, identifier: Identifier) -> strop_store::Result<()> {
        let gate = &self.gate;
        let question = gate.roster.ask();
        let standing = Standing::load(&gate.store, gate.project, &identifier).await?;
        gate.roster.answer(&identifier, question, standing);
        Ok(())
    }

    /// Cuts those of a member's links that its standing no longer supports.
    pub(crate) fn enforce(&self, identifier: &Identifier) {
        for link in self.gate.roster.links(identifier) {
            if let Err(denial) = self.gate.roster.judge(&link) {
                self.cut(&link, denial);
            }
        }
    }

    /// Whether a member in good standing has a channel here that shows life.
    pub(crate) fn is_online(&self, identifier: &Identifier) -> bool {
        let roster = &self.gate.roster;
        roster
            .links(identifier)
            .iter()
            .any(|link| roster.judge(link).is_ok() && !self.silence.lock().is_silent(link))
    }

    /// Frees the relays of silent owners. Other silent links stay, since not every channel has pings.
    fn check_heartbeats(&self) {
        let now = Instant::now();
        if !self.silence.lock().is_due(now) {
            return;
        }
        let links = self.gate.roster.all_links();
        let silent = self.silence.lock().check(links, now);
        for link in silent.into_iter().filter(|link| self.host.is_owner(link)) {
            link.disconnect(Reason::new(
                ReasonKind::Unavailable,
                "this node sent no heartbeat for too long",
            ));
        }
    }

    pub(crate) fn cut(&self, link: &Link, denial: Denial) {
        link.disconnect(self.gate.refuse(link, Attempt::Connect, "", denial));
    }

    fn serve(&self, incoming: Incoming) -> Flow {
        let Some(service) = self.published.find(&incoming.address) else {
            return self.host.handle(incoming);
        };
        let link = &incoming.link;
        match self.gate.roster.judge(link) {
            Ok(_) => service.handle(incoming),
            // This frees the relays of a member whose credential has run out.
            Err(denial) if self.gate.roster.contains(link) => {
                self.cut(link, denial);
                Flow::ready()
            }
            Err(denial) => incoming.refuse(self.gate.refuse(link, Attempt::Connect, "", denial)),
        }
    }

    fn enter(self: &Arc<Self>, identifier: Identifier, link: &Link) {
        if self.gate.roster.enter(identifier, link) {
            tokio::spawn(keep_time(Arc::downgrade(self)));
        }
        self.note_seen(identifier);
        let (shared, closed) = (Arc::downgrade(self), link.clone());
        link.on_close(move || {
            if let Some(shared) = shared.upgrade() {
                shared.note_seen(identifier);
                shared.gate.roster.leave(&identifier, &closed);
            }
        });
    }

    fn note_seen(&self, identifier: Identifier) {
        let gate = &self.gate;
        gate.store
            .note_seen(gate.project, identifier, gate.clock.now());
    }
}

/// Does what is due without any message or change, for as long as anyone is connected.
async fn keep_time(shared: Weak<Shared>) {
    let mut sighted_at = None;
    while let Some(shared) = shared.upgrade() {
        let now = shared.gate.clock.now();
        let Some(expired) = shared.gate.roster.tick(now) else {
            return;
        };
        expired.iter().for_each(|member| shared.enforce(member));
        shared.check_heartbeats();
        if now.since(*sighted_at.get_or_insert(now)) >= SIGHTING_EVERY {
            sighted_at = Some(now);
            for member in shared.gate.roster.identifiers() {
                shared.note_seen(member);
            }
        }
        drop(shared);
        tokio::time::sleep(TICK).await;
    }
}
