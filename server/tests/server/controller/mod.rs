//! The controller, and the same rules through REST.

mod cbor;
mod enrolling;
mod invitations;
pub(crate) mod person;
mod projects;
mod roles;
