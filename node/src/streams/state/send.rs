//! The sending direction of a stream: the bytes that the peer may yet ask for again.

use std::collections::VecDeque;

use super::{BASE_WINDOW, Violation};
use crate::routing::Payload;
use crate::streams::frame::Position;

/// Smaller writes are appended to the last chunk, so that a chunk's own cost stays negligible.
const JOIN_BELOW: usize = 2 << 10;

#[derive(Debug)]
pub(super) struct Sender {
    /// Each with the offset of its first byte.
    chunks: VecDeque<(u64, Vec<u8>)>,
    /// The peer has everything before this offset.
    acknowledged: u64,
    /// The offset that is sent next on the current path.
    next: u64,
    /// The offset after the last byte from the socket.
    written: u64,
    /// The peer takes bytes up to this offset.
    limit: u64,
    end: End,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum End {
    Open,
    Unsent,
    Sent,
    Acknowledged,
}

impl Sender {
    pub(super) fn new() -> Self {
        Self {
            chunks: VecDeque::new(),
            acknowledged: 0,
            next: 0,
            written: 0,
            limit: BASE_WINDOW,
            end: End::Open,
        }
    }

    pub(super) fn written(&self) -> u64 {
        self.written
    }

    /// The bytes that are kept, since the peer has not acknowledged them.
    pub(super) fn held(&self) -> u64 {
        self.written - self.acknowledged
    }

    pub(super) fn unsent(&self) -> u64 {
        self.written - self.next
    }

    /// How many of the unsent bytes the peer takes now.
    pub(super) fn sendable(&self) -> u64 {
        self.written.min(self.limit).saturating_sub(self.next)
    }

    /// How many more bytes from the socket the peer would take.
    pub(super) fn credit(&self) -> u64 {
        self.limit.saturating_sub(self.written)
    }

    /// The peer's window, as far as its last word shows it.
    pub(super) fn window(&self) -> u64 {
        self.limit.saturating_sub(self.acknowledged)
    }

    pub(super) fn is_open(&self) -> bool {
        self.end == End::Open
    }

    pub(super) fn is_complete(&self) -> bool {
        self.end == End::Acknowledged
    }

    pub(super) fn write(&mut self, mut bytes: Vec<u8>) {
        let offset = self.written;
        self.written += bytes.len() as u64;
        match self.chunks.back_mut() {
            Some((_, last)) if last.len() + bytes.len() < JOIN_BELOW => last.extend(bytes),
            _ => {
                if bytes.capacity() > bytes.len() + bytes.len() / 4 {
                    bytes = bytes.as_slice().to_vec();
                }
                self.chunks.push_back((offset, bytes));
            }
        }
    }

    pub(super) fn finish(&mut self) {
        if self.end == End::Open {
            self.end = End::Unsent;
        }
    }

    /// A copy of at most `most` sendable bytes, with their offset.
    pub(super) fn take(&mut self, most: usize) -> Option<(u64, Payload)> {
        let count = self.sendable().min(most as u64) as usize;
        if count == 0 {
            return None;
        }
        let offset = self.next;
        let first = self.chunks.partition_point(|(start, _)| *start <= offset) - 1;
        let mut bytes = Payload::with_capacity(count);
        for (start, chunk) in self.chunks.range(first..) {
            let part = &chunk[offset.saturating_sub(*start) as usize..];
            bytes.extend_from_slice(&part[..part.len().min(count - bytes.len())]);
            if bytes.len() == count {
                break;
            }
        }
        self.next += count as u64;
        Some((offset, bytes))
    }

    /// The final offset, once every byte before it has been sent on the current path.
    pub(super) fn take_finish(&mut self) -> Option<u64> {
        let is_due = self.end == End::Unsent && self.unsent() == 0;
        is_due.then(|| {
            self.end = End::Sent;
            self.written
        })
    }

    /// Frees what the peer has received. An older acknowledgement changes nothing.
    pub(super) fn acknowledge(&mut self, received: u64) -> Result<(), Violation> {
        if received > self.written + u64::from(!self.is_open()) {
            return Err(Violation("acknowledged bytes that were never sent"));
        }
        if received > self.written {
            self.end = End::Acknowledged;
        }
        self.acknowledged = self.acknowledged.max(received.min(self.written));
        self.next = self.next.max(self.acknowledged);
        let acknowledged = self.acknowledged;
        let is_free =
            |(start, chunk): &mut (u64, Vec<u8>)| *start + chunk.len() as u64 <= acknowledged;
        while self.chunks.pop_front_if(is_free).is_some() {}
        Ok(())
    }

    pub(super) fn raise_limit(&mut self, limit: u64) {
        self.limit = self.limit.max(limit);
    }

    /// Takes the position that the peer states on a new path, where its limit may be a lower one.
    pub(super) fn adopt(&mut self, position: Position) -> Result<(), Violation> {
        self.limit = position.limit;
        self.acknowledge(position.received)
    }

    /// Counts all that is unacknowledged as unsent, since it may have been lost with its path.
    pub(super) fn rewind(&mut self) {
        self.next = self.acknowledged;
        if self.end == End::Sent {
            self.end = End::Unsent;
        }
    }
}
