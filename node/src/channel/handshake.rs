//! The key exchange: Noise XX under Ockam's protocol name. It does no I/O and judges no identity.

use ring::{digest, hkdf};
use x25519_dalek::{PublicKey, StaticSecret};

use super::cipher::{Key, Secret, TAG_BYTES};
use super::record::{Opener, Sealer};
use crate::Error;

const PROTOCOL: &[u8; 32] = b"OCKAM_XX_25519_AES256_GCM_SHA256";
const KEY_BYTES: usize = 32;
const MAX_MESSAGE: usize = 65_535;
const MALFORMED: Error = Error::Malformed("handshake message");

/// An X25519 key.
pub(super) struct KeyPair {
    secret: StaticSecret,
    pub(super) public: [u8; KEY_BYTES],
}

impl KeyPair {
    pub(super) fn random() -> Self {
        Self::from_secret(rand::random())
    }

    pub(super) fn from_secret(secret: [u8; KEY_BYTES]) -> Self {
        let secret = StaticSecret::from(secret);
        Self {
            public: PublicKey::from(&secret).to_bytes(),
            secret,
        }
    }
}

/// What the peer proved that it holds, and what it said about itself.
pub(super) struct Introduction {
    pub(super) static_key: [u8; KEY_BYTES],
    pub(super) intro: Vec<u8>,
}

/// An initiator that has sent message 1.
pub(super) struct Initiator {
    transcript: Transcript,
    ephemeral: KeyPair,
}

impl Initiator {
    pub(super) fn start(ephemeral: KeyPair) -> (Self, Vec<u8>) {
        let first = ephemeral.public.to_vec();
        (
            Self {
                transcript: Transcript::begin(&ephemeral.public, &[]),
                ephemeral,
            },
            first,
        )
    }

    /// Reads message 2. Judge the peer before [`Answered::finish`] reveals who we are.
    pub(super) fn read(mut self, second: &[u8]) -> Result<(Answered, Introduction), Error> {
        let (remote_ephemeral, rest) = split_key(second)?;
        self.transcript.mix(remote_ephemeral);
        self.transcript.agree(&self.ephemeral, remote_ephemeral)?;
        let peer = self.transcript.read_introduction(&self.ephemeral, rest)?;
        Ok((
            Answered {
                transcript: self.transcript,
                remote_ephemeral: *remote_ephemeral,
            },
            peer,
        ))
    }
}

/// An initiator that has read message 2.
pub(super) struct Answered {
    pub(super) transcript: Transcript,
    remote_ephemeral: [u8; KEY_BYTES],
}

impl Answered {
    /// Writes message 3.
    pub(super) fn finish(
        mut self,
        own: &KeyPair,
        intro: &[u8],
    ) -> Result<(Vec<u8>, Sealer, Opener), Error> {
        let mut third = Vec::new();
        self.transcript
            .introduce(own, &self.remote_ephemeral, intro, &mut third)?;
        // The other way round from Noise: the initiator sends with the second key.
        let (first, second) = self.transcript.derive(&[]);
        Ok((third, Sealer::new(second), Opener::new(first)))
    }
}

/// A responder that has sent message 2.
pub(super) struct Responder {
    pub(super) transcript: Transcript,
    ephemeral: KeyPair,
}

impl Responder {
    pub(super) fn start(
        ephemeral: KeyPair,
        own: &KeyPair,
        intro: &[u8],
        first: &[u8],
    ) -> Result<(Self, Vec<u8>), Error> {
        let (remote_ephemeral, rest) = split_key(first)?;
        let mut transcript = Transcript::begin(remote_ephemeral, rest);
        let mut second = ephemeral.public.to_vec();
        transcript.mix(&ephemeral.public);
        transcript.agree(&ephemeral, remote_ephemeral)?;
        transcript.introduce(own, remote_ephemeral, intro, &mut second)?;
        Ok((
            Self {
                transcript,
                ephemeral,
            },
            second,
        ))
    }

    /// Reads message 3.
    pub(super) fn finish(mut self, third: &[u8]) -> Result<(Introduction, Sealer, Opener), Error> {
        let peer = self.transcript.read_introduction(&self.ephemeral, third)?;
        let (first, second) = self.transcript.derive(&[]);
        Ok((peer, Sealer::new(first), Opener::new(second)))
    }
}

