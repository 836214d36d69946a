//! Values that several resources show.

use serde::Serialize;
use strop_node::Timestamp;
use utoipa::ToSchema;

/// A time in RFC 3339, in UTC and whole seconds.
#[derive(Serialize, ToSchema)]
#[schema(value_type = String, format = DateTime, example = "2027-01-15T08:00:00Z")]
pub(super) struct Time(jiff::Timestamp);

/// Who made a record.
#[derive(Serialize, ToSchema)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(super) enum Author {
    /// An Ockam identity, over a secure channel.
    Identity {
        /// Its identifier.
        id: String,
    },
    /// A user, over this API.
    User {
        /// The user's id.
        id: String,
    },
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        let seconds = i64::try_from(time.as_unix()).unwrap_or(i64::MAX);
        Self(jiff::Timestamp::from_second(seconds).unwrap_or(jiff::Timestamp::MAX))
    }
}

impl From<strop_store::Author> for Author {
    fn from(author: strop_store::Author) -> Self {
        match author {
            strop_store::Author::Identity(identifier) => Self::Identity {
                id: identifier.to_string(),
            },
            strop_store::Author::User(user) => Self::User {
                id: user.to_string(),
            },
        }
    }
}
