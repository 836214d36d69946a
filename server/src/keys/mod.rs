//! Keeping the server's keys and data safe: rotation, an HSM, backups.

mod backup;
mod hsm;
mod master;

pub use backup::{back_up, restore};
pub(crate) use hsm::Hsm;
pub use hsm::HsmConfig;
pub(crate) use master::read_master_key;
pub use master::{MasterKeyRotation, rotate_master_key};
