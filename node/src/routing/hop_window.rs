//! The windows that a relay gives the owner of a name, one for each link that is paired with it.
//!
//! An owner that keeps to them never makes the relay stop reading because of one slow visitor.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;
use tokio::sync::Notify;

use super::Address;

/// What a message costs beside its payload, so that empty ones are bounded too.
const MESSAGE_COST: u64 = 256;
/// No server has more connections than this, so a further window is ignored.
const MAX_HOPS: usize = 1 << 20;

/// What a message with a payload of this length takes of a window.
pub(crate) fn cost(payload_length: usize) -> u64 {
    payload_length as u64 + MESSAGE_COST
}

#[derive(Default)]
pub(super) struct HopWindows(RwLock<HashMap<Address, Arc<HopWindow>>>);

#[derive(Debug, Default)]
pub(crate) struct HopWindow {
    sent: AtomicU64,
    limit: AtomicU64,
    raised: Notify,
}

impl HopWindows {
    pub(super) fn get(&self, hop: &Address) -> Option<Arc<HopWindow>> {
        self.0.read().get(hop).cloned()
    }

    pub(super) fn count(&self, hop: &Address, payload_length: usize) {
        if let Some(window) = self.0.read().get(hop) {
            window
                .sent
                .fetch_add(cost(payload_length), Ordering::Relaxed);
        }
    }

    pub(super) fn raise(&self, hop: Address, limit: u64) {
        let mut windows = self.0.write();
        if windows.len() < MAX_HOPS || windows.contains_key(&hop) {
            windows.entry(hop).or_default().raise(limit);
        }
    }

    pub(super) fn remove(&self, hop: &Address) {
        if let Some(window) = self.0.write().remove(hop) {
            window.raise(u64::MAX);
        }
    }
}

impl HopWindow {
    /// Returns when a message may be sent.
    pub(crate) async fn has_room(&self) {
        loop {
            let raised = self.raised.notified();
            if self.sent.load(Ordering::Relaxed) < self.limit.load(Ordering::Relaxed) {
                return;
            }
            raised.await;
        }
    }

    fn raise(&self, limit: u64) {
        self.limit.fetch_max(limit, Ordering::Relaxed);
        self.raised.notify_waiters();
    }
}
