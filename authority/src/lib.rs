//! Strop's membership authority: a project's tickets, members and credentials.
//!
//! Each rule is one method of [`Authority`], which checks the [`Caller`]'s right and makes the change
//! in one transaction. [`Authority::listener`] is the Ockam door to those rules; the server's REST
//! API is the other.

#![warn(missing_docs)]

pub mod attributes;
mod authority;
mod bans;
mod caller;
mod credentials;
mod error;
mod events;
mod histories;
mod limits;
mod members;
mod redemption;
mod refusals;
mod services;
mod signing_key;
mod tickets;
mod tokens;

pub use authority::{Authority, MemberWatcher};
pub use caller::{Caller, Rights};
pub use error::{Error, Result, TicketRefusal};
pub use histories::recognize_device;
pub use limits::Limits;
pub use members::MemberChange;
pub use signing_key::{CredentialOrder, SigningKey};
pub use tickets::{IssuedTicket, TicketRequest};
pub use tokens::{Admission, TokenJudge};
