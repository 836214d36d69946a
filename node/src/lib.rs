//! An embeddable node for Ockam networks: identities, secure channels, relays and portals.

#![warn(missing_docs)]
#![allow(dead_code)]

pub mod identity;
pub mod multiaddr;
pub mod policy;
pub mod text;
pub mod ticket;
pub mod vault;

pub mod bare;
mod cbor;
mod clock;
pub mod private_file;
mod serde_text;
#[cfg(test)]
mod test_support;

pub use clock::{Clock, Timestamp};
