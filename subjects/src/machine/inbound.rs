//! A receiver: one inbox, and a session for each sender that outlasts its channels.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::memory::{GivenId, Ids, Numbers, Recall};
use super::{ChannelId, Envelope, MAX_IN_FLIGHT, Machine};
use crate::Peer;
use crate::peers::PeerKey;
use crate::record::{Fault, Mode, Record, Verdict};

/// Each sender keeps to its window. This is for all of them together.
const INBOX_BYTES: usize = 64 << 20;
const MAX_SESSIONS: usize = 1 << 16;
/// More than a sender within its window can cause.
const MAX_REPORTS: usize = 4 * MAX_IN_FLIGHT as usize;

pub(crate) struct Inbound {
    once_only: bool,
    is_stopped: bool,
    inbox: VecDeque<Waiting>,
    /// Of the inbox and of `with_handler`.
    bytes: usize,
    sessions: BTreeMap<PeerKey, Session>,
    channels: BTreeMap<ChannelId, Arc<Peer>>,
    ids: Ids,
    /// The given ids that the handler has now, each with the copies that wait for its verdict.
    with_handler: HashMap<GivenId, Vec<Waiting>>,
    to_wake: Vec<ChannelId>,
}

struct Waiting {
    envelope: Envelope,
    expires: Instant,
}

struct Session {
    /// The newest channel, to which the reports go.
    current: Option<ChannelId>,
    channels: usize,
    reports: Vec<Record>,
    numbers: Numbers,
    /// Until then, a message that it has sent may come again.
    needed_until: Instant,
}

impl Inbound {
    pub(crate) fn new(once_only: bool) -> Self {
        Self {
            once_only,
            is_stopped: false,
            inbox: VecDeque::new(),
            bytes: 0,
            sessions: BTreeMap::new(),
            channels: BTreeMap::new(),
            ids: Ids::default(),
            with_handler: HashMap::new(),
            to_wake: Vec::new(),
        }
    }

    /// The next message for the handler. If its mode awaits the handler, [`settle`](Self::settle) it.
    pub(crate) fn take(&mut self, now: Instant) -> Option<Envelope> {
        loop {
            let waiting = self.inbox.pop_front()?;
            let (envelope, id) = (&waiting.envelope, self.given_id(&waiting.envelope));
            if let Some(copies) = id.as_ref().and_then(|id| self.with_handler.get_mut(id)) {
                copies.push(waiting);
                continue;
            }
            self.bytes -= envelope.content.weight();
            // The sender of one that has arrived was told that it is delivered.
            if waiting.expires <= now && envelope.mode != Mode::Arrival {
                self.conclude(envelope, Verdict::Released);
            } else if let Some(verdict) = id.as_ref().and_then(|id| self.ids.recall(id)) {
                self.conclude(envelope, verdict);
            } else {
                if !envelope.mode.awaits_handler() {
                    self.settle(envelope, Verdict::Handled);
                } else if let Some(id) = id {
                    self.with_handler.insert(id, Vec::new());
                }
                return Some(waiting.envelope);
            }
        }
    }

    pub(crate) fn settle(&mut self, envelope: &Envelope, verdict: Verdict) {
        if let Some(id) = self.given_id(envelope) {
            let copies = self.with_handler.remove(&id).unwrap_or_default();
            for copy in copies.into_iter().rev() {
                self.inbox.push_front(copy);
            }
            self.ids.settle(id, &verdict);
        }
        self.conclude(envelope, verdict);
    }

    fn conclude(&mut self, envelope: &Envelope, verdict: Verdict) {
        if let Some(session) = self.sessions.get_mut(&envelope.from.key()) {
            if self.once_only && envelope.mode != Mode::Nothing {
                session.numbers.settle(envelope.number, &verdict);
            }
            session.report(envelope.number, verdict, &mut self.to_wake);
        }
    }

    fn given_id(&self, envelope: &Envelope) -> Option<GivenId> {
        let id = envelope.content.id.as_ref().filter(|_| self.once_only)?;
        Some((envelope.from.identifier, id.clone()))
    }
}

