use std::collections::HashMap;

use parking_lot::RwLock;

use super::{SecretKey, Vault, VaultError};
use crate::identity::{KeyType, PublicKey, Signature};

/// A vault that ends with the process, unless its keys are [exported](Self::export).
#[derive(Debug, Default)]
pub struct MemoryVault(RwLock<HashMap<PublicKey, SecretKey>>);

impl MemoryVault {
    /// An empty vault.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a key, and returns its name.
    pub fn insert(&self, secret: SecretKey) -> PublicKey {
        let key = secret.public_key();
        self.0.write().insert(key, secret);
        key
    }

    /// A copy of a secret, to keep elsewhere.
    pub fn export(&self, key: &PublicKey) -> Result<SecretKey, VaultError> {
        self.0
            .read()
            .get(key)
            .cloned()
            .ok_or(VaultError::UnknownKey)
    }
}

impl Vault for MemoryVault {
    fn generate(&self, key_type: KeyType) -> Result<PublicKey, VaultError> {
        Ok(self.insert(SecretKey::generate(key_type)))
    }

    fn sign(&self, key: &PublicKey, message: &[u8]) -> Result<Signature, VaultError> {
        Ok(self
            .0
            .read()
            .get(key)
            .ok_or(VaultError::UnknownKey)?
            .sign(message))
    }

    fn delete(&self, key: &PublicKey) -> Result<(), VaultError> {
        self.0.write().remove(key);
        Ok(())
    }
}
