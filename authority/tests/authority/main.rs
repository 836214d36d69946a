//! The authority's rules through its Ockam door: real sockets, secure channels, and both engines.

mod bans;
mod credentials;
mod members;
mod requests;
mod rig;
mod rotation;
mod tickets;
