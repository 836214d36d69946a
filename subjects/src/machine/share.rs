//! The receivers that divide a subject's messages between them: a group, or one identity.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::numbered::Numbered;
use super::pending::{Ending, Pending};
use super::queue::{Debt, Queue};
use super::{ChannelId, Envelope};
use crate::message::tidy;
use crate::peers::PeerKey;
use crate::record::{Mode, Record, Verdict};
use crate::{Order, Peer, SendError};

/// A receiver gets no further message while it has this much.
const FLIGHT_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Share {
    pub(super) queue: Queue,
    pub(super) seats: BTreeMap<ChannelId, Seat>,
    /// The receivers that were lost and may yet come back, each with the end of the wait for it.
    lost: BTreeMap<PeerKey, Instant>,
    turns: u64,
}

/// One receiver in a share.
pub(super) struct Seat {
    pub(super) peer: Arc<Peer>,
    flights: Numbered<Flight>,
    bytes: usize,
    /// The flights that are still to be written, in their order.
    unwritten: Vec<u64>,
    told_floor: u64,
    last_turn: u64,
    /// When it last reported, or was given work while it had none.
    heard_at: Instant,
    is_passed_over: bool,
}

/// A message that takes up room at a receiver.
struct Flight {
    weight: usize,
    /// Gone once the message counts as delivered, or has been given to another.
    debt: Option<Debt>,
}

impl Share {
    /// Seats a receiver. One that is here already is sent again what it has not answered, and its
    /// earlier channel is returned.
    pub(super) fn seat(
        &mut self,
        channel: ChannelId,
        peer: Arc<Peer>,
        pending: &mut Pending,
        now: Instant,
    ) -> Option<ChannelId> {
        self.lost.remove(&peer.key());
        let is_same = |_: &ChannelId, seat: &mut Seat| seat.peer.key() == peer.key();
        let earlier = self.seats.extract_if(.., is_same).next();
        let mut seat = Seat {
            peer,
            flights: Numbered::default(),
            bytes: 0,
            unwritten: Vec::new(),
            told_floor: 0,
            last_turn: 0,
            heard_at: now,
            is_passed_over: false,
        };
        let replaced = earlier.map(|(replaced, mut earlier)| {
            pending.to_wake.extend([replaced, channel]);
            earlier.take_debts().for_each(|debt| seat.board(debt, now));
            replaced
        });
        self.seats.insert(channel, seat);
        replaced
    }

    /// Removes a receiver, and queues what it has not answered. Only a loss counts as an attempt.
    pub(super) fn unseat(
        &mut self,
        channel: ChannelId,
        lost_at: Option<Instant>,
        pending: &mut Pending,
    ) {
        let Some(mut seat) = self.seats.remove(&channel) else {
            return;
        };
        for mut debt in seat.take_debts().rev() {
            debt.attempts = debt.attempts.saturating_sub(lost_at.is_none().into());
            retry(&mut self.queue, debt, pending);
        }
        let until = lost_at.map(|time| (seat.peer.key(), time + pending.rules.patience));
        self.lost.extend(until);
        // There may be nobody else now.
        for seat in self.seats.values_mut() {
            seat.is_passed_over = false;
        }
    }

    /// Ends its debts if it has no receiver, and none to wait for. Tells whether it has ended so.
    pub(super) fn dissolve_if_gone(&mut self, pending: &mut Pending, now: Instant) -> bool {
        let given_up = self.lost.extract_if(.., |_, until| *until <= now).last();
        if !self.seats.is_empty() || !self.lost.is_empty() {
            return false;
        }
        while let Some(debt) = self.queue.pop(Order::Fifo) {
            let ending = match given_up.filter(|_| debt.is_due) {
                Some(((receiver, _), _)) => Ending::Failed(SendError::ReceiverLost(receiver)),
                None => Ending::Waived,
            };
            pending.end(debt, ending);
        }
        true
    }

    /// Gives waiting messages to the receivers with room: the least busy first, and then in turn.
    pub(super) fn deal(&mut self, pending: &mut Pending, now: Instant) {
        while !self.queue.is_empty()
            && let Some((channel, seat)) = (self.seats.iter_mut())
                .filter(|(_, seat)| seat.has_room(pending.rules.in_flight))
                .min_by_key(|(_, seat)| (seat.flights.len(), seat.last_turn))
            && let Some(mut debt) = self.queue.pop(pending.rules.order)
        {
            if seat.unwritten.is_empty() {
                pending.to_wake.push(*channel);
            }
            self.turns += 1;
            seat.last_turn = self.turns;
            (debt.attempts, debt.is_due) = (debt.attempts + 1, true);
            seat.board(debt, now);
        }
    }

