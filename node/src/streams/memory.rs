//! Dividing a node's memory for streams, so that no peer and no stream can take all of it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::endpoint::Counter;
use super::state::{BASE_WINDOW, MAX_WINDOW};
use crate::identity::Identifier;

/// What all streams of a node may hold beyond their base windows.
#[derive(Debug)]
pub(super) struct Budget {
    total: u64,
    used: AtomicU64,
    accounts: Mutex<HashMap<Identifier, Weak<Account>>>,
}

/// What the streams with one peer hold.
#[derive(Debug)]
pub(super) struct Account {
    budget: Arc<Budget>,
    peer: Identifier,
    used: AtomicU64,
    /// How many of them are paused.
    pub(super) paused: Counter,
}

/// What one direction of one stream holds, until this is dropped.
#[derive(Debug)]
pub(super) struct Charge {
    account: Arc<Account>,
    bytes: u64,
}

impl Budget {
    pub(super) fn new(total: u64) -> Arc<Self> {
        Arc::new(Self {
            total,
            used: AtomicU64::new(0),
            accounts: Mutex::default(),
        })
    }

    pub(super) fn used(&self) -> u64 {
        self.used.load(Ordering::Relaxed)
    }

    pub(super) fn account(self: &Arc<Self>, peer: Identifier) -> Arc<Account> {
        let mut accounts = self.accounts.lock();
        if let Some(account) = accounts.get(&peer).and_then(Weak::upgrade) {
            return account;
        }
        let account = Arc::new(Account {
            budget: self.clone(),
            peer,
            paused: Counter::default(),
            used: AtomicU64::new(0),
        });
        accounts.insert(peer, Arc::downgrade(&account));
        account
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        let mut accounts = self.budget.accounts.lock();
        let is_ours = |entry: &Weak<Self>| entry.strong_count() == 0;
        if accounts.get(&self.peer).is_some_and(is_ours) {
            accounts.remove(&self.peer);
        }
    }
}

impl Charge {
    pub(super) fn new(account: Arc<Account>) -> Self {
        Self { account, bytes: 0 }
    }

    /// The most that this direction may hold now, with its base window.
    ///
    /// A peer never gets more than it leaves free, and a stream gets a quarter of what is left for its peer.
    pub(super) fn allowance(&self) -> u64 {
        let Account { budget, used, .. } = &*self.account;
        let taken = budget.used() + used.load(Ordering::Relaxed);
        let spare = budget
            .total
            .saturating_add(2 * self.bytes)
            .saturating_sub(taken);
        (BASE_WINDOW + spare / 4).min(MAX_WINDOW)
    }

    /// Records that this direction holds `held` bytes.
    pub(super) fn set(&mut self, held: u64) {
        let bytes = held.saturating_sub(BASE_WINDOW);
        if bytes != self.bytes {
            let change = bytes.wrapping_sub(self.bytes);
            self.account.used.fetch_add(change, Ordering::Relaxed);
            self.account
                .budget
                .used
                .fetch_add(change, Ordering::Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_peer_takes_at_most_half_and_all_stay_within_the_total() {
        let budget = Budget::new(64 << 20);
        let take_all = |peer: u8| {
            let account = budget.account(Identifier::from_bytes([peer; 32]));
            let charges = (0..1000).map(|_| {
                let mut charge = Charge::new(account.clone());
                charge.set(charge.allowance());
                charge
            });
            charges.collect::<Vec<_>>()
        };
        let first = take_all(0);
        assert!((31 << 20..=32 << 20).contains(&budget.used()));
        let others: Vec<_> = (1..50).map(take_all).collect();
        assert_eq!(others[0][0].bytes >> 20, 8);
        assert!(budget.used() <= 64 << 20);

        drop((first, others));
        assert_eq!((budget.used(), budget.accounts.lock().len()), (0, 0));
    }
}
