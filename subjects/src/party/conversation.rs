//! One open channel: records from it go to the machine, and the machine's go to it.

use std::future::pending;
use std::sync::Arc;
use std::time::Instant;

use strop_node::identity::Claims;
use strop_node::routing::{Incoming, Link, Message, Payload, Port, Reason, ReasonKind, Route};
use tokio::sync::Notify;
use tokio::time::sleep;

use super::greeting::refusal;
use super::{GRACE, Party};
use crate::Peer;
use crate::machine::{ChannelId, Machine};
use crate::record::{Fault, Packer, Record, Unpacker};

pub(super) struct Conversation<M: Machine> {
    line: Line<M>,
    port: Port,
    claims: Arc<Claims>,
}

pub(super) enum Ended {
    Goodbye,
    Replaced,
    Lost,
}

/// A channel that the machine knows of. Dropping this closes it, and tells the machine.
struct Line<M: Machine> {
    party: Arc<Party<M>>,
    id: ChannelId,
    channel: Link,
    to_peer: Route,
    has_output: Arc<Notify>,
}

impl<M: Machine> Conversation<M> {
    pub(super) fn open(
        party: &Arc<Party<M>>,
        peer: Peer,
        claims: Arc<Claims>,
        port: Port,
        greeting: &Incoming,
    ) -> Result<Self, Reason> {
        if *party.is_closing.borrow() {
            return Err(Reason::new(ReasonKind::Unavailable, "it is stopping"));
        }
        let (id, peer, has_output) = (rand::random(), Arc::new(peer), Arc::new(Notify::new()));
        party
            .with_state(|state| {
                state.machine.opened(id, peer.clone(), Instant::now())?;
                state.writers.insert(id, has_output.clone());
                Ok(())
            })
            .map_err(|why: &str| Reason::new(ReasonKind::Limit, why))?;
        party
            .peers
            .send_modify(|peers| drop(peers.insert(id, peer)));
        let line = Line {
            party: party.clone(),
            id,
            channel: greeting.link.clone(),
            to_peer: greeting.return_route.clone(),
            has_output,
        };
        Ok(Self { line, port, claims })
    }

    pub(super) async fn run(mut self) -> Ended {
        let line = &self.line;
        tokio::select! {
            // After a failed write, what the peer sent before it went is still to be read.
            Some(replaced) = line.write(self.claims.clone()) => replaced,
            ended = line.read(&mut self.port, self.claims.clone()) => ended.unwrap_or_else(|fault| {
                tracing::debug!(peer = ?line.channel, "{} closed a channel: {fault}", line.party.name());
                line.channel.close_with(Reason::new(ReasonKind::Other, fault.to_string()));
                Ended::Lost
            }),
        }
    }
}

impl<M: Machine> Line<M> {
    async fn read(&self, port: &mut Port, mut judged: Arc<Claims>) -> Result<Ended, Fault> {
        let mut unpacker = Unpacker::default();
        while let Ok(frame) = port.receive().await
            && self.is_admitted(&mut judged)
        {
            if self.party.with_state(|state| state.machine.holds_back()) {
                tokio::select! {
                    () = self.party.until_room() => {}
                    _ = self.channel.closed() => break,
                }
            }
            let (records, now) = (unpacker.unpack(&frame.payload)?, Instant::now());
            let is_goodbye = records.last() == Some(&Record::Goodbye);
            self.party.with(|machine| {
                let mut records = records.into_iter();
                records.try_for_each(|record| machine.handle(self.id, record, now))
            })?;
            if is_goodbye {
                return Ok(Ended::Goodbye);
            }
        }
        Ok(Ended::Lost)
    }

    /// Each round takes all that has gathered during the one before, so frames grow with the load.
    async fn write(&self, mut judged: Arc<Claims>) -> Option<Ended> {
        let (mut packer, mut closing) = (Packer::default(), self.party.is_closing.subscribe());
        while self.is_admitted(&mut judged) {
            let (is_last, now) = (*closing.borrow_and_update(), Instant::now());
            let output = (self.party).with_state(|state| state.machine.output(self.id, now));
            let Some(records) = output else {
                sleep(GRACE).await;
                return Some(Ended::Replaced);
            };
            for record in records
                .into_iter()
                .chain(is_last.then_some(Record::Goodbye))
            {
                for frame in packer.pack(&record) {
                    self.send(frame).await?;
                }
            }
            if let Some(frame) = packer.flush() {
                self.send(frame).await?;
            }
            if is_last {
                return pending().await;
            }
            tokio::select! {
                () = self.has_output.notified() => {}
                _ = closing.changed() => {}
            }
        }
        None
    }

    async fn send(&self, frame: Payload) -> Option<()> {
        let message = Message::new(self.to_peer.clone(), Route::new(), frame);
        self.channel.send(message).ok()?.await;
        Some(())
    }

    /// Judges the peer again if its credential has changed or expired, and closes if it fails.
    fn is_admitted(&self, judged: &mut Arc<Claims>) -> bool {
        let current = self.channel.peer().and_then(|peer| peer.claims());
        if current.is_some_and(|current| Arc::ptr_eq(&current, judged)) {
            return true;
        }
        (self.party.admit(&self.channel))
            .map(|(_, claims)| *judged = claims)
            .inspect_err(|_| self.channel.close_with(refusal()))
            .is_ok()
    }
}

impl<M: Machine> Drop for Line<M> {
    fn drop(&mut self) {
        self.channel.close();
        self.party.with_state(|state| {
            state.writers.remove(&self.id);
            state.machine.closed(self.id, Instant::now());
        });
        let peers = &self.party.peers;
        peers.send_modify(|peers| drop(peers.remove(&self.id)));
    }
}
