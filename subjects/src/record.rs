//! What a sender and a receiver say to each other, and how it is packed into a channel's messages.
//!
//! Records form one stream of bytes: for each, the lengths of its head and of its body (32 bits each,
//! big-endian), the head and the body. The stream is cut into frames anywhere, so small messages
//! share a frame and a large one takes many. A frame starts with its number, in 64 bits, since a
//! channel by itself would let a relay leave one out.
//!
//! A head is the record in CBOR, except for a message with no given id and no attribute. That has a
//! *plain* head, which is cheaper to write and read: the mode (8 bits, which no CBOR array starts
//! with), the number (64), the milliseconds left (32) and the sender's time (64).

use std::sync::Arc;

use minicbor::{Decode, Encode};
use strop_node::routing::Payload;

use crate::outgoing::MAX_ATTRIBUTE_BYTES;
use crate::{MAX_BODY_BYTES, Outgoing};

const FRAME_BYTES: usize = 128 << 10;
const MAX_HEAD_BYTES: usize = 2 * MAX_ATTRIBUTE_BYTES;

#[derive(Clone, Debug, PartialEq, Encode, Decode)]
pub(crate) enum Record {
    #[n(0)]
    Message {
        /// Counts the messages of one sender. One that is sent again keeps its number.
        #[n(0)]
        number: u64,
        #[n(1)]
        mode: Mode,
        /// What is left of its lifetime, so that no clocks need agree.
        #[n(2)]
        millis_left: u32,
        #[cbor(n(3), with = "shared")]
        content: Arc<Outgoing>,
    },
    /// What has become of `count` messages in a row.
    #[n(1)]
    Report {
        #[n(0)]
        first: u64,
        #[n(1)]
        count: u32,
        #[n(2)]
        verdict: Verdict,
    },
    /// No message with a lower number will come again.
    #[n(2)]
    Floor(#[n(0)] u64),
    /// This end stops on purpose, and nobody need wait for it.
    #[n(3)]
    Goodbye,
}

/// What the sender of a message waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(index_only)]
pub(crate) enum Mode {
    #[n(0)]
    Nothing,
    #[n(1)]
    Arrival,
    #[n(2)]
    Handler,
    #[n(3)]
    Reply,
}

impl Mode {
    /// In the order of their values.
    const ALL: [Self; 4] = [Self::Nothing, Self::Arrival, Self::Handler, Self::Reply];

