//! What a receiver remembers, so that its handler sees no message twice.

use std::collections::{HashMap, VecDeque};

use strop_node::identity::Identifier;

use super::numbered::Numbered;
use crate::record::Verdict;

const PAGE: u64 = 64;
/// With these limits a sender costs at most 5 MiB for its numbers and 16 MiB for its verdicts.
const MAX_PAGES: usize = 1 << 16;
const VERDICT_BYTES: usize = 16 << 20;
const MAX_IDS: usize = 100_000;
/// Unable to tell, a receiver refuses: the sender gets an error, and nothing is handled twice.
const FORGOTTEN: &str = "the receiver no longer remembers what became of this message";

pub(super) enum Recall {
    New,
    /// It is in the inbox or with the handler.
    Open,
    Settled(Verdict),
}

/// The messages of one sender that may come again, by number.
#[derive(Default)]
pub(super) struct Numbers {
    floor: u64,
    pages: Numbered<[Mark; PAGE as usize]>,
    /// Rejections and replies.
    verdicts: Numbered<Verdict>,
    verdict_bytes: usize,
}

#[derive(Clone, Copy)]
enum Mark {
    New,
    Open,
    Handled,
    InVerdicts,
}

impl Numbers {
    /// Tells what is known of a message that has come. A new one is open from now on.
    pub(super) fn recall(&mut self, number: u64) -> Recall {
        let page = self.pages.get(number / PAGE);
        match page.map_or(Mark::New, |page| page[(number % PAGE) as usize]) {
            _ if number < self.floor => Recall::Settled(forgotten()),
            Mark::New => {
                self.mark(number, Mark::Open);
                Recall::New
            }
            Mark::Open => Recall::Open,
            Mark::Handled => Recall::Settled(Verdict::Handled),
            Mark::InVerdicts => {
                Recall::Settled(self.verdicts.get(number).cloned().unwrap_or_else(forgotten))
            }
        }
    }

    pub(super) fn settle(&mut self, number: u64, verdict: &Verdict) {
        match verdict {
            _ if number < self.floor => {}
            Verdict::Arrived => {}
            Verdict::Released => self.mark(number, Mark::New),
            Verdict::Handled => self.mark(number, Mark::Handled),
            Verdict::Rejected(_) | Verdict::Replied(_) => {
                self.mark(number, Mark::InVerdicts);
                self.verdict_bytes += verdict.weight();
                self.verdicts.insert(number, verdict.clone());
                self.trim_verdicts();
            }
        }
    }

    pub(super) fn forget_below(&mut self, floor: u64) {
        self.floor = self.floor.max(floor);
        while let Some((page, _)) = self.pages.first()
            && page < self.floor / PAGE
        {
            self.pages.remove(page);
        }
        self.trim_verdicts();
    }

    fn mark(&mut self, number: u64, mark: Mark) {
        let (page, place) = (number / PAGE, (number % PAGE) as usize);
        if let Some(marks) = self.pages.get_mut(page) {
            marks[place] = mark;
            return;
        }
        let mut marks = [Mark::New; PAGE as usize];
        marks[place] = mark;
        self.pages.insert(page, marks);
        if self.pages.len() > MAX_PAGES
            && let Some((oldest, _)) = self.pages.first()
        {
            self.forget_below((oldest + 1) * PAGE);
        }
    }

    fn trim_verdicts(&mut self) {
        while let Some((number, verdict)) = self.verdicts.first()
            && (number < self.floor || self.verdict_bytes > VERDICT_BYTES)
        {
            self.verdict_bytes -= verdict.weight();
            self.verdicts.remove(number);
        }
    }
}

/// An id that a sender gave. It counts for each identity, so that nobody can use up another's.
pub(super) type GivenId = (Identifier, String);

/// The latest messages that had such an id.
#[derive(Default)]
pub(super) struct Ids {
    verdicts: HashMap<GivenId, Verdict>,
    order: VecDeque<GivenId>,
    /// The ids whose replies are still kept, oldest first.
    replied: VecDeque<GivenId>,
    reply_bytes: usize,
}

impl Ids {
    pub(super) fn recall(&self, id: &GivenId) -> Option<Verdict> {
        self.verdicts.get(id).cloned()
    }

    /// Only a message that was handled uses up its id. One that was rejected may be tried again.
    pub(super) fn settle(&mut self, id: GivenId, verdict: &Verdict) {
        match verdict {
            Verdict::Handled => {}
            Verdict::Replied(_) => self.replied.push_back(id.clone()),
            _ => return,
        }
        self.reply_bytes += verdict.weight();
        self.verdicts.insert(id.clone(), verdict.clone());
        self.order.push_back(id);

        let evicted = (self.order.len() > MAX_IDS).then(|| self.order.pop_front());
        let evicted = evicted.flatten();
        while let Some(oldest) = (self.replied)
            .pop_front_if(|id| self.reply_bytes > VERDICT_BYTES || Some(&*id) == evicted.as_ref())
        {
            let reply = self.verdicts.insert(oldest, Verdict::Handled);
            self.reply_bytes -= reply.map_or(0, |reply| reply.weight());
        }
        if let Some(id) = evicted {
            self.verdicts.remove(&id);
        }
    }
}

fn forgotten() -> Verdict {
    Verdict::Rejected(FORGOTTEN.into())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    fn reply(bytes: usize) -> Verdict {
        Verdict::Replied(Arc::new(vec![0; bytes].into()))
    }

    #[test]
    fn what_is_forgotten_of_a_number_is_refused_and_never_new() {
        let is_refused = |numbers: &mut Numbers, number| matches!(numbers.recall(number), Recall::Settled(verdict) if verdict == forgotten());
        let mut numbers = Numbers::default();
        for number in 0..3 {
            numbers.settle(number, &reply(7 << 20));
        }
        assert!(is_refused(&mut numbers, 0) && !is_refused(&mut numbers, 1));
        for page in 1..=MAX_PAGES as u64 {
            numbers.recall(page * PAGE);
        }
        assert!(is_refused(&mut numbers, 1));
        assert_eq!((numbers.pages.len(), numbers.verdict_bytes), (MAX_PAGES, 0));
    }

    #[test]
    fn an_id_outlasts_its_reply_and_the_oldest_goes_first() {
        let id = |number: usize| (Identifier::from_bytes([0; 32]), number.to_string());
        let mut ids = Ids::default();
        for number in 0..3 {
            ids.settle(id(number), &reply(7 << 20));
        }
        assert_eq!(ids.recall(&id(0)), Some(Verdict::Handled));
        assert_eq!(ids.recall(&id(1)), Some(reply(7 << 20)));
        for number in 3..MAX_IDS + 3 {
            ids.settle(id(number), &Verdict::Handled);
        }
        assert_eq!(ids.recall(&id(2)), None);
        assert_eq!((ids.verdicts.len(), ids.reply_bytes), (MAX_IDS, 0));
    }
}
