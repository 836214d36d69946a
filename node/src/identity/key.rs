use minicbor::{Decode, Encode};
use p256::ecdsa::signature::Verifier;

use super::IdentityError;

/// A signature algorithm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[non_exhaustive]
pub enum KeyType {
    /// Ed25519, the usual choice.
    #[default]
    Ed25519,
    /// ECDSA over P-256 with SHA-256, for key stores that lack Ed25519.
    P256,
}

/// The public half of a signing key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Encode, Decode)]
#[non_exhaustive]
pub enum PublicKey {
    /// A compressed Edwards point.
    #[n(0)]
    Ed25519(#[cbor(n(0), with = "minicbor::bytes")] [u8; 32]),
    /// An uncompressed SEC1 point.
    #[n(1)]
    P256(#[cbor(n(0), with = "minicbor::bytes")] [u8; 65]),
}

impl PublicKey {
    /// The algorithm.
    pub fn key_type(&self) -> KeyType {
        match self {
            Self::Ed25519(_) => KeyType::Ed25519,
            Self::P256(_) => KeyType::P256,
        }
    }

    /// The point.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Ed25519(point) => point,
            Self::P256(point) => point,
        }
    }

    /// Checks that this key signed `message`.
    pub fn verify(&self, message: &[u8], signature: &Signature) -> Result<(), IdentityError> {
        let holds = match (self, signature) {
            (Self::Ed25519(point), Signature::Ed25519(signature)) => {
                verify_ed25519(point, message, signature)
            }
            (Self::P256(point), Signature::P256(signature)) => {
                verify_p256(point, message, signature)
            }
            _ => None,
        };
        holds.ok_or(IdentityError::BadSignature)
    }
}

/// A signature by a [`PublicKey`] of the same variant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Signature {
    /// As in RFC 8032.
    #[n(0)]
    Ed25519(#[cbor(n(0), with = "minicbor::bytes")] [u8; 64]),
    /// `r` and then `s`, big-endian.
    #[n(1)]
    P256(#[cbor(n(0), with = "minicbor::bytes")] [u8; 64]),
}

fn verify_ed25519(point: &[u8; 32], message: &[u8], signature: &[u8; 64]) -> Option<()> {
    let key = ed25519_dalek::VerifyingKey::from_bytes(point).ok()?;
    key.verify_strict(message, &ed25519_dalek::Signature::from_bytes(signature))
        .ok()
}

fn verify_p256(point: &[u8; 65], message: &[u8], signature: &[u8; 64]) -> Option<()> {
    let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(point).ok()?;
    key.verify(
        message,
        &p256::ecdsa::Signature::from_slice(signature).ok()?,
    )
    .ok()
}
