//! Secrets at rest: those that must come back are sealed, and the rest are hashed.

use std::fmt;
use std::str::FromStr;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use zeroize::Zeroizing;

use crate::sql::query;
use crate::{Error, InvalidValue, Reader, Result, Transaction};

const NONCE_LENGTH: usize = 12;
const CHECK_CONTEXT: &[u8] = b"master_key_check";

/// The AES-256-GCM key that seals private keys in the database. Its text form is 64 hex digits.
#[derive(Clone)]
pub struct MasterKey(Zeroizing<[u8; 32]>);

impl MasterKey {
    /// A new random key.
    pub fn generate() -> Self {
        Self(Zeroizing::new(rand::random()))
    }

    /// The text form, for the key's file.
    pub fn expose(&self) -> Zeroizing<String> {
        Zeroizing::new(hex::encode(self.0.as_slice()))
    }

    /// The result opens only with the same `context`, so it is useless in another row.
    pub(crate) fn seal(&self, secret: &[u8], context: &[u8]) -> Vec<u8> {
        let nonce: [u8; NONCE_LENGTH] = rand::random();
        let sealed = self
            .cipher()
            .encrypt(
                &nonce.into(),
                Payload {
                    msg: secret,
                    aad: context,
                },
            )
            .expect("a key is far shorter than the cipher's limit of 64 GiB");
        [nonce.as_slice(), &sealed].concat()
    }

    pub(crate) fn open(&self, sealed: &[u8], context: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, msg) = sealed.split_first_chunk::<NONCE_LENGTH>()?;
        let secret = self
            .cipher()
            .decrypt(nonce.into(), Payload { msg, aad: context });
        secret.ok().map(Zeroizing::new)
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new((&*self.0).into())
    }
}

impl FromStr for MasterKey {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut key = Zeroizing::new([0; 32]);
        hex::decode_to_slice(text.trim(), key.as_mut_slice())
            .map_err(|_| InvalidValue("a master key is 64 hex digits"))?;
        Ok(Self(key))
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterKey(..)")
    }
}

impl Transaction {
    /// Checks that `key` is this database's master key. A database that has none adopts it.
    pub async fn claim_master_key(&mut self, key: &MasterKey) -> Result<()> {
        query("INSERT INTO master_key_check (id, sealed) VALUES (1, $1) ON CONFLICT DO NOTHING")
            .bind(&key.seal(b"strop", CHECK_CONTEXT))
            .execute(self)
            .await?;
        let check = self.master_key_check().await?;
        check
            .and_then(|sealed| key.open(&sealed, CHECK_CONTEXT))
            .map(drop)
            .ok_or(Error::WrongMasterKey)
    }
}

impl Reader {
    /// Whether the database has adopted a master key.
    pub async fn has_master_key(&mut self) -> Result<bool> {
        Ok(self.master_key_check().await?.is_some())
    }

    async fn master_key_check(&mut self) -> Result<Option<Vec<u8>>> {
        query("SELECT sealed FROM master_key_check")
            .value("sealed", self)
            .await
    }
}

/// What is stored of a ticket's code or a token. Both have 256 random bits, so a fast hash is enough.
pub(crate) fn hash_secret(secret: &[u8]) -> Vec<u8> {
    ring::digest::digest(&ring::digest::SHA256, secret)
        .as_ref()
        .to_vec()
}
