//! Keeping a local store in step with the project.

use std::convert::Infallible;
use std::time::Duration;

use tokio::time::sleep;

use crate::error::require;
use crate::local::Bookmark;
use crate::{Cursor, Error, Hash, Ledger, LocalStore, Outcome, Query, Result, wire};

const PAUSE_WHEN_OFFLINE: Duration = Duration::from_millis(500);
const PAUSE_WHEN_FULL: Duration = Duration::from_secs(30);

/// What became of the points that were waiting to go up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pushed {
    /// How many the project has now.
    pub accepted: u64,
    /// Those that it refused. They stay in the local store, and wait again only if saved again.
    pub refused: Vec<(Hash, Error)>,
}

impl Pushed {
    fn log_refusals(&self) {
        for (hash, error) in &self.refused {
            tracing::warn!("the project refused the point {hash}: {error}");
        }
    }
}

impl Ledger {
    /// Keeps `store` in step until this is dropped: what matches `query` comes down, and what is saved
    /// to `store` goes up. It outlasts any outage, and logs the points that the project refuses.
    pub async fn pull(&self, store: &LocalStore, query: &Query) -> Result<Infallible> {
        let down = async {
            loop {
                self.fetch_page(store, query, true).await?;
            }
        };
        tokio::select! {
            failure = down => failure,
            failure = self.keep_pushing(store) => failure,
        }
    }

    /// Brings down what matches `query` and has not been fetched before, and counts the new points.
    pub async fn fetch(&self, store: &LocalStore, query: &Query) -> Result<u64> {
        let mut count = 0;
        loop {
            let (new, has_more) = self.fetch_page(store, query, false).await?;
            count += new;
            if !has_more {
                return Ok(count);
            }
        }
    }

    /// Sends up the points that wait in `store`, oldest first. After an error the rest still wait,
    /// and those that were refused before it are logged.
    pub async fn push(&self, store: &LocalStore) -> Result<Pushed> {
        let mut pushed = Pushed::default();
        let outcome = self.push_batches(store, &mut pushed).await;
        if outcome.is_err() {
            pushed.log_refusals();
        }
        outcome.map(|()| pushed)
    }

    async fn push_batches(&self, store: &LocalStore, pushed: &mut Pushed) -> Result<()> {
        loop {
            let waiting = store.first_waiting(wire::BATCH_POINTS)?;
            let batch = wire::first_batch(&waiting).to_vec();
            if batch.is_empty() {
                return Ok(());
            }
            for (point, outcome) in batch.iter().zip(self.save(&batch).await?) {
                match outcome {
                    Outcome::Refused(error) => pushed.refused.push((point.hash(), error)),
                    _ => pushed.accepted += 1,
                }
            }
            write(store, move |store| store.settle(&batch)).await?;
        }
    }

    async fn keep_pushing(&self, store: &LocalStore) -> Result<Infallible> {
        loop {
            match self.push(store).await {
                Ok(pushed) => {
                    pushed.log_refusals();
                    store.until_any_waits().await?;
                }
                Err(Error::Offline(_)) => sleep(PAUSE_WHEN_OFFLINE).await,
                Err(Error::Full(why)) => {
                    tracing::warn!("points wait to go up: {why}");
                    sleep(PAUSE_WHEN_FULL).await;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Tells how many points were new, and whether there are more.
    async fn fetch_page(
        &self,
        store: &LocalStore,
        query: &Query,
        waits: bool,
    ) -> Result<(u64, bool)> {
        query.check_followable()?;
        require!(
            query.limit().is_none(),
            "a pull takes all that matches; leave `limit` out"
        );
        let name = query.to_string();
        let from = store.bookmark(&name)?;
        let page = self
            .read(query, Some(&Cursor::at(from.position)), waits)
            .await?;
        // A new group shows older points too, and a server that was restored uses positions again.
        let starts_over = from.position > 0 && (page.view != from.view || page.end < from.position);
        let has_more = starts_over || page.next.is_some();
        let (view, reached) = (page.view, page.reached());
        let (position, entries) = if starts_over {
            (0, Vec::new())
        } else {
            (reached, page.entries)
        };
        let points: Vec<_> = entries.into_iter().map(|entry| entry.point).collect();
        let bookmark = Bookmark { position, view };
        let new = write(store, move |store| store.take_in(&points, name, bookmark)).await?;
        Ok((new, has_more))
    }
}

/// A write waits for the disk.
async fn write<T: Send + 'static>(
    store: &LocalStore,
    work: impl FnOnce(&LocalStore) -> Result<T> + Send + 'static,
) -> Result<T> {
    let store = store.clone();
    let written = tokio::task::spawn_blocking(move || work(&store)).await;
    written.map_err(|error| Error::Storage(error.to_string()))?
}
