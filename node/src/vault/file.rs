use std::path::{Path, PathBuf};
use std::{fs, io};

use zeroize::Zeroizing;

use super::locked::is_locked;
use super::{MemoryVault, Passphrase, SecretKey, Vault, VaultError};
use crate::identity::{KeyType, PublicKey, Signature};
use crate::private_file;

/// A vault in a folder, with one file for each key. Without a passphrase, only the files' mode
/// (0600) protects them.
#[derive(Debug)]
pub struct FileVault {
    folder: PathBuf,
    passphrase: Option<Passphrase>,
    /// Unlocking is slow on purpose, so each key is unlocked once.
    unlocked: MemoryVault,
}

impl FileVault {
    /// Opens the vault in `folder`, which is created if need be.
    pub fn open(folder: impl Into<PathBuf>) -> Result<Self, VaultError> {
        let folder = folder.into();
        private_file::create_folder(&folder).map_err(|error| failed(&folder, &error))?;
        Ok(Self {
            folder,
            passphrase: None,
            unlocked: MemoryVault::new(),
        })
    }

    /// Locks new keys with `passphrase`, and unlocks with it those that are locked.
    pub fn with_passphrase(self, passphrase: Passphrase) -> Self {
        Self {
            passphrase: Some(passphrase),
            ..self
        }
    }

    /// Checks that a key can be used. If this vault has a passphrase and the key has none, it is locked.
    pub(crate) fn secure(&self, key: &PublicKey) -> Result<(), VaultError> {
        let secret = self.secret(key)?;
        match &self.passphrase {
            Some(passphrase) if !is_locked(&self.read(key)?) => {
                self.write(&secret, Some(passphrase))
            }
            _ => Ok(()),
        }
    }

    /// Stores a key under another passphrase, or under none.
    pub(crate) fn relock(
        &self,
        key: &PublicKey,
        passphrase: Option<&Passphrase>,
    ) -> Result<(), VaultError> {
        self.write(&self.secret(key)?, passphrase)
    }

    fn secret(&self, key: &PublicKey) -> Result<SecretKey, VaultError> {
        if let Ok(secret) = self.unlocked.export(key) {
            return Ok(secret);
        }
        let file = self.read(key)?;
        let secret = if is_locked(&file) {
            let secret = self
                .passphrase
                .as_ref()
                .ok_or(VaultError::Locked)?
                .unlock(&file)?;
            self.unlocked.insert(secret.clone());
            secret
        } else {
            SecretKey::from_bytes(&file)?
        };
        if secret.public_key() != *key {
            return Err(VaultError::MalformedKey);
        }
        Ok(secret)
    }

    fn read(&self, key: &PublicKey) -> Result<Zeroizing<Vec<u8>>, VaultError> {
        let path = self.path(key);
        fs::read(&path)
            .map(Zeroizing::new)
            .map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => VaultError::UnknownKey,
                _ => failed(&path, &error),
            })
    }

    fn write(&self, secret: &SecretKey, passphrase: Option<&Passphrase>) -> Result<(), VaultError> {
        let content = match passphrase {
            Some(passphrase) => {
                self.unlocked.insert(secret.clone());
                Zeroizing::new(passphrase.lock(secret)?)
            }
            None => secret.to_bytes(),
        };
        let path = self.path(&secret.public_key());
        private_file::write(&path, &content).map_err(|error| failed(&path, &error))
    }

    fn path(&self, key: &PublicKey) -> PathBuf {
        self.folder
            .join(hex::encode(key.as_bytes()))
            .with_extension("key")
    }
}

impl Vault for FileVault {
    fn generate(&self, key_type: KeyType) -> Result<PublicKey, VaultError> {
        let secret = SecretKey::generate(key_type);
        self.write(&secret, self.passphrase.as_ref())?;
        Ok(secret.public_key())
    }

    fn sign(&self, key: &PublicKey, message: &[u8]) -> Result<Signature, VaultError> {
        Ok(self.secret(key)?.sign(message))
    }

    fn delete(&self, key: &PublicKey) -> Result<(), VaultError> {
        self.unlocked.delete(key)?;
        let path = self.path(key);
        match fs::remove_file(&path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed(&path, &error)),
            _ => Ok(()),
        }
    }
}

fn failed(path: &Path, error: &io::Error) -> VaultError {
    VaultError::Storage(format!("{}: {error}", path.display()))
}
