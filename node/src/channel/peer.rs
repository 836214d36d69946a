use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::content::Dialect;
use crate::Clock;
use crate::identity::{ChangeHistory, Claims, Identifier, IdentityError};

/// The identity at the other end of a secure channel, and the credential that it has shown.
#[derive(Debug)]
pub struct Peer {
    identifier: Identifier,
    dialect: Dialect,
    clock: Clock,
    /// The credential's end, or 0. Kept apart so that a relay can check it without a lock.
    expires: AtomicU64,
    shown: Mutex<Shown>,
}

#[derive(Debug)]
struct Shown {
    history: ChangeHistory,
    claims: Option<Arc<Claims>>,
    fault: Option<IdentityError>,
}

impl Peer {
    pub(super) fn new(history: ChangeHistory, dialect: Dialect, clock: Clock) -> Self {
        Self {
            identifier: history.identifier(),
            dialect,
            clock,
            expires: AtomicU64::new(0),
            shown: Mutex::new(Shown {
                history,
                claims: None,
                fault: None,
            }),
        }
    }

    /// Who the peer proved to be.
    pub fn identifier(&self) -> Identifier {
        self.identifier
    }

    /// The newest history that the peer has shown.
    pub fn history(&self) -> ChangeHistory {
        self.shown.lock().history.clone()
    }

    /// What the trusted authority says of the peer, while that has not expired. Ask at each use.
    pub fn claims(&self) -> Option<Arc<Claims>> {
        self.shown
            .lock()
            .claims
            .clone()
            .filter(|claims| self.clock.now() < claims.valid.until)
    }

    /// Why there are no [claims](Self::claims), in words for a person.
    pub fn credential_problem(&self) -> String {
        let shown = self.shown.lock();
        match (&shown.claims, &shown.fault) {
            (_, Some(fault)) => format!("its credential was refused: {fault}"),
            (Some(claims), None) => format!(
                "its credential {}",
                IdentityError::Expired(self.clock.now().since(claims.valid.until))
            ),
            (None, None) => "it showed no credential".into(),
        }
    }

    /// Whether the peer is a Strop node, which is told the reasons for refusals.
    pub(crate) fn is_strop(&self) -> bool {
        self.dialect >= Dialect::STROP
    }

    /// Whether the peer is a Strop node that knows resumable streams, and what relays do for them.
    pub(crate) fn knows_streams(&self) -> bool {
        self.dialect >= Dialect::STREAMS
    }

    /// Whether the peer had a credential, and let it run out.
    pub(crate) fn has_lapsed(&self) -> bool {
        let expires = self.expires.load(Ordering::Relaxed);
        expires != 0 && expires <= self.clock.now().as_unix()
    }

    pub(super) fn update_history(&self, history: ChangeHistory) {
        self.shown.lock().history = history;
    }

    /// A valid credential replaces the one before it. An invalid one changes no right.
    pub(super) fn update_claims(&self, verdict: Result<Claims, IdentityError>) {
        let mut shown = self.shown.lock();
        match verdict {
            Ok(claims) => {
                self.expires
                    .store(claims.valid.until.as_unix(), Ordering::Relaxed);
                (shown.claims, shown.fault) = (Some(Arc::new(claims)), None);
            }
            Err(fault) => shown.fault = Some(fault),
        }
    }
}
