//! A query's results, one at a time, from either kind of store.

use std::collections::VecDeque;

use crate::{Cursor, Entry, Ledger, LocalStore, Query, Result};

/// The results of a `scan`, a `watch` or a `tap`.
///
/// It asks for a page when the last is used up, so a slow reader holds nothing up and misses nothing.
#[derive(Debug)]
#[must_use = "nothing is read until `next` is called"]
pub struct Feed {
    source: Source,
    query: Query,
    follows: bool,
    after: Option<Cursor>,
    has_more: bool,
    ready: VecDeque<Entry>,
    given: u64,
}

#[derive(Debug)]
pub(crate) enum Source {
    Project(Ledger),
    Local(LocalStore),
}

impl Feed {
    /// The next result. It is `None` at the end of a scan, and at the query's limit.
    ///
    /// A call that is dropped loses nothing, and after an error the feed can be tried again.
    pub async fn next(&mut self) -> Result<Option<Entry>> {
        if self.query.limit() == Some(self.given) {
            return Ok(None);
        }
        while self.ready.is_empty() && self.has_more {
            let (query, after) = (&self.query, self.after.as_ref());
            let page = match &self.source {
                Source::Project(ledger) => ledger.read(query, after, self.follows).await?,
                Source::Local(store) => store.read(query, after, self.follows).await?,
            };
            self.has_more = self.follows || page.next.is_some();
            self.after = page.next.or(Some(Cursor::at(page.end)));
            self.ready = page.entries.into();
        }
        let entry = self.ready.pop_front();
        self.given += u64::from(entry.is_some());
        Ok(entry)
    }

    /// Every result that is left. Give a feed that follows a limit, or this never returns.
    pub async fn collect(mut self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        while let Some(entry) = self.next().await? {
            entries.push(entry);
        }
        Ok(entries)
    }

    pub(crate) fn scan(source: Source, query: Query) -> Self {
        Self {
            source,
            query,
            follows: false,
            after: None,
            has_more: true,
            ready: VecDeque::new(),
            given: 0,
        }
    }

    pub(crate) fn follow(source: Source, query: Query, after: u64) -> Result<Self> {
        query.check_followable()?;
        Ok(Self {
            follows: true,
            after: Some(Cursor::at(after)),
            ..Self::scan(source, query)
        })
    }
}
