use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

const LOG_EVERY: Duration = Duration::from_secs(60);

/// Counts events by kind, of which there must be few. Clones are the same tally.
#[derive(Debug, Clone)]
pub struct Tally<Kind = &'static str>(Arc<Mutex<BTreeMap<Kind, Entry>>>);

#[derive(Debug, Default)]
struct Entry {
    count: u64,
    logged_at: Option<Instant>,
}

impl<Kind> Default for Tally<Kind> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<Kind: Ord + Copy> Tally<Kind> {
    /// Counts one.
    pub fn count(&self, kind: Kind) {
        self.0.lock().entry(kind).or_default().count += 1;
    }

    /// How many there were of each kind that has occurred.
    pub fn counts(&self) -> BTreeMap<Kind, u64> {
        let entries = self.0.lock();
        let counts = entries.iter().map(|(kind, entry)| (*kind, entry.count));
        counts.collect()
    }
}

impl Tally {
    /// Counts a refusal at `limit`, and warns of it at most once a minute.
    pub fn refuse(&self, limit: &'static str) {
        let mut entries = self.0.lock();
        let entry = entries.entry(limit).or_default();
        entry.count += 1;
        if entry.logged_at.is_none_or(|at| at.elapsed() >= LOG_EVERY) {
            entry.logged_at = Some(Instant::now());
            let refusals = entry.count;
            drop(entries);
            tracing::warn!(limit, refusals, "a limit was reached");
        }
    }
}
