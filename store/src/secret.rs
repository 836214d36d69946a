//! Short-lived secrets: codes, links and access tokens.

use std::fmt;

use zeroize::Zeroizing;

use crate::master_key::hash_secret;

/// 256 random bits as hex digits. The database keeps only its hash.
#[derive(Clone)]
pub struct Secret(Zeroizing<String>);

impl Secret {
    /// A new secret.
    pub fn generate() -> Self {
        Self(Zeroizing::new(hex::encode(rand::random::<[u8; 32]>())))
    }

    /// The text, to hand to its holder.
    pub fn expose(&self) -> &str {
        &self.0
    }

    pub(crate) fn hash(&self) -> Vec<u8> {
        hash_secret(self.0.as_bytes())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
