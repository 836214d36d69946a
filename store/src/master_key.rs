//! Secrets at rest: those that must come back are sealed, and the rest are hashed.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use parking_lot::RwLock;
use strop_node::text;
use zeroize::Zeroizing;

use crate::InvalidValue;

const ID_LENGTH: usize = 8;
const NONCE_LENGTH: usize = 12;

/// The AES-256-GCM key that seals secrets in the database. Its text form is 64 hex digits.
///
/// During a rotation it is several keys, one a line and the newest last. The database says which
/// of them is in use.
#[derive(Clone)]
pub struct MasterKey {
    /// Never empty.
    keys: Arc<RwLock<Vec<Key>>>,
    file: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct Key {
    id: [u8; ID_LENGTH],
    secret: Zeroizing<[u8; 32]>,
}

/// A sealed value: the key's id, the nonce, the context after its length, and the ciphertext.
/// Since it names its own key and context, it can be sealed anew without knowing what it is.
pub(crate) struct Envelope<'a> {
    key_id: &'a [u8; ID_LENGTH],
    nonce: &'a [u8; NONCE_LENGTH],
    pub(crate) context: &'a [u8],
    ciphertext: &'a [u8],
}

impl MasterKey {
    /// A new random key.
    pub fn generate() -> Self {
        Self::of(vec![Key::new(Zeroizing::new(rand::random()))])
    }

    /// The keys of a file. It is read again when a value turns up that none of them has sealed, so
    /// a running server follows a rotation.
    pub fn read(path: &Path) -> io::Result<Self> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(4096));
        File::open(path)?
            .take(text::MAX_LENGTH as u64 + 1)
            .read_to_end(&mut bytes)?;
        let text = Zeroizing::new(text::decode(&bytes).map_err(io::Error::other)?);
        Ok(Self {
            file: Some(path.into()),
            ..text.parse().map_err(io::Error::other)?
        })
    }

    /// The text form, for the key's file.
    pub fn expose(&self) -> Zeroizing<String> {
        let keys = self.keys.read();
        let mut text = Zeroizing::new(String::with_capacity(65 * keys.len()));
        for key in keys.iter() {
            text.push_str(&Zeroizing::new(hex::encode(key.secret.as_slice())));
            text.push('\n');
        }
        text.pop();
        text
    }

    /// A public name for the newest key.
    pub fn id(&self) -> String {
        hex::encode(self.newest().id)
    }

    /// Each key by itself, oldest first.
    pub fn each(&self) -> Vec<Self> {
        let keys = self.keys.read();
        keys.iter().map(|key| Self::of(vec![key.clone()])).collect()
    }

    /// The [ids](Self::id) of the keys that a restart would find in the file.
    pub fn ids_on_file(&self) -> Vec<String> {
        let keys = self.reread().into_iter();
        keys.map(|key| hex::encode(key.id)).collect()
    }

    pub(crate) fn newest(&self) -> Key {
        let keys = self.keys.read();
        keys[keys.len() - 1].clone()
    }

    /// The key that sealed a value.
    pub(crate) fn key_of(&self, envelope: &Envelope<'_>) -> Option<Key> {
        let find = |keys: &[Key]| keys.iter().find(|key| key.id == *envelope.key_id).cloned();
        let known = find(&self.keys.read());
        known.or_else(|| find(&self.reread()))
    }

    /// Keys that have left the file stay known, for a value that was read just before a rotation.
    fn reread(&self) -> Vec<Key> {
        let Some(Ok(fresh)) = self.file.as_deref().map(Self::read) else {
            return Vec::new();
        };
        let fresh = fresh.keys.read().clone();
        let mut keys = self.keys.write();
        keys.retain(|key| fresh.iter().all(|other| other.id != key.id));
        keys.extend(fresh.iter().cloned());
        fresh
    }

    fn of(keys: Vec<Key>) -> Self {
        Self {
            keys: Arc::new(RwLock::new(keys)),
            file: None,
        }
    }
}

impl Key {
    fn new(secret: Zeroizing<[u8; 32]>) -> Self {
        let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, secret.as_slice());
        let mut id = [0; ID_LENGTH];
        id.copy_from_slice(&ring::hmac::sign(&key, b"strop master key id").as_ref()[..ID_LENGTH]);
        Self { id, secret }
    }

    pub(crate) fn seal(&self, secret: &[u8], context: &[u8]) -> Vec<u8> {
        let nonce: [u8; NONCE_LENGTH] = rand::random();
        let payload = Payload {
            msg: secret,
            aad: context,
        };
        let ciphertext = self
            .cipher()
            .encrypt(&nonce.into(), payload)
            .expect("a secret is far shorter than the cipher's limit of 64 GiB");
        let length = u32::try_from(context.len()).expect("a context is a short name");
        [
            &self.id[..],
            &nonce,
            &length.to_be_bytes(),
            context,
            &ciphertext,
        ]
        .concat()
    }

    pub(crate) fn open(&self, envelope: &Envelope<'_>) -> Option<Zeroizing<Vec<u8>>> {
        let payload = Payload {
            msg: envelope.ciphertext,
            aad: envelope.context,
        };
        let secret = self.cipher().decrypt(envelope.nonce.into(), payload);
        secret.ok().map(Zeroizing::new)
    }

    fn cipher(&self) -> Aes256Gcm {
        Aes256Gcm::new((&*self.secret).into())
    }
}

impl<'a> Envelope<'a> {
    pub(crate) fn parse(sealed: &'a [u8]) -> Option<Self> {
        let (key_id, rest) = sealed.split_first_chunk()?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (context, ciphertext) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        Some(Self {
            key_id,
            nonce,
            context,
            ciphertext,
        })
    }

    pub(crate) fn key_id(&self) -> String {
        hex::encode(self.key_id)
    }
}

impl FromStr for MasterKey {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        const RULE: InvalidValue = InvalidValue("a master key is 64 hex digits");
        let mut keys = Vec::new();
        for word in text.split_whitespace() {
            let mut secret = Zeroizing::new([0; 32]);
            hex::decode_to_slice(word, secret.as_mut_slice()).map_err(|_| RULE)?;
            keys.push(Key::new(secret));
        }
        if keys.is_empty() {
            return Err(RULE);
        }
        Ok(Self::of(keys))
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterKey(..)")
    }
}

/// What is stored of a ticket's code or a token. Both have 256 random bits, so a fast hash is enough.
pub(crate) fn hash_secret(secret: &[u8]) -> Vec<u8> {
    ring::digest::digest(&ring::digest::SHA256, secret)
        .as_ref()
        .to_vec()
}
