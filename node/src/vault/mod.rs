//! Where signing keys are kept.

mod file;
mod locked;
mod memory;
#[cfg(feature = "pkcs11")]
mod pkcs11;
mod secret;

use std::fmt::Debug;

pub use file::FileVault;
pub use locked::Passphrase;
pub use memory::MemoryVault;
#[cfg(feature = "pkcs11")]
pub use pkcs11::Pkcs11Vault;
pub use secret::SecretKey;

use crate::identity::{KeyType, PublicKey, Signature};

/// Holds secret keys and signs with them. A key is named by its public half.
///
/// A handshake does not use the vault. It signs when an identity, a purpose key or a credential is made.
pub trait Vault: Debug + Send + Sync + 'static {
    /// Makes a key. A lasting vault has stored it when this returns.
    fn generate(&self, key_type: KeyType) -> Result<PublicKey, VaultError>;

    /// Signs `message`: with plain Ed25519, or with ECDSA over the message's SHA-256.
    fn sign(&self, key: &PublicKey, message: &[u8]) -> Result<Signature, VaultError>;

    /// Forgets a key. An unknown key is no error.
    fn delete(&self, key: &PublicKey) -> Result<(), VaultError>;

    /// Whether a call may wait for a device or a network, so that frequent ones need a thread of their own.
    fn is_slow(&self) -> bool {
        false
    }
}

/// Why a vault failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VaultError {
    /// The vault has no secret for this public key.
    #[error("the vault does not hold the secret key")]
    UnknownKey,
    /// The bytes are not a secret key.
    #[error("the stored secret key is damaged")]
    MalformedKey,
    /// The key is under a passphrase, and the vault was given none.
    #[error("the key is locked with a passphrase")]
    Locked,
    /// The key is under another passphrase, or its file was changed.
    #[error("the passphrase is not the one that the key is locked with")]
    WrongPassphrase,
    /// The place behind the vault failed, for the reason given.
    #[error("the vault failed: {0}")]
    Storage(String),
}
