//! Cutting messages into datagrams, and putting them together again.

use std::collections::BTreeMap;

use minicbor::{Decode, Encode};

use crate::cbor;
use crate::routing::Payload;
use crate::tcp::MAX_FRAME;

pub(super) const MAX_DATAGRAM: usize = 508;
/// What is left beside the longest header.
const MAX_PART: usize = 493;
const VERSION: u8 = 1;
/// How many messages of one peer may be under way at once.
const WINDOW: u16 = 5;

#[derive(Debug, PartialEq, Encode, Decode)]
pub(super) struct Datagram<'a> {
    #[n(0)]
    pub(super) version: u8,
    #[n(1)]
    pub(super) number: u16,
    #[n(2)]
    pub(super) index: u16,
    #[n(3)]
    pub(super) total: u16,
    #[cbor(b(4), with = "minicbor::bytes")]
    pub(super) part: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub(super) fn decode(bytes: &'a [u8]) -> Option<Self> {
        minicbor::decode(bytes).ok().filter(|datagram: &Self| {
            datagram.index < datagram.total
                && usize::from(datagram.total) <= MAX_FRAME / MAX_PART + 1
        })
    }
}

/// The datagrams of one message. `body` is at most [`MAX_FRAME`] bytes.
pub(super) fn split(number: u16, body: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let total = body.len().div_ceil(MAX_PART) as u16;
    (0..).zip(body.chunks(MAX_PART)).map(move |(index, part)| {
        cbor::to_vec(&Datagram {
            version: VERSION,
            number,
            index,
            total,
            part,
        })
    })
}

/// The messages from one peer that are still in pieces.
#[derive(Default)]
pub(super) struct Reassembly {
    /// The lowest number that is still taken.
    oldest: Option<u16>,
    messages: Vec<Pieces>,
}

struct Pieces {
    number: u16,
    total: u16,
    /// `None` once the message is delivered, so that a duplicate is not.
    parts: Option<BTreeMap<u16, Vec<u8>>>,
}

impl Reassembly {
    /// Returns the message that `datagram` completes.
    pub(super) fn add(&mut self, datagram: &Datagram<'_>) -> Option<Payload> {
        let Datagram { number, total, .. } = *datagram;
        let ahead = number.wrapping_sub(*self.oldest.get_or_insert(number));
        if ahead > u16::MAX / 2 {
            return None;
        }
        if ahead >= WINDOW {
            self.oldest = Some(number.wrapping_sub(WINDOW - 1));
            self.messages
                .retain(|pieces| number.wrapping_sub(pieces.number) < WINDOW);
        }
        if self.messages.iter().all(|pieces| pieces.number != number) {
            self.messages.push(Pieces {
                number,
                total,
                parts: Some(BTreeMap::new()),
            });
        }
        let mut all = self.messages.iter_mut();
        let pieces = all.find(|pieces| (pieces.number, pieces.total) == (number, total))?;
        let parts = pieces.parts.as_mut()?;
        parts.insert(datagram.index, datagram.part.to_vec());
        if parts.len() < usize::from(total) {
            return None;
        }
        let mut body = Payload::with_capacity(parts.values().map(Vec::len).sum());
        for part in pieces.parts.take()?.values() {
            body.extend_from_slice(part);
        }
        Some(body)
    }

    /// How many parts wait for the rest of their messages.
    pub(super) fn held(&self) -> usize {
        let waiting = self.messages.iter().flat_map(|pieces| &pieces.parts);
        waiting.map(BTreeMap::len).sum()
    }
}
