use std::path::{Path, PathBuf};
use std::{fs, io};

use zeroize::Zeroizing;

use super::{SecretKey, Vault, VaultError};
use crate::identity::{KeyType, PublicKey, Signature};
use crate::private_file;

/// A vault in a folder, with one file for each key. Only the files' mode (0600) protects them.
#[derive(Debug)]
pub struct FileVault {
    folder: PathBuf,
}

impl FileVault {
    /// Opens the vault in `folder`, which is created if need be.
    pub fn open(folder: impl Into<PathBuf>) -> Result<Self, VaultError> {
        let folder = folder.into();
        private_file::create_folder(&folder).map_err(|error| failed(&folder, &error))?;
        Ok(Self { folder })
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
        let key = secret.public_key();
        let path = self.path(&key);
        private_file::write(&path, &secret.to_bytes()).map_err(|error| failed(&path, &error))?;
        Ok(key)
    }

    fn sign(&self, key: &PublicKey, message: &[u8]) -> Result<Signature, VaultError> {
        let path = self.path(key);
        let bytes = fs::read(&path)
            .map(Zeroizing::new)
            .map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => VaultError::UnknownKey,
                _ => failed(&path, &error),
            })?;
        let secret = SecretKey::from_bytes(&bytes)?;
        if secret.public_key() != *key {
            return Err(VaultError::MalformedKey);
        }
        Ok(secret.sign(message))
    }

    fn delete(&self, key: &PublicKey) -> Result<(), VaultError> {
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
