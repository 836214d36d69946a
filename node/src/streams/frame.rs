//! The messages between the two ends of streams: a tag byte, LEB128 numbers, and then any bytes.

use smallvec::SmallVec;

use crate::routing::{Payload, Reason};
use crate::{bare, cbor};

/// The tags begin past those of the stock portal, since an outlet receives both kinds.
const ATTACH: u8 = 16;
const ATTACHED: u8 = 17;
const DATA: u8 = 18;
const FINISH: u8 = 19;
const ACK: u8 = 20;
const BLOCKED: u8 = 21;
const DETACHED: u8 = 22;
const RESET: u8 = 23;
const WANT_PATH: u8 = 24;
const PATH_OFFER: u8 = 25;
const PING: u8 = 26;
const PONG: u8 = 27;
const NO_PATH: u8 = 28;

/// An inlet numbers its streams from 1, in the order in which it opens them.
pub(crate) type StreamId = u64;

/// One message on a path.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Packet {
    Stream(StreamId, Frame),
    /// The inlet has bulk data to send, and asks the outlet to get a dedicated path.
    WantPath(StreamId),
    /// The outlet has got a dedicated path, and this is the inlet's key to it.
    PathOffer(StreamId, crate::relay::PathKey),
    /// The inlet will not use the path that was offered.
    NoPath(StreamId),
    /// Its answer shows that everything before it has left the shared path.
    Ping(u64),
    Pong(u64),
}

/// What the state machines of one stream say to each other.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Frame {
    /// The inlet opens the stream, or moves it to the path that this frame takes.
    Attach {
        epoch: u64,
        position: Position,
    },
    /// The outlet's answer.
    Attached {
        epoch: u64,
        position: Position,
    },
    Data {
        offset: u64,
        /// How much the sender has received of the other direction.
        received: u64,
        bytes: Payload,
    },
    /// The direction ends in good order at this offset.
    Finish {
        offset: u64,
    },
    Ack(Position),
    /// The sender is out of memory for this stream, and needs an acknowledgement.
    Blocked,
    /// The outlet has lost the path of this epoch.
    Detached {
        epoch: u64,
    },
    /// The stream is cut.
    Reset(Reason),
}

/// Where a receiver stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Position {
    /// The bytes that it has, and one more once it has the finish.
    pub(crate) received: u64,
    /// The offset up to which it takes bytes.
    pub(crate) limit: u64,
}

impl Packet {
    pub(crate) fn encode(self) -> Payload {
        match self {
            Self::Stream(id, frame) => frame.encode(id),
            Self::WantPath(id) => join(WANT_PATH, &[id], empty()),
            Self::PathOffer(id, key) => join(PATH_OFFER, &[id], cbor::to_vec(&key).into()),
            Self::NoPath(id) => join(NO_PATH, &[id], empty()),
            Self::Ping(number) => join(PING, &[number], empty()),
            Self::Pong(number) => join(PONG, &[number], empty()),
        }
    }

    pub(crate) fn decode(mut payload: Payload) -> Option<Self> {
        let (&tag, mut rest) = payload.split_first()?;
        let mut number = || bare::take_length(&mut rest).ok();
        let id = number()?;
        let frame = match tag {
            PING => return Some(Self::Ping(id)),
            PONG => return Some(Self::Pong(id)),
            NO_PATH => return Some(Self::NoPath(id)),
            WANT_PATH => return Some(Self::WantPath(id)),
            PATH_OFFER => return Some(Self::PathOffer(id, minicbor::decode(rest).ok()?)),
            ATTACH => Frame::Attach {
                epoch: number()?,
                position: Position::read(number)?,
            },
            ATTACHED => Frame::Attached {
                epoch: number()?,
                position: Position::read(number)?,
            },
            DATA => {
                let offset = number()?;
                let received = number()?;
                let head = payload.len() - rest.len();
                payload.skip(head);
                Frame::Data {
                    offset,
                    received,
                    bytes: payload,
                }
            }
            FINISH => Frame::Finish { offset: number()? },
            ACK => Frame::Ack(Position::read(number)?),
            BLOCKED => Frame::Blocked,
            DETACHED => Frame::Detached { epoch: number()? },
            RESET => Frame::Reset(minicbor::decode(rest).ok()?),
            _ => return None,
        };
        Some(Self::Stream(id, frame))
    }

    /// Whether `payload` would open a stream, if it came to an outlet.
    pub(crate) fn is_attach(payload: &[u8]) -> bool {
        payload.first() == Some(&ATTACH)
    }
}

impl Frame {
    fn encode(self, id: StreamId) -> Payload {
        match self {
            Self::Attach { epoch, position } => {
                let numbers = [id, epoch, position.received, position.limit];
                join(ATTACH, &numbers, empty())
            }
            Self::Attached { epoch, position } => {
                let numbers = [id, epoch, position.received, position.limit];
                join(ATTACHED, &numbers, empty())
            }
            Self::Data {
                offset,
                received,
                bytes,
            } => join(DATA, &[id, offset, received], bytes),
            Self::Finish { offset } => join(FINISH, &[id, offset], empty()),
            Self::Ack(position) => join(ACK, &[id, position.received, position.limit], empty()),
            Self::Blocked => join(BLOCKED, &[id], empty()),
            Self::Detached { epoch } => join(DETACHED, &[id, epoch], empty()),
            Self::Reset(reason) => join(RESET, &[id], cbor::to_vec(&reason).into()),
        }
    }
}

impl Position {
    fn read(mut number: impl FnMut() -> Option<u64>) -> Option<Self> {
        Some(Self {
            received: number()?,
            limit: number()?,
        })
    }
}

fn empty() -> Payload {
    Payload::with_capacity(0)
}

fn join(tag: u8, numbers: &[u64], mut rest: Payload) -> Payload {
    let mut head = SmallVec::<[u8; 48]>::from_slice(&[tag]);
    for &number in numbers {
        bare::put_length(&mut head, number);
    }
    rest.prepend(&head);
    rest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::test_support::seeded;

    #[test]
    fn data_has_the_documented_form() {
        let data = Frame::Data {
            offset: 300,
            received: 2,
            bytes: "hi".into(),
        };
        let encoded = Packet::Stream(1, data).encode();
        assert_eq!(*encoded, [18, 1, 0xac, 0x02, 2, b'h', b'i']);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn whatever_decodes_encodes_to_the_same_meaning(tag in 15..30u8, rest: Vec<u8>) {
            if let Some(packet) = Packet::decode([&[tag], &rest[..]].concat().into()) {
                prop_assert_eq!(Packet::decode(packet.clone().encode()), Some(packet));
            }
        }
    }
}
