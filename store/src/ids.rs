//! Ids of records: version 7 UUIDs, so that lists in the order of ids are in the order of age.

use std::fmt;
use std::str::FromStr;

use uuid::Uuid;

use crate::InvalidValue;
use crate::columns::column_type;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Uuid);

        impl $name {
            /// Sorts before every generated id.
            pub const MIN: Self = Self(Uuid::nil());
            /// Sorts after every generated id.
            pub const MAX: Self = Self(Uuid::max());

            /// A new id.
            pub fn generate() -> Self {
                Self(Uuid::now_v7())
            }
        }

        impl FromStr for $name {
            type Err = InvalidValue;

            fn from_str(text: &str) -> Result<Self, InvalidValue> {
                text.parse::<uuid::fmt::Hyphenated>()
                    .map(|id| Self(id.into_uuid()))
                    .map_err(|_| InvalidValue("an id is a UUID: 32 hex digits in five groups"))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        column_type!($name as Text, |id| id.to_string(), |text| text.parse().ok());
    };
}

id! {
    /// Names a user.
    UserId
}
id! {
    /// Names a browser session.
    SessionId
}
id! {
    /// Names an InfluxDB lease. It is no secret.
    LeaseId
}
id! {
    /// Names a space.
    SpaceId
}
id! {
    /// Names a project. It is also the first hop of the project's routes.
    ProjectId
}
id! {
    /// Names an entry in the list of refusals.
    RefusalId
}
id! {
    /// Names an invitation. It is no secret: only its recipient can accept it.
    InvitationId
}
id! {
    /// Names a ticket. It is no secret and cannot be redeemed.
    TicketId
}
id! {
    /// Names an API token. It is no secret.
    TokenId
}
id! {
    /// Names a webhook.
    WebhookId
}
id! {
    /// Names one run of a server.
    ServerId
}
