//! Writing behind: refusals and last-seen times are noted in memory, and stored in batches.
//!
//! Nobody waits for these writes. What does not fit, or cannot be written, is dropped.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use parking_lot::Mutex;
use strop_node::Timestamp;
use strop_node::identity::Identifier;
use strop_node::limits::Tally;
use tokio::runtime::Handle;
use tokio::time::Instant;

use crate::refusals::{MAX_OF_KNOWN, MAX_OF_ONE};
use crate::{Cause, ProjectId, Refusal, Result, Store};

const DELAY: Duration = Duration::from_millis(500);
/// Strangers can make identities for free, so this is all the work that they can cause in one delay.
const MAX_STRANGERS_WAITING: u64 = 20;
const MAX_SIGHTINGS_WAITING: usize = 250_000;
/// A transaction holds up the project's other changes, so it is kept short.
const SIGHTINGS_PER_TRANSACTION: usize = 200;
const LOG_PERIOD: Duration = Duration::from_secs(60);
const LOG_LINES_PER_PERIOD: usize = 20;

#[derive(Default)]
pub(crate) struct Backlog {
    waiting: Mutex<Waiting>,
    causes: Tally,
    /// Held while writing. It has the times of the recent log lines.
    writing: tokio::sync::Mutex<Vec<Instant>>,
}

#[derive(Default)]
struct Waiting {
    /// By project, and by whether the identity is known.
    refusals: HashMap<(ProjectId, bool), Vec<Refusal>>,
    sightings: HashMap<(ProjectId, Identifier), Timestamp>,
    is_scheduled: bool,
}

impl Store {
    /// Adds to a project's recent refusals, shortly. This never waits.
    pub fn note_refusal(&self, project: ProjectId, refusal: Refusal) {
        tracing::debug!(%project, identity = %refusal.identifier, "refused: {}", refusal.detail);
        self.backlog().causes.count(refusal.cause.as_str());
        self.note(|waiting| waiting.add_refusal(project, refusal));
    }

    /// How many refusals this store was told of since it was opened, by the word of their cause.
    pub fn refusal_counts(&self) -> BTreeMap<&'static str, u64> {
        self.backlog().causes.counts()
    }

    /// Sets a member's last-seen time, shortly. This never waits.
    pub fn note_seen(&self, project: ProjectId, member: Identifier, now: Timestamp) {
        self.note(|waiting| {
            if waiting.sightings.len() < MAX_SIGHTINGS_WAITING {
                waiting.sightings.insert((project, member), now);
            }
        });
    }

    /// Stores all that has been noted so far.
    pub async fn flush_notes(&self) {
        let mut log = self.backlog().writing.lock().await;
        let waiting = std::mem::take(&mut *self.backlog().waiting.lock());
        log.retain(|time| time.elapsed() < LOG_PERIOD);
        if let Err(error) = self.write(waiting, &mut log).await
            && may_log(&mut log)
        {
            tracing::warn!(%error, "some refusals and last-seen times were not stored");
        }
    }

    fn note(&self, add: impl FnOnce(&mut Waiting)) {
        let mut waiting = self.backlog().waiting.lock();
        add(&mut waiting);
        // A link can also end while the runtime does.
        if !waiting.is_scheduled
            && let Ok(runtime) = Handle::try_current()
        {
            waiting.is_scheduled = true;
            drop(waiting);
            let store = self.clone();
            runtime.spawn(async move {
                tokio::time::sleep(DELAY).await;
                store.flush_notes().await;
            });
        }
    }

    async fn write(&self, waiting: Waiting, log: &mut Vec<Instant>) -> Result<()> {
        for ((project, _), refusals) in waiting.refusals {
            self.write_refusals(project, &refusals, log).await?;
        }
        let mut sightings = BTreeMap::<_, Vec<_>>::new();
        for ((project, member), time) in waiting.sightings {
            sightings.entry((project, time)).or_default().push(member);
        }
        for ((project, time), members) in sightings {
            for members in members.chunks(SIGHTINGS_PER_TRANSACTION) {
                let mut transaction = self.begin_unaudited().await?;
                // Without the lock, two changes of many rows could each wait for the other.
                transaction.lock_project(project).await?;
                transaction.mark_seen(project, members, time).await?;
                transaction.commit().await?;
            }
        }
        Ok(())
    }

    async fn write_refusals(
        &self,
        project: ProjectId,
        refusals: &[Refusal],
        log: &mut Vec<Instant>,
    ) -> Result<()> {
        let mut transaction = self.begin_unaudited().await?;
        let latest = refusals.iter().map(|refusal| refusal.last_at).max();
        let (Some(_), Some(latest)) = (transaction.lock_project(project).await?, latest) else {
            return Ok(());
        };
        for refusal in refusals {
            let is_new = transaction.add_refusal(project, refusal).await?;
            // Inlets may well start before their outlets.
            if is_new && refusal.is_known && refusal.cause != Cause::NoSuchRelay && may_log(log) {
                tracing::warn!(%project, member = %refusal.identifier, "refused: {}", refusal.detail);
            }
        }
        transaction.trim_refusals(project, latest).await?;
        transaction.commit().await
    }
}

impl Waiting {
    fn add_refusal(&mut self, project: ProjectId, new: Refusal) {
        let room = if new.is_known {
            MAX_OF_KNOWN
        } else {
            MAX_STRANGERS_WAITING
        };
        let queue = self.refusals.entry((project, new.is_known)).or_default();
        let mut own = 0;
        for old in queue
            .iter_mut()
            .filter(|old| old.identifier == new.identifier)
        {
            if (old.attempt, old.cause, &old.relay) == (new.attempt, new.cause, &new.relay) {
                *old = Refusal {
                    id: old.id,
                    count: old.count + 1,
                    first_at: old.first_at,
                    ..new
                };
                return;
            }
            own += 1;
        }
        if own < MAX_OF_ONE && (queue.len() as u64) < room {
            queue.push(new);
        }
    }
}

fn may_log(recent: &mut Vec<Instant>) -> bool {
    let has_room = recent.len() < LOG_LINES_PER_PERIOD;
    recent.extend(has_room.then(Instant::now));
    has_room
}
