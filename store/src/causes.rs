//! The vocabulary of refusals, and the kinds of addon.

use crate::columns::column_type;

/// An enum whose values are stored, and shown, as fixed words.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* $variant,)*
        }

        impl $name {
            /// Every value.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The value's word.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }

        column_type!($name as Text, |value| value.as_str().to_owned(), |text| {
            $name::ALL.iter().copied().find(|value| value.as_str() == text)
        });
    };
}
pub(crate) use words;

words! {
    /// What an [`Addon`](crate::Addon) is.
    AddonKind {
        /// The identity provider by which people enroll.
        Okta = "okta",
        /// An issuer of tokens by which workloads enroll.
        Issuer = "issuer",
        /// The source of certificates for inlets.
        Tls = "tls",
        /// The InfluxDB whose tokens members lease.
        Influxdb = "influxdb",
    }
}

words! {
    /// What a node tried to do.
    Attempt {
        /// To redeem a ticket, or show a token.
        Enroll = "enroll",
        /// To get a credential.
        GetCredential = "get_credential",
        /// To issue a ticket.
        IssueTicket = "issue_ticket",
        /// To list, add or remove members.
        ManageMembers = "manage_members",
        /// To use, or go on using, its connection to the project node.
        Connect = "connect",
        /// To hold a relay.
        RegisterRelay = "register_relay",
        /// To reach another member's relay.
        ReachRelay = "reach_relay",
    }
}

words! {
    /// Why a node was refused.
    Cause {
        /// The project never issued its ticket.
        TicketUnknown = "ticket_unknown",
        /// All the uses of its ticket are taken.
        TicketSpent = "ticket_spent",
        /// Its ticket's time is over.
        TicketExpired = "ticket_expired",
        /// Its ticket was withdrawn.
        TicketRevoked = "ticket_revoked",
        /// The token that it showed in place of a ticket is not accepted.
        TokenRefused = "token_refused",
        /// It is banned.
        Banned = "banned",
        /// It never was a member, or was removed.
        NotAMember = "not_a_member",
        /// Its membership has ended.
        MembershipExpired = "membership_expired",
        /// It showed no valid credential.
        NoCredential = "no_credential",
        /// Its credential claims attributes that it has lost.
        CredentialOutdated = "credential_outdated",
        /// It uses a key that its identity has replaced.
        KeyRetired = "key_retired",
        /// Its role is too low.
        RoleTooLow = "role_too_low",
        /// The relay's name is not granted to it.
        RelayNotGranted = "relay_not_granted",
        /// A relay policy does not admit it.
        Policy = "policy",
        /// Nobody holds the relay.
        NoSuchRelay = "no_such_relay",
        /// Its request breaks a rule.
        BadRequest = "bad_request",
        /// It, or its project, has reached a limit or a quota.
        Limit = "limit",
        /// The server could not read its database.
        Unavailable = "unavailable",
    }
}

impl Cause {
    /// What an admin can do about it.
    pub fn cure(self) -> &'static str {
        match self {
            Self::TicketUnknown => {
                "give the node a ticket of this project, from `strop ticket create`"
            }
            Self::TicketSpent => {
                "give the node a new ticket; --usage-count makes one for several nodes"
            }
            Self::TicketExpired => {
                "give the node a new ticket; --expires-in makes one that lasts longer"
            }
            Self::TicketRevoked | Self::NotAMember => {
                "if the node should be a member, give it a new ticket"
            }
            Self::TokenRefused => {
                "compare the token with `strop issuer list`, or with `strop addon show okta`"
            }
            Self::Banned => {
                "if the node should be a member, run `strop ban lift` and give it a new ticket"
            }
            Self::MembershipExpired => {
                "extend it with `strop member update --expires-in`, or give the node a new ticket"
            }
            Self::NoCredential => "enroll the node in this project, and check its clock",
            Self::CredentialOutdated => {
                "a Strop node gets a new credential by itself; restart a stock node"
            }
            Self::KeyRetired => {
                "run the node with the identity's newest key; if that is not yours, ban the identity"
            }
            Self::RoleTooLow => {
                "use an admin's identity, or make the member an enroller with `strop member update --enroller`"
            }
            Self::RelayNotGranted => {
                "grant the name with `strop member update --relay`, or use a ticket made with --relay"
            }
            Self::Policy => {
                "change the member's attributes with `strop member update`, or the policy with `strop policy set`"
            }
            Self::NoSuchRelay => "start the outlet, or compare the name with `strop relay list`",
            Self::BadRequest => "correct the node's command or configuration",
            Self::Limit => {
                "free what is not needed, or have an owner raise it with `strop quota set` or a --limit option"
            }
            Self::Unavailable => "check the server's database; nodes try again by themselves",
        }
    }
}