/// Noise's symmetric state.
pub(super) struct Transcript {
    pub(super) hash: [u8; 32],
    pub(super) chaining_key: Secret,
    pub(super) key: Secret,
    nonce: u64,
}

impl Transcript {
    /// The state after message 1.
    pub(super) fn begin(ephemeral: &[u8; KEY_BYTES], rest: &[u8]) -> Self {
        let mut transcript = Self {
            hash: sha256(&[PROTOCOL]),
            chaining_key: Secret::new(*PROTOCOL),
            key: Secret::default(),
            nonce: 0,
        };
        transcript.mix(ephemeral);
        transcript.mix(rest);
        transcript
    }

    fn introduce(
        &mut self,
        own: &KeyPair,
        remote_ephemeral: &[u8; KEY_BYTES],
        intro: &[u8],
        message: &mut Vec<u8>,
    ) -> Result<(), Error> {
        self.seal(&own.public, message);
        self.agree(own, remote_ephemeral)?;
        self.seal(intro, message);
        if message.len() > MAX_MESSAGE {
            Err(Error::TooLarge)
        } else {
            Ok(())
        }
    }

    fn read_introduction(
        &mut self,
        ephemeral: &KeyPair,
        message: &[u8],
    ) -> Result<Introduction, Error> {
        let parts = message
            .split_at_checked(KEY_BYTES + TAG_BYTES)
            .filter(|_| message.len() <= MAX_MESSAGE);
        let (sealed_key, sealed_intro) = parts.ok_or(MALFORMED)?;
        let static_key = self.open(sealed_key)?.try_into().map_err(|_| MALFORMED)?;
        self.agree(ephemeral, &static_key)?;
        Ok(Introduction {
            static_key,
            intro: self.open(sealed_intro)?,
        })
    }

    fn mix(&mut self, bytes: &[u8]) {
        self.hash = sha256(&[&self.hash, bytes]);
    }

    fn agree(&mut self, own: &KeyPair, remote: &[u8; KEY_BYTES]) -> Result<(), Error> {
        let shared = own.secret.diffie_hellman(&PublicKey::from(*remote));
        if !shared.was_contributory() {
            return Err(MALFORMED);
        }
        (self.chaining_key, self.key) = self.derive(shared.as_bytes());
        self.nonce = 0;
        Ok(())
    }

    fn derive(&self, input: &[u8]) -> (Secret, Secret) {
        struct TwoKeys;
        impl hkdf::KeyType for TwoKeys {
            fn len(&self) -> usize {
                2 * KEY_BYTES
            }
        }
        let mut keys = zeroize::Zeroizing::new([[0; KEY_BYTES]; 2]);
        let material = hkdf::Salt::new(hkdf::HKDF_SHA256, &*self.chaining_key).extract(input);
        material
            .expand(&[], TwoKeys)
            .and_then(|output| output.fill(keys.as_flattened_mut()))
            .expect("HKDF can give 64 bytes");
        (Secret::new(keys[0]), Secret::new(keys[1]))
    }

    fn seal(&mut self, text: &[u8], message: &mut Vec<u8>) {
        let start = message.len();
        message.extend_from_slice(text);
        let tag = Key::new(self.key.clone()).seal(self.nonce, &self.hash, &mut message[start..]);
        message.extend_from_slice(&tag);
        self.nonce += 1;
        self.mix(&message[start..]);
    }

    fn open(&mut self, sealed: &[u8]) -> Result<Vec<u8>, Error> {
        let mut text = sealed.to_vec();
        let length = Key::new(self.key.clone())
            .open(self.nonce, &self.hash, &mut text)
            .ok_or(MALFORMED)?;
        text.truncate(length);
        self.nonce += 1;
        self.mix(sealed);
        Ok(text)
    }
}

fn split_key(message: &[u8]) -> Result<(&[u8; KEY_BYTES], &[u8]), Error> {
    message
        .split_first_chunk()
        .filter(|_| message.len() <= MAX_MESSAGE)
        .ok_or(MALFORMED)
}

fn sha256(parts: &[&[u8]]) -> [u8; 32] {
    let mut context = digest::Context::new(&digest::SHA256);
    parts.iter().for_each(|part| context.update(part));
    let mut hash = [0; 32];
    hash.copy_from_slice(context.finish().as_ref());
    hash
}
