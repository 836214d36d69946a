//! Sealing and opening a channel's messages: `nonce ‖ ciphertext ‖ tag`, with rekeying and a replay window.

use super::cipher::{Key, Secret, TAG_BYTES};
use crate::routing::Payload;

const NONCE_BYTES: usize = 8;
pub(super) const OVERHEAD: usize = NONCE_BYTES + TAG_BYTES;
/// Both the number of messages for each key and the reach of the window, so three keys are enough.
const SPAN: u64 = 32;

pub(super) struct Sealer {
    key: Key,
    nonce: u64,
}

impl Sealer {
    pub(super) fn new(secret: Secret) -> Self {
        Self {
            key: Key::new(secret),
            nonce: 0,
        }
    }

    /// `None` once the nonces have run out.
    pub(super) fn seal(&mut self, mut text: Payload) -> Option<Payload> {
        let nonce = self.nonce;
        self.nonce = nonce.checked_add(1)?;
        if nonce > 0 && nonce.is_multiple_of(SPAN) {
            self.key = self.key.next();
        }
        let tag = self.key.seal(nonce, &[], &mut text);
        text.extend_from_slice(&tag);
        text.prepend(&nonce.to_be_bytes());
        Some(text)
    }
}

pub(super) struct Opener {
    /// The key of `highest`.
    key: Key,
    previous: Option<Secret>,
    highest: u64,
    /// Bit `i` says that `highest - i` was accepted.
    seen: u64,
    accepted: u64,
}

impl Opener {
    pub(super) fn new(secret: Secret) -> Self {
        Self {
            key: Key::new(secret),
            previous: None,
            highest: 0,
            seen: 0,
            accepted: 0,
        }
    }

    /// How many nonces below the highest have not come.
    pub(super) fn missing(&self) -> u64 {
        self.highest.saturating_sub(self.accepted.saturating_sub(1))
    }

    /// The nonce and the plaintext. `None`, with no change of state, for a forged, replayed or distant message.
    pub(super) fn open(&mut self, mut sealed: Payload) -> Option<(u64, Payload)> {
        let nonce = u64::from_be_bytes(*sealed.first_chunk()?);
        sealed.skip(NONCE_BYTES);
        let replayed = || nonce <= self.highest && self.seen >> (self.highest - nonce) & 1 == 1;
        if nonce == u64::MAX || nonce.abs_diff(self.highest) > SPAN || replayed() {
            return None;
        }

        let length = match (nonce / SPAN).cmp(&(self.highest / SPAN)) {
            std::cmp::Ordering::Less => {
                Key::new(self.previous.clone()?).open(nonce, &[], &mut sealed)?
            }
            std::cmp::Ordering::Equal => self.key.open(nonce, &[], &mut sealed)?,
            std::cmp::Ordering::Greater => {
                let next = self.key.next();
                let length = next.open(nonce, &[], &mut sealed)?;
                self.previous = Some(std::mem::replace(&mut self.key, next).into_secret());
                length
            }
        };
        if nonce > self.highest {
            self.seen <<= nonce - self.highest;
            self.highest = nonce;
        }
        self.seen |= 1 << (self.highest - nonce);
        self.accepted += 1;
        sealed.keep(0..length);
        Some((nonce, sealed))
    }
}
