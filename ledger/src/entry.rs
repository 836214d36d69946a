//! Points as stores hold them and hand them out.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;

use crate::{Error, Moment, Point, Result};

/// A point in a store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its place in that store's log, from 1. Later arrivals have higher ones.
    pub position: u64,
    /// When the store took it.
    pub received: Moment,
    /// The point.
    pub point: Point,
}

/// What became of a point that was offered to a store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It is stored now, and was not before.
    Stored,
    /// It was there already.
    Known,
    /// It was not stored, for this reason.
    Refused(Error),
}

/// Where a page of results ends. Its text is opaque, except that in the order of the log it is the position.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor {
    pub(crate) key: Vec<u8>,
    pub(crate) position: u64,
}

/// A part of a query's results.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Page {
    /// The results.
    pub entries: Vec<Entry>,
    /// Where more of them start, if there are more now.
    pub next: Option<Cursor>,
    /// The last position of the log that was looked at.
    pub end: u64,
    /// Changes when the reader comes to see other groups, and so may see earlier points too.
    pub(crate) view: u64,
}

/// A point, with its place in the log.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(as = Point))]
pub struct PointView {
    /// The BLAKE3 hash of its encoding, in hex.
    hash: String,
    /// Its place in the log. Later arrivals have higher ones.
    position: u64,
    /// `data`, `link` or `key`.
    kind: &'static str,
    /// The group that says who may read it.
    group: String,
    /// `DOMAIN:GROUP:/PATH`, or null for a data point.
    #[cfg_attr(feature = "server", schema(required, example = "home:pub:/lamp"))]
    place: Option<String>,
    /// When its maker says that it was made, or null for a data point.
    #[cfg_attr(feature = "server", schema(required, format = DateTime))]
    created_at: Option<String>,
    /// When it was stored.
    #[cfg_attr(feature = "server", schema(format = DateTime))]
    received_at: String,
    /// The identifier of the identity that signed a key point.
    #[cfg_attr(feature = "server", schema(required))]
    signer: Option<String>,
    /// Each as `TAG:HASH`.
    links: Vec<String>,
    /// The number of bytes of data.
    size: usize,
    /// The data, if it is UTF-8.
    #[cfg_attr(feature = "server", schema(required, example = "on"))]
    data: Option<String>,
    /// The data in base64, if it is not.
    #[cfg_attr(feature = "server", schema(required))]
    data_base64: Option<String>,
    /// The whole encoding in base64, from which the hash and the signature can be checked.
    encoded: String,
}

impl Outcome {
    /// Whether the point is new to the store, or why it was refused.
    pub fn into_result(self) -> Result<bool> {
        match self {
            Self::Refused(error) => Err(error),
            stored => Ok(stored == Self::Stored),
        }
    }
}

impl Cursor {
    /// Just after this position, in the order of the log.
    pub fn at(position: u64) -> Self {
        let key = Vec::new();
        Self { key, position }
    }
}

impl Page {
    /// Where a reader who follows the log goes on.
    pub fn reached(&self) -> u64 {
        self.next.as_ref().map_or(self.end, |next| next.position)
    }
}

impl From<&Entry> for PointView {
    fn from(entry: &Entry) -> Self {
        let point = &entry.point;
        let text = str::from_utf8(point.data()).ok();
        Self {
            hash: point.hash().to_string(),
            position: entry.position,
            kind: point.kind().as_str(),
            group: point.group().to_string(),
            place: point.place().map(ToString::to_string),
            created_at: point.created().map(|time| time.to_string()),
            received_at: entry.received.to_string(),
            signer: point.signer().map(|signer| signer.to_string()),
            links: point.links().iter().map(ToString::to_string).collect(),
            size: point.data().len(),
            data: text.map(str::to_owned),
            data_base64: text.is_none().then(|| STANDARD.encode(point.data())),
            encoded: STANDARD.encode(point.as_bytes()),
        }
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (position, key) = text.split_once('.').unwrap_or((text, ""));
        match (position.parse(), hex::decode(key)) {
            (Ok(position), Ok(key)) => Ok(Self { key, position }),
            _ => Err(Error::invalid("this is not where a page of points ended")),
        }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.key.is_empty() { "" } else { "." };
        write!(f, "{}{separator}{}", self.position, hex::encode(&self.key))
    }
}
