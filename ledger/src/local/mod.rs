//! A node's own store, which works without the server.

mod contents;
mod journal;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout;

pub(crate) use self::contents::Bookmark;
use self::contents::{Contents, Step};
use self::journal::Journal;
use crate::entry::Page;
use crate::feed::Source;
use crate::{Cursor, Entry, Feed, Hash, Outcome, Point, Query, Result};

/// How soon a change by another process is seen.
const LOOK_EVERY: Duration = Duration::from_millis(200);

/// Points on this node, in memory or on disk. Clones are the same store.
///
/// It holds up to 1 GiB, all of which is also kept in memory. Its positions are its own, and differ
/// from the project's.
#[derive(Clone, Default)]
pub struct LocalStore(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Notify,
}

#[derive(Default)]
struct State {
    contents: Contents,
    journal: Option<Journal>,
}

impl LocalStore {
    /// A store that ends with the process.
    pub fn in_memory() -> Self {
        Self::default()
    }

    /// The store in `folder`, which is made if need be. Several processes may have it open.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let store = Self::default();
        store.0.state.lock().journal = Some(Journal::open(folder.as_ref())?);
        store.look(|_| ())?;
        Ok(store)
    }

    /// Stores all the points or none, and blocks until they are on the disk. Unless their group is
    /// `local`, they then wait for [`Ledger::push`](crate::Ledger::push) or [`pull`](crate::Ledger::pull).
    pub fn save(&self, points: &[Point]) -> Result<Vec<Outcome>> {
        self.change(|contents| contents.plan_save(points, true))
    }

    /// The point with this hash.
    pub fn get(&self, hash: Hash) -> Result<Option<Entry>> {
        self.look(|contents| contents.copies(hash).next().cloned())
    }

    /// How many points wait to go up to the project.
    pub fn waiting(&self) -> Result<usize> {
        self.look(|contents| contents.waiting().len())
    }

    /// What is there.
    pub fn scan(&self, query: Query) -> Feed {
        Feed::scan(Source::Local(self.clone()), query)
    }

    /// What comes after this call.
    pub fn watch(&self, query: Query) -> Result<Feed> {
        Feed::follow(
            Source::Local(self.clone()),
            query,
            self.look(Contents::end)?,
        )
    }

    /// What is there, and then what comes, with no gap and no repeat.
    pub fn tap(&self, query: Query) -> Result<Feed> {
        Feed::follow(Source::Local(self.clone()), query, 0)
    }

    /// All results are one page, since they are in memory anyway.
    pub(crate) async fn read(
        &self,
        query: &Query,
        after: Option<&Cursor>,
        waits: bool,
    ) -> Result<Page> {
        let after = after.map_or(0, |after| after.position);
        self.until(|contents| !waits || contents.end() > after)
            .await?;
        self.look(|contents| Page {
            entries: contents.find(query, after),
            next: None,
            end: contents.end(),
            view: 0,
        })
    }

    pub(crate) fn first_waiting(&self, count: usize) -> Result<Vec<Point>> {
        self.look(|contents| contents.waiting().take(count).cloned().collect())
    }

    pub(crate) async fn until_any_waits(&self) -> Result<()> {
        self.until(|contents| contents.waiting().len() > 0).await
    }

    /// Notes that the project has answered for these points.
    pub(crate) fn settle(&self, points: &[Point]) -> Result<()> {
        self.change(|contents| {
            let positions = points
                .iter()
                .filter_map(|point| contents.position_of(point));
            Ok((positions.map(Step::Settle).collect(), ()))
        })
    }

    pub(crate) fn bookmark(&self, query: &str) -> Result<Bookmark> {
        self.look(|contents| contents.bookmark(query))
    }

    /// Stores points from the project, together with how far their query has come. Counts the new ones.
    pub(crate) fn take_in(
        &self,
        points: &[Point],
        query: String,
        bookmark: Bookmark,
    ) -> Result<u64> {
        if points.is_empty() {
            // Not worth a write: after a restart, the server is merely asked about this stretch again.
            self.0
                .state
                .lock()
                .contents
                .apply(Step::Bookmark(query, bookmark))?;
            return Ok(0);
        }
        self.change(|contents| {
            let (mut steps, _) = contents.plan_save(points, false)?;
            let new = steps.len() as u64;
            steps.push(Step::Bookmark(query, bookmark));
            Ok((steps, new))
        })
    }

    async fn until(&self, condition: impl Fn(&Contents) -> bool) -> Result<()> {
        loop {
            let changed = self.0.changed.notified();
            if self.look(&condition)? {
                return Ok(());
            }
            let _ = timeout(LOOK_EVERY, changed).await;
        }
    }

    fn look<T>(&self, read: impl FnOnce(&Contents) -> T) -> Result<T> {
        let State { contents, journal } = &mut *self.0.state.lock();
        if let Some(journal) = journal
            && journal.has_grown()?
        {
            journal.lock(|step| contents.apply(step))?;
        }
        Ok(read(contents))
    }

    fn change<T>(&self, plan: impl FnOnce(&Contents) -> Result<(Vec<Step>, T)>) -> Result<T> {
        let State { contents, journal } = &mut *self.0.state.lock();
        let locked = journal
            .as_mut()
            .map(|journal| journal.lock(|step| contents.apply(step)));
        let locked = locked.transpose()?;
        let (steps, result) = plan(contents)?;
        if let Some(mut locked) = locked.filter(|_| !steps.is_empty()) {
            locked.append(&steps)?;
        }
        steps
            .into_iter()
            .try_for_each(|step| contents.apply(step))?;
        self.0.changed.notify_waiters();
        Ok(result)
    }
}

impl fmt::Debug for LocalStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalStore").finish_non_exhaustive()
    }
}
