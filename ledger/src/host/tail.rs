//! Waking only those followers whom a new point concerns, with one read for all of them.

use std::sync::Arc;

use tokio::sync::{Mutex, watch};

use super::groups::Readable;
use super::{Fault, Host};
use crate::{Cursor, Entry, Query};

#[derive(Default)]
pub(super) struct Tail {
    /// Counts the times that the log may have grown.
    wakes: watch::Sender<u64>,
    latest: Mutex<Option<Arc<Stretch>>>,
}

/// Every entry after the position `start`, up to `end`.
struct Stretch {
    wakes: u64,
    start: u64,
    end: u64,
    entries: Vec<Entry>,
}

impl Tail {
    pub(super) fn wake(&self) {
        self.wakes.send_modify(|wakes| *wakes += 1);
    }
}

impl Host {
    pub(super) async fn wait_for(
        &self,
        readable: &Readable,
        query: &Query,
        position: &mut u64,
    ) -> Result<(), Fault> {
        let mut wakes = self.0.tail.wakes.subscribe();
        loop {
            let seen = *wakes.borrow_and_update();
            let stretch = self.stretch(seen, *position).await?;
            // Even the timing of an answer must tell nothing of a group that is closed to the follower.
            let concerns = |entry: &Entry| {
                entry.position > *position
                    && readable.includes(entry.point.group())
                    && query.matches(entry)
            };
            if *position < stretch.start || stretch.entries.iter().any(concerns) {
                return Ok(());
            }
            *position = stretch.end.max(*position);
            // The sender lives as long as this host.
            let _ = wakes.changed().await;
        }
    }

    async fn stretch(&self, wakes: u64, position: u64) -> Result<Arc<Stretch>, Fault> {
        let mut latest = self.0.tail.latest.lock().await;
        if let Some(fresh) = latest.as_ref().filter(|stretch| stretch.wakes >= wakes) {
            return Ok(fresh.clone());
        }
        let wakes = *self.0.tail.wakes.borrow();
        let start = latest.as_ref().map_or(position, |stretch| stretch.end);
        let page = self
            .find(
                &Readable(None),
                &Query::default(),
                Some(&Cursor::at(start)),
                u16::MAX,
            )
            .await?;
        // When there is too much to hold, each follower asks the database.
        let (start, entries) = match page.next {
            Some(_) => (page.end, Vec::new()),
            None => (start, page.entries),
        };
        let end = page.end;
        Ok(latest
            .insert(Arc::new(Stretch {
                wakes,
                start,
                end,
                entries,
            }))
            .clone())
    }
}
