//! Values that several resources show.

use std::num::NonZeroU64;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use strop_node::Timestamp;
use utoipa::ToSchema;

/// A time in RFC 3339, in UTC and whole seconds.
#[derive(Serialize, ToSchema)]
#[schema(value_type = String, format = DateTime, example = "2027-01-15T08:00:00Z")]
pub(super) struct Time(jiff::Timestamp);

/// One line of 1 to 200 characters. White space at its ends is dropped.
#[derive(ToSchema)]
#[schema(value_type = String, min_length = 1, example = "orders database")]
pub(super) struct Label(strop_store::Label);

/// A length of time, in whole seconds, and at least 1.
#[derive(ToSchema)]
#[schema(value_type = u64, format = "uint64", minimum = 1, example = 86400)]
pub(super) struct Lifetime(NonZeroU64);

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

/// For `deserialize_with`: tells a field that is null from one that is left out.
pub(super) fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(input).map(Some)
}

impl Label {
    pub(super) fn into_inner(self) -> strop_store::Label {
        self.0
    }
}

impl From<strop_store::Label> for Label {
    fn from(label: strop_store::Label) -> Self {
        Self(label)
    }
}

impl Serialize for Label {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.serialize_str(self.0.as_str())
    }
}

impl<'de> Deserialize<'de> for Label {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?
            .parse()
            .map(Self)
            .map_err(de::Error::custom)
    }
}

impl From<Lifetime> for Duration {
    fn from(lifetime: Lifetime) -> Self {
        Self::from_secs(lifetime.0.get())
    }
}

impl<'de> Deserialize<'de> for Lifetime {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let seconds = NonZeroU64::new(u64::deserialize(input)?);
        seconds
            .map(Self)
            .ok_or_else(|| de::Error::custom("must be at least 1 second, or null for no end"))
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        Self(crate::time::to_calendar(time))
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
