//! Making an inlet's channel to the node behind its relay.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;

use super::Member;
use super::supervisor::{self, Connect};
use crate::channel::ChannelOptions;
use crate::identity::Identifier;
use crate::routing::{Link, OwnedLink, Reason, ReasonKind};
use crate::streams::{Association, Connector, Session};
use crate::task::Task;
use crate::{Error, Guard};

/// The relay may lead to a connection that is dead. After this long, it is asked again beside the first try.
const ASK_AGAIN_AFTER: Duration = Duration::from_millis(1500);

/// Reaches the node that the relay leads to, or only the `expected` one.
#[derive(Clone)]
pub(super) struct OutletLink {
    pub(super) member: Member,
    pub(super) via: String,
    pub(super) guard: Guard,
    pub(super) connector: Arc<Connector>,
    pub(super) expected: Option<Identifier>,
}

impl OutletLink {
    async fn open_channel(&self) -> Result<OwnedLink, Error> {
        let options = || {
            self.expected
                .map_or_else(ChannelOptions::default, ChannelOptions::expecting)
        };
        let mut handshakes = FuturesUnordered::new();
        let mut project = self.member.connect_to_project().await?;
        loop {
            handshakes.push(self.member.open_via(project, &self.via, options()));
            // Each try has its own connection, since a shared relay always sends one connection to the same owner.
            let next = async {
                tokio::time::sleep(ASK_AGAIN_AFTER).await;
                self.member.connect_to_project().await
            };
            project = tokio::select! {
                Some(outcome) = handshakes.next() => return outcome,
                Ok(project) = next => project,
            };
        }
    }

    fn check(&self, channel: &Link) -> Result<(), Error> {
        if self.guard.admits(channel) {
            return Ok(());
        }
        let message = format!(
            "the node behind the relay is refused: {}",
            self.guard.explain(channel)
        );
        // The outlet's credential may be from a newer key of the authority than this node has seen.
        let Some(peer) = channel.peer().filter(|peer| peer.claims().is_some()) else {
            return Err(Error::Refused(Reason::new(ReasonKind::Credential, message)));
        };
        let reason = Reason::new(ReasonKind::Forbidden, message);
        self.connector.end(peer.identifier(), &reason);
        Err(Error::Refused(reason))
    }
}

impl Connect for OutletLink {
    const DIALS_IN_DOUBT: bool = true;

    async fn dial(&self) -> Result<OwnedLink, Error> {
        let channel = self.open_channel().await?;
        self.check(&channel)?;
        Ok(channel)
    }

    async fn activate(&self, link: &Link) -> Result<(), Error> {
        self.connector.greet(link).await
    }

    fn is_busy(&self, link: &Link) -> bool {
        match Session::of(link) {
            Some(session) => session.association().has_streams(),
            None => !link.is_unused(),
        }
    }

    fn has_stopped(&self) -> bool {
        self.connector.has_stopped()
    }
}

/// The link for new clients. Where several nodes share the relay, it may come to lead to another than
/// before, and the streams with the earlier one then get a link of their own.
pub(super) struct MainLink {
    link: OutletLink,
    earlier: Mutex<HashMap<Identifier, Task>>,
}

impl MainLink {
    pub(super) fn new(link: OutletLink) -> Self {
        Self {
            link,
            earlier: Mutex::default(),
        }
    }

    fn keep_until_empty(&self, association: Arc<Association>) -> Task {
        let link = OutletLink {
            expected: Some(association.peer()),
            ..self.link.clone()
        };
        Task::spawn(async move {
            let member = link.member.clone();
            let name = format!("the earlier outlet behind '{}'", link.via);
            let _supervisor = association
                .has_streams()
                .then(|| supervisor::spawn(&member, name, Arc::default(), link));
            association.emptied().await;
            association.close_session();
        })
    }
}

impl Connect for MainLink {
    const DIALS_IN_DOUBT: bool = true;

    async fn dial(&self) -> Result<OwnedLink, Error> {
        self.link.dial().await
    }

    async fn activate(&self, link: &Link) -> Result<(), Error> {
        let peer = link.peer().ok_or(Error::Closed)?.identifier();
        self.earlier
            .lock()
            .retain(|other, task| *other != peer && !task.is_finished());
        self.link.activate(link).await?;
        let mut earlier = self.earlier.lock();
        for association in self.link.connector.associations() {
            if association.peer() != peer {
                earlier
                    .entry(association.peer())
                    .or_insert_with(|| self.keep_until_empty(association));
            }
        }
        Ok(())
    }

    fn is_busy(&self, link: &Link) -> bool {
        self.link.is_busy(link)
    }

    fn has_stopped(&self) -> bool {
        self.link.has_stopped()
    }
}
