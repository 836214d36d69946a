//! What all the streams of one member have in common.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::memory::Budget;
use super::pause::WatchLink;
use crate::Node;
use crate::limits::Tally;
use crate::routing::{BoxFuture, Reason};
use crate::ticket::ProjectAccess;

const LIMITS: [&str; 3] = ["dedicated_paths", "paused_streams", "resume_timeout"];

/// How long a member keeps its streams, and what they may cost it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct StreamSettings {
    /// How long a stream is kept without a path. The shorter of the two ends' values counts, and
    /// zero resets it at once.
    pub resume_timeout: Duration,
    /// The bytes that all streams together may hold, beyond 32 KiB for each stream and direction.
    pub memory: u64,
    /// How many streams may be without a path. Further ones are reset. At an outlet, one peer gets half.
    pub paused: usize,
    /// How many streams may have a dedicated path. Further ones stay on the shared path.
    pub dedicated_paths: usize,
}

impl Default for StreamSettings {
    fn default() -> Self {
        Self {
            resume_timeout: Duration::from_secs(5 * 60),
            memory: 256 << 20,
            paused: 10_000,
            dedicated_paths: 256,
        }
    }
}

/// The state of a member's streams. Connections with stock nodes are not among them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct StreamCounts {
    /// The streams that are open, paused or not.
    pub open: usize,
    /// Those that are without a path.
    pub paused: usize,
    /// The dedicated paths that are open, or being opened.
    pub dedicated_paths: usize,
    /// The bytes that count against [`StreamSettings::memory`].
    pub memory: u64,
    /// How often a stream has gone on over a new connection to the server.
    pub resumptions: u64,
    /// How often each limit was met: `paused_streams`, `dedicated_paths` and `resume_timeout`.
    pub refusals: BTreeMap<&'static str, u64>,
}

/// Gets a new credential. It gives a reason if the authority will not issue one.
type Renew = dyn Fn() -> BoxFuture<Option<Reason>> + Send + Sync;

pub(crate) struct Endpoint {
    pub(super) node: Node,
    pub(super) project: ProjectAccess,
    pub(super) renew: Box<Renew>,
    pub(super) settings: StreamSettings,
    pub(super) budget: Arc<Budget>,
    pub(super) open: Counter,
    pub(super) paused: Counter,
    pub(super) dedicated_paths: Counter,
    pub(super) resumptions: AtomicU64,
    pub(super) refusals: Tally,
    /// All paused associations share one connection, on which the server reports ended rights.
    pub(super) watch_link: tokio::sync::Mutex<Weak<WatchLink>>,
}

impl Endpoint {
    pub(crate) fn new(
        node: Node,
        project: ProjectAccess,
        settings: StreamSettings,
        renew: impl Fn() -> BoxFuture<Option<Reason>> + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            node,
            project,
            renew: Box::new(renew),
            budget: Budget::new(settings.memory),
            settings,
            open: Counter::default(),
            paused: Counter::default(),
            dedicated_paths: Counter::default(),
            resumptions: AtomicU64::new(0),
            refusals: Tally::default(),
            watch_link: tokio::sync::Mutex::default(),
        })
    }

    pub(crate) fn has_paused_streams(&self) -> bool {
        self.paused.get() > 0
    }

    pub(crate) fn counts(&self) -> StreamCounts {
        StreamCounts {
            open: self.open.get(),
            paused: self.paused.get(),
            dedicated_paths: self.dedicated_paths.get(),
            memory: self.budget.used(),
            resumptions: self.resumptions.load(Ordering::Relaxed),
            refusals: LIMITS
                .map(|limit| (limit, 0))
                .into_iter()
                .chain(self.refusals.counts())
                .collect(),
        }
    }

    pub(super) fn count_dedicated_path(&self) -> Option<Counted> {
        let most = self.settings.dedicated_paths;
        self.count_within(&self.dedicated_paths, most, "dedicated_paths")
    }

    pub(super) fn count_within(
        &self,
        counter: &Counter,
        most: usize,
        limit: &'static str,
    ) -> Option<Counted> {
        let counted = counter.add();
        if counter.get() > most {
            self.refusals.refuse(limit);
            return None;
        }
        Some(counted)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Endpoint").field(&self.counts()).finish()
    }
}

#[derive(Debug, Default)]
pub(super) struct Counter(Arc<AtomicUsize>);

/// Counts as one, until it is dropped.
#[derive(Debug)]
pub(super) struct Counted(Arc<AtomicUsize>);

impl Counter {
    pub(super) fn add(&self) -> Counted {
        self.0.fetch_add(1, Ordering::Relaxed);
        Counted(self.0.clone())
    }

    fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