    pub(super) fn report(
        &mut self,
        channel: ChannelId,
        numbers: std::ops::Range<u64>,
        verdict: &Verdict,
        pending: &mut Pending,
        now: Instant,
    ) {
        let Some(seat) = self.seats.get_mut(&channel) else {
            return;
        };
        (seat.heard_at, seat.is_passed_over) = (now, false);
        let mut from = numbers.start;
        while from < numbers.end
            && let Some(number) = seat.flights.next_from(from).filter(|n| *n < numbers.end)
        {
            from = number + 1;
            let debt = match verdict {
                Verdict::Arrived => seat.take_debt(number),
                _ => seat.land(number),
            };
            let Some(debt) = debt else { continue };
            match seat.ending(number, verdict) {
                Some(ending) => pending.end(debt, ending),
                None => retry(&mut self.queue, debt, pending),
            }
        }
    }

    /// Takes their messages from receivers that have long been silent, if another is not.
    pub(super) fn pass_over_the_silent(&mut self, pending: &mut Pending, now: Instant) {
        let patience = pending.rules.patience;
        let is_silent = |seat: &Seat| seat.flights.len() > 0 && now >= seat.heard_at + patience;
        if self.seats.values().all(is_silent) {
            return;
        }
        for seat in self.seats.values_mut().filter(|seat| is_silent(seat)) {
            seat.is_passed_over = true;
            for debt in seat.take_debts().rev() {
                retry(&mut self.queue, debt, pending);
            }
        }
    }
}

impl Seat {
    pub(super) fn is_behind(&self, floor: u64) -> bool {
        self.told_floor < floor
    }

    pub(super) fn output(&mut self, pending: &mut Pending, now: Instant) -> Vec<Record> {
        let (unwritten, floor) = (std::mem::take(&mut self.unwritten), pending.floor());
        let mut records = Vec::with_capacity(unwritten.len() + 1);
        if std::mem::replace(&mut self.told_floor, floor) < floor {
            records.push(Record::Floor(floor));
        }
        for number in unwritten {
            let is_owed = |flight: &Flight| flight.debt.is_some();
            let record = pending.record(number, now);
            let Some(record) = record.filter(|_| self.flights.get(number).is_some_and(is_owed))
            else {
                self.land(number);
                continue;
            };
            if let Record::Message {
                mode: Mode::Nothing,
                ..
            } = record
                && let Some(debt) = self.take_debt(number)
            {
                pending.end(debt, Ending::Accepted);
            }
            records.push(record);
        }
        // With nothing to report on, it could never show that it is awake.
        self.is_passed_over &= self.flights.len() > 0;
        records
    }

    fn has_room(&self, in_flight: u32) -> bool {
        // A receiver that reports without reading would otherwise make `unwritten` grow for ever.
        let held = self.flights.len().max(self.unwritten.len());
        !self.is_passed_over
            && self.bytes < FLIGHT_BYTES
            && held < in_flight.min(self.peer.in_flight) as usize
    }

    fn board(&mut self, debt: Debt, now: Instant) {
        if self.flights.len() == 0 {
            self.heard_at = now;
        }
        let flight = Flight {
            weight: debt.weight,
            debt: Some(debt),
        };
        // If the receiver still has it from before it was passed over, its answer will do.
        if self.flights.insert(debt.number, flight).is_none() {
            self.bytes += debt.weight;
            self.unwritten.push(debt.number);
        }
    }

    fn land(&mut self, number: u64) -> Option<Debt> {
        let flight = self.flights.remove(number)?;
        self.bytes -= flight.weight;
        flight.debt
    }

    fn take_debt(&mut self, number: u64) -> Option<Debt> {
        self.flights.get_mut(number)?.debt.take()
    }

    fn take_debts(&mut self) -> impl DoubleEndedIterator<Item = Debt> {
        let flights = self.flights.values_mut();
        flights.filter_map(|flight| flight.debt.take())
    }

    /// `None` if the message is to be tried again.
    fn ending(&self, number: u64, verdict: &Verdict) -> Option<Ending> {
        Some(match verdict {
            Verdict::Released => return None,
            Verdict::Arrived | Verdict::Handled => Ending::Accepted,
            Verdict::Rejected(reason) => Ending::Failed(SendError::Rejected {
                by: self.peer.identifier,
                reason: tidy(reason),
            }),
            Verdict::Replied(reply) => Ending::Replied(Envelope {
                from: self.peer.clone(),
                number,
                mode: Mode::Nothing,
                content: reply.clone(),
            }),
        })
    }
}

fn retry(queue: &mut Queue, debt: Debt, pending: &mut Pending) {
    let attempts = debt.attempts;
    if attempts > pending.rules.retries.into() {
        pending.end(debt, Ending::Failed(SendError::Unacknowledged { attempts }));
    } else if pending.contains(debt.number) {
        queue.insert(debt);
    }
}
