//! What a local store holds, and the steps that change it. There is no I/O here.

use std::collections::{BTreeSet, HashMap, HashSet};

use minicbor::{Decode, Encode};

use crate::wire::Parcel;
use crate::{Entry, Error, Hash, Moment, Outcome, Point, Query, Result};

const MAX_BYTES: usize = 1 << 30;
/// About what a point takes in memory besides its encoding.
const OVERHEAD: usize = 400;

#[derive(Default)]
pub(super) struct Contents {
    entries: Vec<Entry>,
    /// A data point can be in several groups.
    positions: BTreeSet<(Hash, u64)>,
    waiting: BTreeSet<u64>,
    bookmarks: HashMap<String, Bookmark>,
    bytes: usize,
}

/// How far a query has been pulled.
#[derive(Clone, Copy, Default, Encode, Decode)]
pub(crate) struct Bookmark {
    #[n(0)]
    pub(crate) position: u64,
    #[n(1)]
    pub(crate) view: u64,
}

#[derive(Encode, Decode)]
pub(super) enum Step {
    #[n(0)]
    Add {
        #[n(0)]
        parcel: Parcel,
        #[n(1)]
        received: u64,
        #[n(2)]
        waits: bool,
    },
    /// The entry at this position waits to go up.
    #[n(1)]
    Queue(#[n(0)] u64),
    /// It waits no more.
    #[n(2)]
    Settle(#[n(0)] u64),
    #[n(3)]
    Bookmark(#[n(0)] String, #[n(1)] Bookmark),
}

impl Contents {
    pub(super) fn end(&self) -> u64 {
        self.entries.len() as u64
    }

    pub(super) fn copies(&self, hash: Hash) -> impl Iterator<Item = &Entry> {
        let copies = self.positions.range((hash, 0)..=(hash, u64::MAX));
        copies.map(|&(_, position)| self.at(position))
    }

    pub(super) fn position_of(&self, point: &Point) -> Option<u64> {
        let copy = self
            .copies(point.hash())
            .find(|entry| entry.point == *point);
        copy.map(|entry| entry.position)
    }

    pub(super) fn waiting(&self) -> impl ExactSizeIterator<Item = &Point> {
        self.waiting
            .iter()
            .map(|&position| &self.at(position).point)
    }

    pub(super) fn bookmark(&self, query: &str) -> Bookmark {
        self.bookmarks.get(query).copied().unwrap_or_default()
    }

    pub(super) fn find(&self, query: &Query, after: u64) -> Vec<Entry> {
        let later = self.entries.iter().skip(after as usize);
        let mut found: Vec<_> = later
            .filter(|entry| query.matches(entry))
            .cloned()
            .collect();
        found.sort_by_cached_key(|entry| query.cursor_of(entry));
        if query.is_backwards() {
            found.reverse();
        }
        found
    }

    /// `is_own` tells points that are saved here from those that the project sent.
    pub(super) fn plan_save(
        &self,
        points: &[Point],
        is_own: bool,
    ) -> Result<(Vec<Step>, Vec<Outcome>)> {
        let (mut steps, mut outcomes, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        let (received, mut bytes) = (Moment::now().as_micros(), self.bytes);
        for point in points {
            let waits = is_own && !point.group().is_local();
            let known = self.position_of(point);
            if known.is_some() || !seen.insert((point.hash(), point.group())) {
                steps.extend(known.filter(|_| waits).map(Step::Queue));
                outcomes.push(Outcome::Known);
                continue;
            }
            bytes += point.as_bytes().len() + OVERHEAD;
            if bytes > MAX_BYTES {
                return Err(Error::Full(
                    "the local store is full, at 1 GiB; pull less into a new one".into(),
                ));
            }
            let parcel = point.into();
            steps.push(Step::Add {
                parcel,
                received,
                waits,
            });
            outcomes.push(Outcome::Stored);
        }
        Ok((steps, outcomes))
    }

    pub(super) fn apply(&mut self, step: Step) -> Result<()> {
        match step {
            Step::Add {
                parcel,
                received,
                waits,
            } => {
                let point = Point::from_trusted(parcel.bytes, parcel.group.parse()?)?;
                let (position, received) = (self.end() + 1, Moment::from_micros(received));
                self.bytes += point.as_bytes().len() + OVERHEAD;
                self.positions.insert((point.hash(), position));
                self.waiting.extend(waits.then_some(position));
                self.entries.push(Entry {
                    position,
                    received,
                    point,
                });
            }
            Step::Queue(position) => {
                let exists = (1..=self.end()).contains(&position);
                self.waiting.extend(exists.then_some(position));
            }
            Step::Settle(position) => {
                self.waiting.remove(&position);
            }
            Step::Bookmark(query, bookmark) => {
                self.bookmarks.insert(query, bookmark);
            }
        }
        Ok(())
    }

    fn at(&self, position: u64) -> &Entry {
        &self.entries[position as usize - 1]
    }
}
