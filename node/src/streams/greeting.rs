//! Starting a session: the inlet names its association, and the outlet says what it knows of it.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use minicbor::{Decode, Encode};
use parking_lot::Mutex;

use super::association::Association;
use super::endpoint::Endpoint;
use super::frame::StreamId;
use super::session::Session;
use super::state::Side;
use crate::error::within;
use crate::identity::Identifier;
use crate::routing::{Flow, Incoming, Link, Port, Reason, ReasonKind};
use crate::{Error, cbor, relay};

const ADDRESS: &str = "strop_hello";
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Encode, Decode)]
pub(crate) struct Hello {
    #[n(0)]
    association: u64,
    #[n(1)]
    resume_timeout_ms: u64,
    /// Where the inlet listens. By it, the outlet recognises an inlet that was restarted.
    #[n(2)]
    inlet: Option<SocketAddr>,
}

#[derive(Debug, Encode, Decode)]
pub(crate) struct Welcome {
    #[n(0)]
    resume_timeout_ms: u64,
    /// The highest stream that the outlet has opened, if it knew the association.
    #[n(1)]
    last_opened: Option<StreamId>,
}

/// The associations that one inlet or relay has. Each lives for as long as its session or a stream does.
#[derive(Debug)]
struct Associations<Key> {
    endpoint: Arc<Endpoint>,
    relay: String,
    /// `None` once the inlet or the relay has stopped.
    table: Mutex<Option<HashMap<Key, Weak<Association>>>>,
}

impl<Key: Hash + Eq> Associations<Key> {
    fn new(endpoint: Arc<Endpoint>, relay: &str) -> Self {
        Self {
            endpoint,
            relay: relay.into(),
            table: Mutex::new(Some(HashMap::new())),
        }
    }

    /// Also says whether the association was there before.
    fn get_or_add(
        &self,
        key: Key,
        side: Side,
        peer: Identifier,
    ) -> Option<(Arc<Association>, bool)> {
        let mut table = self.table.lock();
        let table = table.as_mut()?;
        if let Some(known) = table.get(&key).and_then(Weak::upgrade) {
            return Some((known, true));
        }
        let association = Association::new(self.endpoint.clone(), side, peer, &self.relay);
        enter(table, key, &association);
        Some((association, false))
    }

    fn all(&self) -> Vec<Arc<Association>> {
        let table = self.table.lock();
        let entries = table.iter().flat_map(HashMap::values);
        entries.filter_map(Weak::upgrade).collect()
    }

    fn stop(&self, message: &str) {
        let table = self.table.lock().take().unwrap_or_default();
        for association in table.values().filter_map(Weak::upgrade) {
            association.end(&Reason::new(ReasonKind::Other, message));
        }
    }

    fn own_timeout_ms(&self) -> u64 {
        let timeout = self.endpoint.settings.resume_timeout;
        u64::try_from(timeout.as_millis()).unwrap_or(u64::MAX)
    }

    fn agreed_timeout(&self, peers_ms: u64) -> Duration {
        Duration::from_millis(peers_ms.min(self.own_timeout_ms()))
    }
}

/// Returns the association that it replaces. Entries that have ended go when the table would grow.
fn enter<Key: Hash + Eq>(
    table: &mut HashMap<Key, Weak<Association>>,
    key: Key,
    association: &Arc<Association>,
) -> Option<Arc<Association>> {
    if table.len() == table.capacity() {
        table.retain(|_, association| association.strong_count() > 0);
    }
    table.insert(key, Arc::downgrade(association))?.upgrade()
}

/// The inlet's side. It has an association with each node that has answered behind its relay.
#[derive(Debug)]
pub(crate) struct Connector {
    associations: Associations<Identifier>,
    inlet: SocketAddr,
}

impl Connector {
    pub(crate) fn new(endpoint: Arc<Endpoint>, relay: &str, inlet: SocketAddr) -> Self {
        Self {
            associations: Associations::new(endpoint, relay),
            inlet,
        }
    }

    pub(crate) fn associations(&self) -> Vec<Arc<Association>> {
        self.associations.all()
    }

    /// Resets the streams with `peer`.
    pub(crate) fn end(&self, peer: Identifier, reason: &Reason) {
        let mut associations = self.associations();
        associations.retain(|association| association.peer() == peer);
        associations
            .iter()
            .for_each(|association| association.end(reason));
    }

    /// Resets every stream, and starts no further session.
    pub(crate) fn stop(&self) {
        self.associations.stop("the inlet has stopped");
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.associations.table.lock().is_none()
    }

