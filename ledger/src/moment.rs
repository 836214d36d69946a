use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering};

use strop_node::Timestamp;

use crate::{Error, Result};

/// Microseconds since 1970. As text, RFC 3339; a date alone is its start in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Moment(u64);

impl Moment {
    /// The start of the year 9999, which is the latest moment.
    pub const MAX: Self = Self(253_370_764_800_000_000);

    /// The machine's time. Each call gives a later one, so that two points made in a row differ.
    pub fn now() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        let micros = u64::try_from(jiff::Timestamp::now().as_microsecond()).unwrap_or(0);
        LAST.fetch_max(micros, Ordering::Relaxed);
        Self::from_micros(LAST.fetch_add(1, Ordering::Relaxed))
    }

    /// That many microseconds after 1970, or [`MAX`](Self::MAX) if that is earlier.
    pub fn from_micros(micros: u64) -> Self {
        Self(micros).min(Self::MAX)
    }

    /// Microseconds since 1970.
    pub fn as_micros(self) -> u64 {
        self.0
    }
}

impl From<Timestamp> for Moment {
    fn from(time: Timestamp) -> Self {
        Self::from_micros(time.as_unix().saturating_mul(1_000_000))
    }
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let time = text
            .parse::<jiff::Timestamp>()
            .or_else(|_| format!("{text}T00:00:00Z").parse())
            .map_err(|_| Error::invalid("a time is written 2027-01-15T08:00:00Z, or 2027-01-15"))?;
        Ok(Self::from_micros(
            time.as_microsecond().try_into().unwrap_or(0),
        ))
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_microsecond(self.0.cast_signed());
        write!(f, "{}", time.map_err(|_| fmt::Error)?)
    }
}
