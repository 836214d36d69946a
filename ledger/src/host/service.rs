//! The members' door.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use strop_node::routing::{Address, Flow, Incoming};
use tokio::time::timeout;

use super::{Fault, Host, Page, Visitor, check_all};
use crate::error::require;
use crate::wire::{self, Answer, Batch, Parcel, Request};
use crate::{Cursor, Error, Query, Result};

/// A follower asks again this often, which also makes up for a wake that was lost.
const LONGEST_HOLD: Duration = Duration::from_secs(20);
const MAX_HELD_PER_LINK: usize = 256;
const MAX_REQUEST_BYTES: usize = 2 * wire::BATCH_BYTES;

/// How many answers are held back for each link.
#[derive(Default)]
pub(super) struct Waiting(Mutex<HashMap<Address, usize>>);

struct Hold(Host, Address);

impl Host {
    /// Answers a member's message. The connection waits for the work, but not for new points.
    pub fn serve(&self, mut incoming: Incoming, visitor: Visitor) -> Flow {
        let host = self.clone();
        Flow::wait(async move {
            let request = parse(&std::mem::take(&mut incoming.payload));
            let answer = match request {
                Ok(Request::Save(parcels)) => host.answer_save(&visitor, parcels).await,
                Ok(Request::Read {
                    query,
                    after,
                    waits,
                }) => match host
                    .answer_read(&visitor, &query, after, waits, &incoming)
                    .await
                {
                    Ok(Reading::Now(page)) => Ok(batch(&page)),
                    Ok(Reading::Later(work)) => {
                        tokio::spawn(async move { reply(&incoming, work.await).await });
                        return;
                    }
                    Err(fault) => Err(fault),
                },
                Err(error) => Err(error.into()),
            };
            reply(&incoming, answer).await;
        })
    }

    async fn answer_save(&self, visitor: &Visitor, parcels: Vec<Parcel>) -> Result<Vec<u8>, Fault> {
        let points = check_all(parcels, Parcel::open).await?;
        let answers = self
            .save(visitor, points)
            .await?
            .into_iter()
            .map(|outcome| {
                let outcome = outcome.into_result();
                Answer {
                    is_new: outcome == Ok(true),
                    refusal: outcome.err().map(Error::into_reason),
                }
            });
        Ok(wire::to_bytes(&answers.collect::<Vec<_>>()))
    }

    async fn answer_read(
        &self,
        visitor: &Visitor,
        query: &str,
        after: Option<String>,
        waits: bool,
        incoming: &Incoming,
    ) -> Result<Reading, Fault> {
        let query: Query = query.parse()?;
        let after: Option<Cursor> = after.map(|after| after.parse()).transpose()?;
        let readable = self.groups().await?.readable(visitor);
        let mut page = self
            .find(&readable, &query, after.as_ref(), u16::MAX)
            .await?;
        let is_ahead = after.is_some_and(|after| after.position > page.end);
        if !waits || is_ahead || page.next.is_some() || !page.entries.is_empty() {
            return Ok(Reading::Now(page));
        }
        let (hold, link) = (
            Hold::new(self, incoming.link.address())?,
            incoming.link.clone(),
        );
        // The answer stays empty, so the points go out under the rights of the next request.
        Ok(Reading::Later(Box::pin(async move {
            tokio::select! {
                woken = timeout(LONGEST_HOLD, hold.0.wait_for(&readable, &query, &mut page.end)) => woken.unwrap_or(Ok(()))?,
                _ = link.closed() => {}
            }
            Ok(batch(&page))
        })))
    }
}

enum Reading {
    Now(Page),
    Later(strop_node::routing::BoxFuture<Result<Vec<u8>, Fault>>),
}

impl Hold {
    fn new(host: &Host, link: &Address) -> Result<Self> {
        let mut waiting = host.0.waiting.0.lock();
        let count = waiting.entry(link.clone()).or_default();
        if *count >= MAX_HELD_PER_LINK {
            return Err(Error::Offline(format!(
                "one connection can follow {MAX_HELD_PER_LINK} queries at once"
            )));
        }
        *count += 1;
        Ok(Self(host.clone(), link.clone()))
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let mut waiting = self.0.0.waiting.0.lock();
        if let Some(count) = waiting.remove(&self.1).filter(|count| *count > 1) {
            waiting.insert(self.1.clone(), count - 1);
        }
    }
}

fn parse(payload: &[u8]) -> Result<Request> {
    require!(
        payload.len() <= MAX_REQUEST_BYTES,
        "a request to the ledger has at most {MAX_REQUEST_BYTES} bytes"
    );
    let request = minicbor::decode(payload)
        .map_err(|_| Error::invalid("this is not a request that the ledger knows"))?;
    require!(
        !matches!(&request, Request::Save(parcels) if parcels.len() > wire::BATCH_POINTS),
        "a batch has at most {} points",
        wire::BATCH_POINTS
    );
    Ok(request)
}

fn batch(page: &Page) -> Vec<u8> {
    let entries = page.entries.iter();
    wire::to_bytes(&Batch {
        entries: entries
            .map(|entry| {
                (
                    entry.position,
                    entry.received.as_micros(),
                    Parcel::from(&entry.point),
                )
            })
            .collect(),
        next: page.next.as_ref().map(Cursor::to_string),
        end: page.end,
        view: page.view,
    })
}

fn reply(incoming: &Incoming, answer: Result<Vec<u8>, Fault>) -> Flow {
    let refusal = match answer {
        Ok(bytes) => return incoming.reply(bytes),
        Err(Fault::Refused(error)) => error,
        Err(Fault::Store(error @ strop_store::Error::Unavailable(_))) => {
            tracing::debug!(%error, "a request to a ledger could not be served");
            Error::Offline("the server cannot reach its database just now".into())
        }
        Err(Fault::Store(error)) => {
            tracing::error!(%error, "a request to a ledger failed");
            Error::invalid("the server failed; its log has the cause")
        }
    };
    incoming.refuse(refusal.into_reason())
}
