//! Times as both doors write them.

use strop_node::Timestamp;

/// A time that prints in RFC 3339. One beyond the year 9999 becomes the last that does.
pub(crate) fn to_calendar(time: Timestamp) -> jiff::Timestamp {
    let seconds = i64::try_from(time.as_unix()).unwrap_or(i64::MAX);
    jiff::Timestamp::from_second(seconds).unwrap_or(jiff::Timestamp::MAX)
}
