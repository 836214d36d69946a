use std::fmt;

use p256::ecdsa::signature::Signer;
use zeroize::Zeroizing;

use super::VaultError;
use crate::identity::{KeyType, PublicKey, Signature};

const ED25519_TAG: u8 = 0;
const P256_TAG: u8 = 1;

/// A signing key in memory, wiped when dropped.
#[derive(Clone)]
pub struct SecretKey(Inner);

#[derive(Clone)]
enum Inner {
    Ed25519(ed25519_dalek::SigningKey),
    P256(p256::ecdsa::SigningKey),
}

impl SecretKey {
    /// Makes a random key.
    pub fn generate(key_type: KeyType) -> Self {
        loop {
            // About one draw in four billion is not a P-256 scalar.
            if let Ok(key) = Self::new(key_type, &Zeroizing::new(rand::random())) {
                return key;
            }
        }
    }

    /// The key with this Ed25519 seed or big-endian P-256 scalar.
    pub fn new(key_type: KeyType, secret: &[u8; 32]) -> Result<Self, VaultError> {
        Ok(Self(match key_type {
            KeyType::Ed25519 => Inner::Ed25519(ed25519_dalek::SigningKey::from_bytes(secret)),
            KeyType::P256 => Inner::P256(
                p256::ecdsa::SigningKey::from_slice(secret)
                    .map_err(|_| VaultError::MalformedKey)?,
            ),
        }))
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, VaultError> {
        let (key_type, secret) = match bytes {
            [ED25519_TAG, secret @ ..] => (KeyType::Ed25519, secret),
            [P256_TAG, secret @ ..] => (KeyType::P256, secret),
            _ => return Err(VaultError::MalformedKey),
        };
        Self::new(
            key_type,
            secret.try_into().map_err(|_| VaultError::MalformedKey)?,
        )
    }

    /// The form for storage: one byte for the type (0 Ed25519, 1 P-256), then the 32 secret bytes.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(match &self.0 {
            Inner::Ed25519(key) => [&[ED25519_TAG][..], key.as_bytes()].concat(),
            Inner::P256(key) => [&[P256_TAG][..], &key.to_bytes()].concat(),
        })
    }

    /// The public half.
    pub fn public_key(&self) -> PublicKey {
        match &self.0 {
            Inner::Ed25519(key) => PublicKey::Ed25519(key.verifying_key().to_bytes()),
            Inner::P256(key) => {
                let mut point = [0; 65];
                point.copy_from_slice(key.verifying_key().to_sec1_point(false).as_bytes());
                PublicKey::P256(point)
            }
        }
    }

    pub(super) fn sign(&self, message: &[u8]) -> Signature {
        match &self.0 {
            Inner::Ed25519(key) => Signature::Ed25519(key.sign(message).to_bytes()),
            Inner::P256(key) => {
                let signature: p256::ecdsa::Signature = key.sign(message);
                Signature::P256(signature.to_bytes().into())
            }
        }
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "SecretKey(for {})",
            hex::encode(self.public_key().as_bytes())
        )
    }
}
