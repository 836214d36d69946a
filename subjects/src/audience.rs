//! Who can find a subject: its name becomes a key, and the key a hash.

use std::fmt;
use std::str::FromStr;

use minicbor::{Decode, Encode};
use strop_node::identity::Identifier;

use crate::SubjectError;

const KEY_CONTEXT: &str = "strop subjects 1: the key of a subject";

/// Among whom a subject is matched. One name is a different subject in each audience.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Audience {
    /// The project.
    #[default]
    Public,
    /// One identity. A sender names the receiver. The receiver names the sender, or itself to hear
    /// from all whom it [allows](crate::Allow).
    Protected(Identifier),
    /// Those who know this secret, of at least 16 bytes. Without it the name cannot be guessed from
    /// the hash, and the hash admits nobody.
    Private(Vec<u8>),
    /// No messages: members only [discover](crate::Subject::discover) each other's intents.
    Virtual,
}

impl Audience {
    pub(crate) fn kind(&self) -> AudienceKind {
        match self {
            Self::Public => AudienceKind::Public,
            Self::Protected(_) => AudienceKind::Protected,
            Self::Private(_) => AudienceKind::Private,
            Self::Virtual => AudienceKind::Virtual,
        }
    }
}

/// Hides the secret.
impl fmt::Debug for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.kind(), f)
    }
}

/// What the project node is told of an [`Audience`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[cbor(index_only)]
pub enum AudienceKind {
    /// [`Audience::Public`]
    #[n(0)]
    Public,
    /// [`Audience::Protected`]
    #[n(1)]
    Protected,
    /// [`Audience::Private`]
    #[n(2)]
    Private,
    /// [`Audience::Virtual`]
    #[n(3)]
    Virtual,
}

/// All that the project node learns of a subject's name. As text, 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
#[cbor(transparent)]
pub struct SubjectHash(#[cbor(with = "minicbor::bytes")] [u8; 32]);

impl SubjectHash {
    /// The hash of a [public](Audience::Public) subject, in the project with this id.
    pub fn of_public(project_id: &str, name: &str) -> Self {
        SubjectKey::new(project_id, name, &Audience::Public).hash()
    }

    /// The hash of a [virtual](Audience::Virtual) one.
    pub fn of_virtual(project_id: &str, name: &str) -> Self {
        SubjectKey::new(project_id, name, &Audience::Virtual).hash()
    }
}

impl fmt::Display for SubjectHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&blake3::Hash::from_bytes(self.0).to_hex())
    }
}

impl fmt::Debug for SubjectHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for SubjectHash {
    type Err = SubjectError;

    fn from_str(text: &str) -> Result<Self, SubjectError> {
        blake3::Hash::from_hex(text)
            .map(|hash| Self(hash.into()))
            .map_err(|_| SubjectError("a subject's hash is 64 hex digits"))
    }
}

/// What only those who know a subject can compute.
pub(crate) struct SubjectKey([u8; 32]);

/// Which end of a channel gives a proof, so that none can be sent back as the answer.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Caller,
    Listener,
}

impl SubjectKey {
    /// A protected audience must name the receiver.
    pub(crate) fn new(project_id: &str, name: &str, audience: &Audience) -> Self {
        let (label, detail): (_, &[u8]) = match audience {
            Audience::Public => ("public", &[]),
            Audience::Protected(receiver) => ("protected", receiver.as_bytes()),
            Audience::Private(secret) => ("private", secret),
            Audience::Virtual => ("virtual", &[]),
        };
        let mut hasher = blake3::Hasher::new_derive_key(KEY_CONTEXT);
        let texts = [project_id, name, label].map(str::as_bytes);
        for part in texts.into_iter().chain([detail]) {
            hasher.update(&(part.len() as u64).to_be_bytes());
            hasher.update(part);
        }
        Self(hasher.finalize().into())
    }

    pub(crate) fn hash(&self) -> SubjectHash {
        SubjectHash(blake3::keyed_hash(&self.0, b"hash").into())
    }

    /// Shows `to` that `from` has this key. The channel proves both identities, so it is of no use
    /// to a third. Proofs compare in constant time.
    pub(crate) fn proof(&self, end: End, from: &Identifier, to: &Identifier) -> blake3::Hash {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        hasher.update(&[end as u8]);
        hasher.update(from.as_bytes()).update(to.as_bytes());
        hasher.finalize()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_part_changes_the_hash() {
        let identity = |byte| Audience::Protected(Identifier::from_bytes([byte; 32]));
        let subjects = [
            ("p", "orders", Audience::Public),
            ("q", "orders", Audience::Public),
            ("po", "rders", Audience::Public),
            ("p", "Orders", Audience::Public),
            ("p", "orders", Audience::Virtual),
            ("p", "orders", identity(1)),
            ("p", "orders", identity(2)),
            ("p", "orders", Audience::Private(vec![1; 32])),
            ("p", "orders", Audience::Private(vec![2; 32])),
        ];
        let hashes: HashSet<_> = subjects
            .iter()
            .map(|(project, name, audience)| SubjectKey::new(project, name, audience).hash())
            .collect();
        assert_eq!(hashes.len(), subjects.len());
        for hash in hashes {
            assert_eq!(hash.to_string().parse(), Ok(hash));
        }
    }

    #[test]
    fn a_proof_serves_one_end_of_one_pair() {
        let key = SubjectKey::new("p", "orders", &Audience::Public);
        let [a, b, c] = [1, 2, 3].map(|byte| Identifier::from_bytes([byte; 32]));
        let proofs = HashSet::from([
            key.proof(End::Caller, &a, &b),
            key.proof(End::Listener, &a, &b),
            key.proof(End::Caller, &b, &a),
            key.proof(End::Caller, &a, &c),
            SubjectKey(key.hash().0).proof(End::Caller, &a, &b),
        ]);
        assert_eq!(proofs.len(), 5);
    }
}
