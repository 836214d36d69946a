use minicbor::{Decode, Encode};

use super::signed::{self, Record, Signed};
use super::{ChangeHistory, Identifier, Identity, IdentityError, Period, PublicKey};
use crate::{Timestamp, cbor};

/// An identity's signed word that another key acts for it, for one purpose and for a time.
#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
#[cbor(transparent)]
pub struct Attestation(Signed);

impl Attestation {
    /// Decodes the CBOR form. Nothing is verified until the attestation is used.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, IdentityError> {
        signed::decode(bytes, AttestationData::NAME)
    }

    /// The CBOR form.
    pub fn to_bytes(&self) -> Vec<u8> {
        cbor::to_vec(self)
    }

    /// Attests `key` for as much of `valid` as the identity's own key covers.
    pub(crate) fn new(
        identity: &Identity,
        key: PurposeKey,
        valid: Period,
    ) -> Result<Self, IdentityError> {
        let latest = identity.history().latest();
        let valid = valid.cut_to(latest.valid());
        let data = AttestationData {
            subject: identity.identifier(),
            latest_change: *latest.hash(),
            key,
            created: valid.from,
            expires: valid.until,
        };
        Signed::new(&data, &**identity.vault(), latest.key()).map(Self)
    }

    /// Checks all but the clock, so that the result can be remembered.
    pub(crate) fn verify(&self, subject: &ChangeHistory) -> Result<AttestedKey, IdentityError> {
        let data: AttestationData = self.0.data.record()?;
        let latest = subject.latest();
        let valid = Period {
            from: data.created,
            until: data.expires,
        };
        if data.subject != subject.identifier() {
            return Err(IdentityError::WrongIssuer);
        }
        if data.latest_change != *latest.hash() {
            return Err(IdentityError::RotatedKey);
        }
        if !latest.valid().encloses(valid) {
            return Err(IdentityError::OutlivesKey);
        }
        self.0.verify(latest.key())?;
        Ok(AttestedKey {
            key: data.key,
            valid,
        })
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct AttestedKey {
    pub(crate) key: PurposeKey,
    pub(crate) valid: Period,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Encode, Decode)]
pub(crate) enum PurposeKey {
    /// The static X25519 key of secure channels.
    #[n(0)]
    Channel(#[cbor(n(0), with = "minicbor::bytes")] [u8; 32]),
    #[n(1)]
    Credentials(#[n(0)] PublicKey),
}

#[derive(Encode, Decode)]
struct AttestationData {
    #[n(0)]
    subject: Identifier,
    #[cbor(n(1), with = "minicbor::bytes")]
    latest_change: [u8; 32],
    #[n(2)]
    key: PurposeKey,
    #[n(3)]
    created: Timestamp,
    #[n(4)]
    expires: Timestamp,
}

impl Record for AttestationData {
    const TYPE: u8 = 2;
    const NAME: &'static str = "purpose key attestation";
}