    /// Starts a session on `channel`, if its peer knows streams, and moves that peer's streams there.
    pub(crate) async fn greet(&self, channel: &Link) -> Result<(), Error> {
        let peer = channel.peer().ok_or(Error::Closed)?;
        let identifier = peer.identifier();
        let greeted = match peer.knows_streams() {
            true => self.exchange(channel, identifier).await,
            false => Ok(false),
        };
        if !greeted? {
            let message = "the outlet's node was replaced by one that cannot resume connections";
            self.end(identifier, &Reason::new(ReasonKind::NotFound, message));
        }
        Ok(())
    }

    /// `false` if the peer serves its outlets without a member's relay, and so has no sessions.
    async fn exchange(&self, channel: &Link, peer: Identifier) -> Result<bool, Error> {
        let (association, _) = self
            .associations
            .get_or_add(peer, Side::Inlet, peer)
            .ok_or(Error::Closed)?;
        let hello = Hello {
            association: association.id(),
            inlet: Some(self.inlet),
            resume_timeout_ms: self.associations.own_timeout_ms(),
        };
        // The session is bound first, since the outlet's first frames follow right behind its answer.
        let session = Session::start(channel, association.clone());
        let mut port = Port::open(channel);
        let asked_at = Instant::now();
        let answer = within(ANSWER_TIMEOUT, "the greeting of the outlet's node", async {
            port.send([ADDRESS], cbor::to_vec(&hello)).await?;
            port.receive().await
        });
        let answer = match answer.await {
            Err(Error::Refused(reason)) if reason.kind() == ReasonKind::NotFound => {
                session.unbind();
                return Ok(false);
            }
            answer => answer?,
        };
        let welcome: Welcome =
            minicbor::decode(&answer.payload).map_err(|_| Error::Malformed("greeting"))?;
        session.guess_round_trip(asked_at.elapsed());
        let timeout = self.associations.agreed_timeout(welcome.resume_timeout_ms);
        association.adopt(&session, timeout, welcome.last_opened);
        Ok(true)
    }
}

/// The outlets' side, for the inlets that come through one relay.
#[derive(Debug)]
pub(crate) struct Acceptor {
    associations: Associations<(Identifier, u64)>,
    /// The newest association of each inlet.
    by_inlet: Mutex<HashMap<(Identifier, SocketAddr), Weak<Association>>>,
}

impl Acceptor {
    pub(crate) fn new(endpoint: Arc<Endpoint>, relay: &str) -> Arc<Self> {
        Arc::new(Self {
            associations: Associations::new(endpoint, relay),
            by_inlet: Mutex::default(),
        })
    }

    /// Resets every stream, and starts no further session.
    pub(crate) fn stop(&self) {
        self.associations.stop("the outlet has stopped");
    }

    /// Lets the peer of a new end-to-end channel start a session on it.
    pub(crate) fn offer(self: &Arc<Self>, channel: &Link) {
        if channel.peer().is_some_and(|peer| peer.knows_streams()) {
            let acceptor = self.clone();
            let answer = move |hello: Incoming| acceptor.answer(&hello);
            channel.bind(ADDRESS.into(), Arc::new(answer));
        }
    }

    /// The streams of an inlet that was restarted will never resume, and may hold locks at their target.
    fn end_predecessor(&self, inlet: SocketAddr, association: &Arc<Association>) {
        let earlier = enter(
            &mut self.by_inlet.lock(),
            (association.peer(), inlet),
            association,
        );
        // One that still answers runs on another machine, with a copy of the identity.
        if let Some(earlier) = earlier.filter(|earlier| earlier.is_unreachable()) {
            earlier.end(&Reason::new(
                ReasonKind::NotFound,
                "the inlet was restarted",
            ));
        }
    }

    fn answer(&self, incoming: &Incoming) -> Flow {
        let channel = &incoming.link;
        channel.unbind(&incoming.address);
        let hello = minicbor::decode::<Hello>(&incoming.payload);
        let (Ok(hello), Some(peer)) = (hello, channel.peer()) else {
            return incoming.refuse(Reason::new(ReasonKind::Other, "the greeting is malformed"));
        };
        let key = (peer.identifier(), hello.association);
        let Some((association, was_known)) = self.associations.get_or_add(key, Side::Outlet, key.0)
        else {
            return incoming.refuse(Reason::new(
                ReasonKind::Unavailable,
                "the outlet is stopping",
            ));
        };
        if let Some(inlet) = hello.inlet.filter(|_| !was_known) {
            self.end_predecessor(inlet, &association);
        }
        let timeout = self.associations.agreed_timeout(hello.resume_timeout_ms);
        let session = Session::start(channel, association.clone());
        let last_opened = association.adopt(&session, timeout, None);
        if !timeout.is_zero() {
            relay::declare_resumable(channel);
        }
        incoming.reply(cbor::to_vec(&Welcome {
            resume_timeout_ms: self.associations.own_timeout_ms(),
            last_opened: was_known.then_some(last_opened),
        }))
    }
}
