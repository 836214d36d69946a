use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use minicbor::{Decode, Encode};

use crate::wall_clock;

/// The most bytes in a message's body: 8 MiB.
pub const MAX_BODY_BYTES: usize = 8 << 20;
const MAX_ID_BYTES: usize = 128;
pub(crate) const MAX_ATTRIBUTE_BYTES: usize = 32 << 10;
/// About what a message, and each of its attributes, takes in memory beside its content.
const MESSAGE_OVERHEAD: usize = 256;
const ATTRIBUTE_OVERHEAD: usize = 64;

/// A message or a reply to send. Text and bytes convert to one.
#[derive(Clone, Default, PartialEq, Encode, Decode)]
pub struct Outgoing {
    /// Milliseconds since the Unix epoch.
    #[n(0)]
    pub(crate) sent_at: u64,
    #[n(1)]
    pub(crate) id: Option<String>,
    #[n(2)]
    pub(crate) attributes: BTreeMap<String, Value>,
    /// It travels behind the CBOR, so that a large one is never copied whole.
    #[cbor(skip)]
    pub(crate) body: Vec<u8>,
}

impl Outgoing {
    /// A message with this body.
    pub fn new(body: impl Into<Vec<u8>>) -> Self {
        Self {
            body: body.into(),
            ..Self::default()
        }
    }

    /// Gives it an id of up to 128 bytes, in place of a generated one.
    ///
    /// A receiver handles one id from one identity once, even if the sender has restarted between.
    pub fn with_id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Adds an attribute. Together they may have 32 KiB, in which each counts 64 bytes more.
    pub fn with_attribute(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.attributes.insert(name.into(), value.into());
        self
    }

    /// Checks the limits and notes the time.
    pub(crate) fn stamped(mut self, now: Instant) -> Result<Self, &'static str> {
        self.check()?;
        self.sent_at = wall_clock::millis(now);
        Ok(self)
    }

    pub(crate) fn check(&self) -> Result<(), &'static str> {
        let is_bad_id = |id: &String| id.is_empty() || id.len() > MAX_ID_BYTES;
        if self.body.len() > MAX_BODY_BYTES {
            Err("the message is larger than 8 MiB")
        } else if self.attribute_bytes() > MAX_ATTRIBUTE_BYTES {
            Err("the message's attributes are larger than 32 KiB")
        } else if self.id.as_ref().is_some_and(is_bad_id) {
            Err("a message's id is 1 to 128 bytes")
        } else {
            Ok(())
        }
    }

    pub(crate) fn sent_at(&self) -> SystemTime {
        let time = UNIX_EPOCH.checked_add(Duration::from_millis(self.sent_at));
        time.unwrap_or(UNIX_EPOCH)
    }

    /// What queues count for it.
    pub(crate) fn weight(&self) -> usize {
        MESSAGE_OVERHEAD + self.body.len() + self.attribute_bytes()
    }

    fn attribute_bytes(&self) -> usize {
        let weigh = |(name, value): (&String, &Value)| {
            let content = match value {
                Value::Text(text) => text.len(),
                Value::Bytes(bytes) => bytes.len(),
                _ => 0,
            };
            ATTRIBUTE_OVERHEAD + name.len() + content
        };
        self.attributes.iter().map(weigh).sum()
    }
}

/// Shows only the size, so that a log never holds a user's data.
impl fmt::Debug for Outgoing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Outgoing({} bytes)", self.body.len())
    }
}

impl<Body: Into<Vec<u8>>> From<Body> for Outgoing {
    fn from(body: Body) -> Self {
        Self::new(body)
    }
}

/// The value of a message's attribute.
#[derive(Clone, Debug, PartialEq, Encode, Decode)]
#[non_exhaustive]
pub enum Value {
    /// Text.
    #[n(0)]
    Text(#[n(0)] String),
    /// A whole number.
    #[n(1)]
    Integer(#[n(0)] i64),
    /// A floating-point number.
    #[n(2)]
    Float(#[n(0)] f64),
    /// Yes or no.
    #[n(3)]
    Bool(#[n(0)] bool),
    /// Bytes.
    #[n(4)]
    Bytes(#[cbor(n(0), with = "minicbor::bytes")] Vec<u8>),
}

macro_rules! values {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

values!(&str => Text, String => Text, i64 => Integer, i32 => Integer, u32 => Integer);
values!(f64 => Float, bool => Bool, Vec<u8> => Bytes, &[u8] => Bytes);
