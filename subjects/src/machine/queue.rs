use std::collections::VecDeque;

use super::Rules;
use crate::Order;

const QUEUE_BYTES: usize = 32 << 20;

/// One message that is owed to one share of the receivers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Debt {
    pub(super) number: u64,
    pub(super) weight: usize,
    /// How often it has been sent to a receiver.
    pub(super) attempts: u16,
    /// Whether the share had a receiver then. If not, nothing is amiss should none come back.
    pub(super) is_due: bool,
}

/// Debts that wait, oldest first.
#[derive(Debug, Default)]
pub(super) struct Queue {
    debts: VecDeque<Debt>,
    bytes: usize,
}

impl Queue {
    pub(super) fn is_empty(&self) -> bool {
        self.debts.is_empty()
    }

    pub(super) fn is_full(&self, rules: &Rules) -> bool {
        self.debts.len() >= rules.capacity || self.bytes >= QUEUE_BYTES
    }

    /// One that comes back takes its old place, even in a full queue.
    pub(super) fn insert(&mut self, debt: Debt) {
        self.bytes += debt.weight;
        let is_older = |other: &Debt| other.number < debt.number;
        if self.debts.back().is_none_or(is_older) {
            self.debts.push_back(debt);
        } else {
            let place = self.debts.partition_point(is_older);
            self.debts.insert(place, debt);
        }
    }

    pub(super) fn pop(&mut self, order: Order) -> Option<Debt> {
        let debt = match order {
            Order::Fifo => self.debts.pop_front(),
            Order::Lifo => self.debts.pop_back(),
        }?;
        self.bytes -= debt.weight;
        Some(debt)
    }

    pub(super) fn oldest(&self) -> Option<u64> {
        self.debts.front().map(|debt| debt.number)
    }

    pub(super) fn drop_below(&mut self, floor: u64) {
        while self.oldest().is_some_and(|oldest| oldest < floor) {
            self.pop(Order::Fifo);
        }
    }
}