    pub(crate) fn awaits_handler(self) -> bool {
        matches!(self, Self::Handler | Self::Reply)
    }
}

/// All but `Arrived` end a message's flight.
#[derive(Clone, Debug, PartialEq, Encode, Decode)]
pub(crate) enum Verdict {
    #[n(0)]
    Arrived,
    #[n(1)]
    Handled,
    /// It was not handled, and may be sent again.
    #[n(2)]
    Released,
    #[n(3)]
    Rejected(#[n(0)] String),
    #[n(4)]
    Replied(#[cbor(n(0), with = "shared")] Arc<Outgoing>),
}

impl Verdict {
    /// The memory that remembering it takes, beyond a plain one.
    pub(crate) fn weight(&self) -> usize {
        match self {
            Self::Rejected(reason) => 64 + reason.len(),
            Self::Replied(reply) => reply.weight(),
            _ => 0,
        }
    }
}

/// The peer has broken the protocol.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Fault(pub(crate) &'static str);

impl Record {
    pub(crate) fn body(&self) -> &[u8] {
        match self {
            Self::Message { content, .. }
            | Self::Report {
                verdict: Verdict::Replied(content),
                ..
            } => &content.body,
            _ => &[],
        }
    }

    fn write_head(&self, to: &mut Vec<u8>) {
        match self {
            Self::Message {
                number,
                mode,
                millis_left,
                content,
            } if content.id.is_none() && content.attributes.is_empty() => {
                to.push(*mode as u8);
                to.extend_from_slice(&number.to_be_bytes());
                to.extend_from_slice(&millis_left.to_be_bytes());
                to.extend_from_slice(&content.sent_at.to_be_bytes());
            }
            _ => minicbor::encode(self, to).expect("writing to memory cannot fail"),
        }
    }

    fn read_plain(head: &[u8], body: &[u8]) -> Option<Self> {
        let (mode, rest) = head.split_first()?;
        let mode = *Mode::ALL.get(usize::from(*mode))?;
        let (number, rest) = rest.split_first_chunk()?;
        let (millis_left, sent_at) = rest.split_first_chunk()?;
        Some(Self::Message {
            number: u64::from_be_bytes(*number),
            mode,
            millis_left: u32::from_be_bytes(*millis_left),
            content: Arc::new(Outgoing {
                sent_at: u64::from_be_bytes(sent_at.try_into().ok()?),
                ..Outgoing::new(body)
            }),
        })
    }

    fn read(head: &[u8], body: &[u8]) -> Result<Self, Fault> {
        if let Some(plain) = Self::read_plain(head, body) {
            return Ok(plain);
        }
        let mut record = minicbor::decode(head).map_err(|_| Fault("a record is malformed"))?;
        if let Self::Message { content, .. }
        | Self::Report {
            verdict: Verdict::Replied(content),
            ..
        } = &mut record
        {
            let content = Arc::make_mut(content);
            content.body = body.to_vec();
            content.check().map_err(Fault)?;
        }
        Ok(record)
    }
}

/// Packs records into frames.
#[derive(Default)]
pub(crate) struct Packer {
    frames: u64,
    /// Less than a frame, and then at most one record's head.
    packed: Vec<u8>,
}

impl Packer {
    /// Adds a record, and gives the frames that it fills. Take them all.
    pub(crate) fn pack<'a>(&'a mut self, record: &'a Record) -> impl Iterator<Item = Payload> {
        let (start, mut body) = (self.packed.len(), record.body());
        self.packed.extend_from_slice(&[0; 8]);
        record.write_head(&mut self.packed);
        let head_length = self.packed.len() - start - 8;
        let lengths = (head_length as u64) << 32 | body.len() as u64;
        self.packed[start..start + 8].copy_from_slice(&lengths.to_be_bytes());

        std::iter::from_fn(move || {
            let room = FRAME_BYTES.saturating_sub(self.packed.len());
            let (now, later) = body.split_at(room.min(body.len()));
            self.packed.extend_from_slice(now);
            body = later;
            (self.packed.len() >= FRAME_BYTES).then(|| self.frame())
        })
    }

    /// The last, partly filled frame.
    pub(crate) fn flush(&mut self) -> Option<Payload> {
        let frame = (!self.packed.is_empty()).then(|| self.frame());
        self.packed = Vec::new();
        frame
    }

    fn frame(&mut self) -> Payload {
        let mut frame = Payload::with_capacity(8 + self.packed.len());
        frame.extend_from_slice(&self.frames.to_be_bytes());
        frame.extend_from_slice(&self.packed);
        self.packed.clear();
        self.frames += 1;
        frame
    }
}

/// Reads records from frames.
#[derive(Default)]
pub(crate) struct Unpacker {
    frames: u64,
    partial: Vec<u8>,
}

impl Unpacker {
    /// The records that `frame` completes.
    pub(crate) fn unpack(&mut self, frame: &[u8]) -> Result<Vec<Record>, Fault> {
        let bytes = frame.strip_prefix(&self.frames.to_be_bytes());
        self.partial
            .extend_from_slice(bytes.ok_or(Fault("a frame is missing"))?);
        self.frames += 1;

        let (mut records, mut rest) = (Vec::new(), &self.partial[..]);
        while let Some((lengths, after)) = rest.split_first_chunk() {
            let lengths = u64::from_be_bytes(*lengths);
            let (head, body) = ((lengths >> 32) as usize, lengths as u32 as usize);
            if head > MAX_HEAD_BYTES || body > MAX_BODY_BYTES {
                return Err(Fault("a record is too large"));
            }
            let Some((whole, after)) = after.split_at_checked(head + body) else {
                break;
            };
            records.push(Record::read(&whole[..head], &whole[head..])?);
            rest = after;
        }
        if !records.is_empty() {
            self.partial = rest.to_vec();
        }
        Ok(records)
    }
}

mod shared {
    use minicbor::encode::{Error, Write};
    use minicbor::{Decoder, Encoder};