impl Session {
    /// Without a channel there is nobody to tell. The sender will ask, by sending the message again.
    fn report(&mut self, number: u64, verdict: Verdict, to_wake: &mut Vec<ChannelId>) {
        let Some(channel) = self.current else { return };
        match self.reports.last_mut() {
            Some(Record::Report {
                first,
                count,
                verdict: same,
            }) if first.checked_add(u64::from(*count)) == Some(number)
                && *count < MAX_IN_FLIGHT
                && *same == verdict =>
            {
                *count += 1;
            }
            last => {
                if last.is_none() {
                    to_wake.push(channel);
                }
                self.reports.push(Record::Report {
                    first: number,
                    count: 1,
                    verdict,
                });
            }
        }
    }
}

impl Machine for Inbound {
    fn opened(
        &mut self,
        channel: ChannelId,
        peer: Arc<Peer>,
        now: Instant,
    ) -> Result<(), &'static str> {
        if self.sessions.len() >= MAX_SESSIONS && !self.sessions.contains_key(&peer.key()) {
            return Err("the receiver has too many senders");
        }
        let session = self.sessions.entry(peer.key()).or_insert_with(|| Session {
            current: None,
            channels: 0,
            reports: Vec::new(),
            numbers: Numbers::default(),
            needed_until: now,
        });
        session.channels += 1;
        session.reports.clear();
        self.to_wake.extend(session.current.replace(channel));
        self.channels.insert(channel, peer);
        Ok(())
    }

    fn handle(&mut self, channel: ChannelId, record: Record, now: Instant) -> Result<(), Fault> {
        let Some((from, session)) = (self.channels.get(&channel))
            .and_then(|peer| Some((peer, self.sessions.get_mut(&peer.key())?)))
        else {
            return Ok(());
        };
        match record {
            Record::Report { .. } => return Err(Fault("a sender has spoken as a receiver")),
            Record::Floor(floor) => session.numbers.forget_below(floor),
            Record::Goodbye => session.needed_until = now,
            Record::Message { .. } if self.is_stopped => {}
            Record::Message { .. } if session.reports.len() > MAX_REPORTS => {
                return Err(Fault("a sender does not keep to its window"));
            }
            Record::Message {
                number,
                mode,
                millis_left,
                content,
            } => {
                let expires = now + Duration::from_millis(millis_left.into());
                session.needed_until = session.needed_until.max(expires);
                // One that awaits nothing is never sent again.
                let recall = match self.once_only && mode != Mode::Nothing {
                    true => session.numbers.recall(number),
                    false => Recall::New,
                };
                match recall {
                    Recall::Settled(verdict) => {
                        session.report(number, verdict, &mut self.to_wake);
                        return Ok(());
                    }
                    Recall::Open => {}
                    Recall::New => {
                        self.bytes += content.weight();
                        let envelope = Envelope {
                            from: from.clone(),
                            number,
                            mode,
                            content,
                        };
                        self.inbox.push_back(Waiting { envelope, expires });
                    }
                }
                if mode == Mode::Arrival {
                    session.report(number, Verdict::Arrived, &mut self.to_wake);
                }
            }
        }
        Ok(())
    }

    fn output(&mut self, channel: ChannelId, _: Instant) -> Option<Vec<Record>> {
        let session = self.sessions.get_mut(&self.channels.get(&channel)?.key())?;
        (session.current == Some(channel)).then(|| std::mem::take(&mut session.reports))
    }

    fn closed(&mut self, channel: ChannelId, _: Instant) {
        if let Some(peer) = self.channels.remove(&channel)
            && let Some(session) = self.sessions.get_mut(&peer.key())
        {
            session.channels -= 1;
            if session.current == Some(channel) {
                (session.current, session.reports) = (None, Vec::new());
            }
        }
    }

    fn tick(&mut self, now: Instant) {
        self.sessions
            .retain(|_, session| session.channels > 0 || now < session.needed_until);
    }

    fn next_to_wake(&mut self) -> Option<ChannelId> {
        self.to_wake.pop()
    }

    fn is_full(&self) -> bool {
        self.bytes >= INBOX_BYTES && !self.is_stopped
    }

    /// What awaits the handler goes back to its sender with the goodbye.
    fn stop(&mut self) -> bool {
        self.is_stopped = true;
        let copies = self.with_handler.drain().flat_map(|(_, copies)| copies);
        self.inbox.extend(copies);
        self.inbox
            .retain(|waiting| !waiting.envelope.mode.awaits_handler());
        true
    }

    fn holds_back(&self) -> bool {
        self.is_full()
    }
}
