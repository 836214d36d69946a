//! A secret key under a passphrase: argon2id, then AES-256-GCM.

use std::fmt;

use argon2::{Algorithm, Argon2, Params, Version};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::{SecretKey, VaultError};

/// Stands for the algorithms and the costs. After it come the salt and the ciphertext.
const MARK: &[u8] = b"strop locked key 1\n";
const MEMORY_KIB: u32 = 64 * 1024;
const PASSES: u32 = 3;
const SALT_LENGTH: usize = 16;

/// What unlocks a [`FileVault`](super::FileVault). It is wiped when dropped.
#[derive(Clone)]
pub struct Passphrase(Zeroizing<String>);

impl Passphrase {
    /// `None` if the text is blank. What nobody can see does not count: white space at its end, and
    /// whether an accent is one character with its letter.
    pub fn new(text: impl Into<String>) -> Option<Self> {
        let text = Zeroizing::new(text.into());
        // Composing at most triples the length, and a string that grew would leave a copy behind.
        let mut composed = Zeroizing::new(String::with_capacity(3 * text.len()));
        composed.extend(text.trim_end().nfc());
        (!composed.is_empty()).then_some(Self(composed))
    }

    pub(super) fn lock(&self, secret: &SecretKey) -> Result<Vec<u8>, VaultError> {
        let salt: [u8; SALT_LENGTH] = rand::random();
        let (key, nonce) = self.derive(&salt)?;
        let mut content = secret.to_bytes();
        let tag = key.seal_in_place_separate_tag(nonce, Aad::from(MARK), &mut content);
        Ok([MARK, &salt, &content, tag.map_err(failed)?.as_ref()].concat())
    }

    pub(super) fn unlock(&self, file: &[u8]) -> Result<SecretKey, VaultError> {
        let parts = file.strip_prefix(MARK).and_then(<[u8]>::split_first_chunk);
        let (salt, ciphertext) = parts.ok_or(VaultError::MalformedKey)?;
        let (key, nonce) = self.derive(salt)?;
        let mut content = Zeroizing::new(ciphertext.to_vec());
        let secret = key.open_in_place(nonce, Aad::from(MARK), &mut content);
        SecretKey::from_bytes(secret.map_err(|_| VaultError::WrongPassphrase)?)
    }

    /// Each salt is new, so each key seals once, and its nonce can be fixed.
    fn derive(&self, salt: &[u8; SALT_LENGTH]) -> Result<(LessSafeKey, Nonce), VaultError> {
        let costs = Params::new(MEMORY_KIB, PASSES, 1, None).map_err(failed)?;
        let mut key = Zeroizing::new([0; 32]);
        Argon2::new(Algorithm::Argon2id, Version::V0x13, costs)
            .hash_password_into(self.0.as_bytes(), salt, key.as_mut_slice())
            .map_err(failed)?;
        let key = UnboundKey::new(&AES_256_GCM, key.as_slice()).map_err(failed)?;
        Ok((LessSafeKey::new(key), Nonce::assume_unique_for_key([0; 12])))
    }
}

impl fmt::Debug for Passphrase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Passphrase(..)")
    }
}

pub(super) fn is_locked(file: &[u8]) -> bool {
    file.starts_with(MARK)
}

fn failed(error: impl fmt::Display) -> VaultError {
    VaultError::Storage(error.to_string())
}