    use super::{Arc, Outgoing};

    pub(super) fn encode<C, W: Write>(
        content: &Arc<Outgoing>,
        encoder: &mut Encoder<W>,
        context: &mut C,
    ) -> Result<(), Error<W::Error>> {
        encoder.encode_with(&**content, context)?.ok()
    }

    pub(super) fn decode<C>(
        decoder: &mut Decoder<'_>,
        context: &mut C,
    ) -> Result<Arc<Outgoing>, minicbor::decode::Error> {
        decoder.decode_with(context).map(Arc::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(size: usize) -> Record {
        let content = Outgoing::new(vec![size as u8; size])
            .with_id("id")
            .with_attribute("text", "é")
            .with_attribute("integer", -1)
            .with_attribute("float", 0.5)
            .with_attribute("bool", true)
            .with_attribute("bytes", vec![0u8, 255]);
        Record::Message {
            number: size as u64,
            mode: Mode::Reply,
            millis_left: 7,
            content: Arc::new(content),
        }
    }

    fn plain(mode: Mode) -> Record {
        Record::Message {
            number: u64::MAX - 1,
            mode,
            millis_left: u32::MAX - 2,
            content: Arc::new(Outgoing {
                sent_at: 3,
                ..Outgoing::new("body")
            }),
        }
    }

    fn frames(records: &[Record]) -> Vec<Payload> {
        let (mut packer, mut frames) = (Packer::default(), Vec::new());
        for record in records {
            frames.extend(packer.pack(record));
        }
        frames.extend(packer.flush());
        frames
    }

    #[test]
    fn small_records_share_a_frame_and_large_ones_take_many() {
        let small: Vec<_> = (0..200).map(message).collect();
        assert_eq!(frames(&small).len(), 1);

        assert_eq!(frames(&[plain(Mode::Reply)])[0].len(), 8 + 8 + 21 + 4);

        let mut records = small;
        records.extend(Mode::ALL.map(plain));
        records.extend((FRAME_BYTES - 150..FRAME_BYTES).step_by(7).map(message));
        records.extend([message(MAX_BODY_BYTES), Record::Floor(3), Record::Goodbye]);
        records.push(Record::Report {
            first: 1,
            count: 1,
            verdict: Verdict::Replied(Arc::new("pong".into())),
        });
        let (mut unpacker, mut read) = (Unpacker::default(), Vec::new());
        for frame in frames(&records) {
            assert!(frame.len() < FRAME_BYTES + 200);
            read.extend(unpacker.unpack(&frame).unwrap());
        }
        assert_eq!(read, records);
    }

    #[test]
    fn a_gap_or_a_damaged_record_is_a_fault() {
        let unpack = |frame: &[u8]| Unpacker::default().unpack(frame);
        let large = frames(&[message(2 * FRAME_BYTES)]);
        assert_eq!(unpack(&large[1]), Err(Fault("a frame is missing")));
        let oversized = frames(&[message(MAX_BODY_BYTES + 1)]);
        assert_eq!(unpack(&oversized[0]), Err(Fault("a record is too large")));

        for record in [message(3), plain(Mode::Handler)] {
            let frame = frames(std::slice::from_ref(&record)).remove(0);
            for index in 0..frame.len() {
                let mut damaged = frame.clone();
                damaged[index] ^= 0xff;
                assert!(!unpack(&damaged).is_ok_and(|read| read.contains(&record)));
            }
        }
    }
}
