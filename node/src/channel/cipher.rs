//! AES-256-GCM as channels use it. No other module names the library behind it.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

pub(super) const TAG_BYTES: usize = 16;

pub(super) type Secret = Zeroizing<[u8; 32]>;

/// It is expanded for each message. That takes a fraction of a microsecond, and keeping the result
/// would cost every idle channel a kilobyte.
pub(super) struct Key {
    secret: Secret,
}

impl Key {
    pub(super) fn new(secret: Secret) -> Self {
        Self { secret }
    }

    fn expanded(&self) -> LessSafeKey {
        let key = UnboundKey::new(&AES_256_GCM, &*self.secret);
        LessSafeKey::new(key.expect("32 bytes are an AES-256 key"))
    }

    /// Encrypts in place, and returns the tag.
    pub(super) fn seal(&self, nonce: u64, associated: &[u8], text: &mut [u8]) -> [u8; TAG_BYTES] {
        let tag =
            self.expanded()
                .seal_in_place_separate_tag(iv(nonce), Aad::from(associated), text);
        let mut bytes = [0; TAG_BYTES];
        bytes.copy_from_slice(
            tag.expect("frames are far below the cipher's size limit")
                .as_ref(),
        );
        bytes
    }

    /// Decrypts a ciphertext and its tag in place, and returns the plaintext's length.
    pub(super) fn open(&self, nonce: u64, associated: &[u8], sealed: &mut [u8]) -> Option<usize> {
        self.expanded()
            .open_in_place(iv(nonce), Aad::from(associated), sealed)
            .ok()
            .map(|text| text.len())
    }

    /// The key that follows this one, made with the one nonce that no message uses.
    pub(super) fn next(&self) -> Self {
        let mut secret = Secret::default();
        self.seal(u64::MAX, &[], &mut *secret);
        Self::new(secret)
    }

    pub(super) fn into_secret(self) -> Secret {
        self.secret
    }
}

fn iv(nonce: u64) -> Nonce {
    let mut iv = [0; 12];
    iv[4..].copy_from_slice(&nonce.to_be_bytes());
    Nonce::assume_unique_for_key(iv)
}
