//! Answering queries.

use strop_store::{PointOrder, PointSearch, StoredPoint};

use super::groups::Readable;
use super::{Fault, Host, Page, Visitor};
use crate::names::{path_key, place_key};
use crate::{Cursor, Entry, Hash, Moment, Order, Point, Query, wire};

impl Host {
    /// The results that follow `after`: up to `limit`, 1,000 or 1 MiB of them.
    ///
    /// Positions become visible in their order, so reading on from [`Page::reached`] misses nothing.
    pub async fn read(
        &self,
        visitor: &Visitor,
        query: &Query,
        after: Option<&Cursor>,
        limit: u16,
    ) -> Result<Page, Fault> {
        self.find(&self.groups().await?.readable(visitor), query, after, limit)
            .await
    }

    /// Returns when there may be a result after `position`. It advances that past what it has ruled
    /// out, also if it is dropped.
    pub async fn wait(
        &self,
        visitor: &Visitor,
        query: &Query,
        position: &mut u64,
    ) -> Result<(), Fault> {
        self.wait_for(&self.groups().await?.readable(visitor), query, position)
            .await
    }

    pub(super) async fn find(
        &self,
        readable: &Readable,
        query: &Query,
        after: Option<&Cursor>,
        limit: u16,
    ) -> Result<Page, Fault> {
        query
            .group()
            .map_or(Ok(()), |group| readable.check(group))?;
        let (mut reader, project) = (self.0.store.reader(), self.0.project);
        let mut search = search(query);
        search.readable.clone_from(&readable.0);
        search.end = reader.ledger(project).await?.last_position;
        search.after = after.map(|after| (after.key.clone(), after.position));
        search.max_points = query
            .limit()
            .unwrap_or(u64::MAX)
            .min(limit.into())
            .clamp(1, wire::BATCH_POINTS as u64);
        search.max_bytes = wire::BATCH_BYTES as u64;
        let end = search.end;
        let finding = async move { Ok(reader.find_points(project, &search).await?) };
        let found = self.0.searches.run(finding).await?;
        Ok(Page {
            entries: found
                .items
                .into_iter()
                .map(entry)
                .collect::<Result<_, _>>()?,
            next: found.next.map(|(key, position)| Cursor { key, position }),
            end,
            view: readable.fingerprint(project),
        })
    }
}

fn search(query: &Query) -> PointSearch {
    let mut search = PointSearch::default();
    search.domain.clone_from(&query.domain);
    search.group = query.group().map(ToString::to_string);
    search.path = query.path.as_deref().map(path_key);
    search.prefix = query.prefix.as_deref().map(path_key);
    search.place_root = match (&query.domain, query.group()) {
        (Some(domain), Some(group)) => Some(place_key(domain, group, "/")),
        _ => None,
    };
    search.signer = query.signer;
    search.hash = query.hash.map(|hash| *hash.as_bytes());
    search.kind = query.kind.map(|kind| kind as u64);
    search.created.clone_from(&query.created);
    search.received.clone_from(&query.received);
    search.tag.clone_from(&query.tag);
    search.target = query.target.map(|hash| *hash.as_bytes());
    search.is_backwards = query.is_backwards();
    search.order = match query.order() {
        Order::Log => PointOrder::Log,
        Order::Place => PointOrder::Place,
        Order::Hash => PointOrder::Hash,
    };
    search
}

fn entry(stored: StoredPoint) -> strop_store::Result<Entry> {
    let hash = Hash::from_bytes(stored.hash);
    let point = stored
        .group
        .parse()
        .and_then(|group| Point::from_trusted(stored.content, group));
    let Some(point) = point.ok().filter(|point| point.hash() == hash) else {
        tracing::error!("the stored point {hash} is damaged; `strop ledger forget` removes it");
        return Err(strop_store::Error::Damaged("content"));
    };
    let (position, received) = (stored.position, Moment::from_micros(stored.received));
    Ok(Entry {
        position,
        received,
        point,
    })
}
