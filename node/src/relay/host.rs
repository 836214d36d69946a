use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::directory::{Directory, Registration};
use super::pairing::{Crossing, Pairing, Registry};
use super::{ANY_NAME, PREFIX, PairingInfo, RelayGate, SERVICE, SERVICE_ALIAS, Traffic};
use crate::routing::{Address, Flow, Handler, Incoming, Link, PeerText, Reason, ReasonKind, Route};
use crate::{Clock, Timestamp, bare};

/// The most bytes in a relay's name.
pub const MAX_NAME_BYTES: usize = 400;

/// The serving side of relays. Clones share one directory.
///
/// It answers at the registration services and at each relay's address, so make it the
/// [fallback](crate::routing::Services::with_fallback) of a listener's services.
#[derive(Clone)]
pub struct RelayHost(Arc<Shared>);

/// A registered relay.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RelayInfo {
    /// Its name, without the prefix of its address.
    pub name: String,
    /// The link that registered it.
    pub owner: Link,
    /// When it was registered.
    pub since: Timestamp,
    /// How many links are paired through it.
    pub pairings: usize,
    /// What has passed through this name since it was last unregistered.
    pub traffic: Traffic,
}

struct Shared {
    gate: Box<dyn RelayGate>,
    clock: Clock,
    /// Taken to register and to pair, never to forward.
    directory: Mutex<Directory>,
}

impl RelayHost {
    /// A host with no relays.
    pub fn new(gate: impl RelayGate, clock: Clock) -> Self {
        Self(Arc::new(Shared {
            gate: Box::new(gate),
            clock,
            directory: Mutex::default(),
        }))
    }

    /// The relays, by name.
    pub fn relays(&self) -> Vec<RelayInfo> {
        self.0.directory.lock().relays()
    }

    /// One relay.
    pub fn relay(&self, name: &str) -> Option<RelayInfo> {
        self.0.directory.lock().info(name)
    }

    /// The pairs of links that may route into each other.
    pub fn pairings(&self) -> Vec<PairingInfo> {
        self.0
            .directory
            .lock()
            .each_pairing()
            .map(|pairing| pairing.info())
            .collect()
    }

    /// Asks the gate again about every relay and pairing, and disconnects whom it now refuses.
    pub fn review(&self) {
        let gate = &self.0.gate;
        let mut refused = Vec::new();
        let directory = self.0.directory.lock();
        for (name, owner) in directory.each_owner() {
            refused.extend(
                gate.may_register(owner, name)
                    .err()
                    .map(|reason| (owner.clone(), name.to_owned(), reason)),
            );
        }
        for pairing in directory.each_pairing() {
            for (visitor, name) in &*pairing.visits.lock() {
                refused.extend(
                    gate.may_reach(visitor, name)
                        .err()
                        .map(|reason| (visitor.clone(), name.clone(), reason)),
                );
            }
        }
        drop(directory);
        for (link, name, reason) in refused {
            gate.refused(&link, &name, &reason);
            link.disconnect(reason);
        }
    }

    /// Disconnects every link that has registered the relay `name`.
    pub fn evict(&self, name: &str, reason: &Reason) {
        let owners = self.0.directory.lock().owners(name);
        for owner in owners {
            owner.disconnect(reason.clone());
        }
    }

    fn register(&self, request: &mut Incoming, name: &str) -> Result<Flow, Reason> {
        if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
            return Err(Reason::new(
                ReasonKind::Other,
                format!(
                    "a relay's name is 1 to {MAX_NAME_BYTES} bytes of text, without control characters"
                ),
            ));
        }
        let link = request.link.clone();
        let mut route = request.return_route.clone();
        route.pop_back();

        // The gate is asked under the lock, so that no review can pass between its answer and the entry.
        let mut directory = self.0.directory.lock();
        self.0.gate.may_register(&link, name)?;
        let is_first = !directory.has_owner(&link);
        directory.add(
            name,
            Registration {
                link: link.clone(),
                route,
                since: self.0.clock.now(),
            },
        )?;
        drop(directory);
        if is_first {
            let (host, closed) = (self.0.clone(), link.clone());
            link.on_close(move || host.directory.lock().remove_owner(&closed));
        }

        request.address = super::address(name);
        Ok(request.reply(bare::encode(request.address.as_bytes())))
    }

    fn pair(&self, visitor: &Link, name: &str) -> Result<(Crossing, Route), Reason> {
        let mut directory = self.0.directory.lock();
        self.0.gate.may_reach(visitor, name)?;
        let Some(Registration {
            link: owner, route, ..
        }) = directory.serving(name).cloned()
        else {
            let message = format!(
                "there is no such relay as '{}' in this project; is its outlet running?",
                PeerText(name)
            );
            return Err(Reason::new(ReasonKind::NotFound, message));
        };
        let (pairing, is_new) = directory.pairing(visitor, &owner, name, self.0.clock.now())?;
        drop(directory);

        let crossing = |from: &Link| Crossing {
            from: from.clone(),
            pairing: pairing.clone(),
            registry: self.0.clone(),
        };
        if is_new {
            visitor.bind(owner.address().clone(), Arc::new(crossing(visitor)));
            owner.bind(visitor.address().clone(), Arc::new(crossing(&owner)));
            // Had the visitor closed between the two, its clean-up came too early for the second.
            if visitor.is_closed() {
                owner.unbind(visitor.address());
            }
        }
        Ok((crossing(visitor), route))
    }

    fn refuse(&self, incoming: &Incoming, name: &str, reason: Reason) -> Flow {
        self.0.gate.refused(&incoming.link, name, &reason);
        incoming.refuse(reason)
    }
}

impl Handler for RelayHost {
    fn handle(&self, mut incoming: Incoming) -> Flow {
        let address = incoming.address.clone();
        let service = address.name().unwrap_or_default();
        if let Some(name) = service.strip_prefix(PREFIX) {
            return match self.pair(&incoming.link, name) {
                Ok((crossing, route)) => {
                    route
                        .iter()
                        .rev()
                        .for_each(|hop| incoming.onward.push_front(hop.clone()));
                    crossing.handle(incoming)
                }
                Err(reason) => self.refuse(&incoming, name, reason),
            };
        }
        if ![SERVICE, SERVICE_ALIAS].contains(&service) {
            return incoming.refuse_unknown_address();
        }
        let name = match bare::decode_text(&incoming.payload) {
            Ok(ANY_NAME) => Address::random().to_string(),
            Ok(name) if !incoming.return_route.is_empty() => name.to_owned(),
            _ => {
                return incoming.refuse(Reason::new(
                    ReasonKind::Other,
                    "the registration is malformed",
                ));
            }
        };
        self.register(&mut incoming, &name)
            .unwrap_or_else(|reason| self.refuse(&incoming, &name, reason))
    }
}

impl fmt::Debug for RelayHost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RelayHost").field(&self.relays()).finish()
    }
}

impl Registry for Shared {
    fn unpair(&self, pairing: &Pairing) {
        self.directory.lock().unpair(pairing);
    }

    fn pairings_of(&self, link: &Link) -> usize {
        self.directory.lock().pairings_of(link)
    }
}
