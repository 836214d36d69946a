use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use minicbor::bytes::ByteVec;
use minicbor::{Decode, Encode};

use super::attestation::AttestedKey;
use super::signed::{self, Record, Signed};
use super::{
    Attestation, ChangeHistory, DAY, Identifier, Identity, IdentityError, KeyType, Period,
    PublicKey, PurposeKey,
};
use crate::vault::Vault;
use crate::{Timestamp, cbor};

/// The schema number of a project member's credential.
const MEMBER_SCHEMA: u64 = 1;

/// What an authority says about a member, by name.
pub type Attributes = BTreeMap<String, String>;

/// An authority's signed statement of an identity's attributes. As text, the hex of its CBOR form.
#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
pub struct Credential {
    #[n(0)]
    signed: Signed,
    #[n(1)]
    attestation: Attestation,
}

impl Credential {
    /// Decodes the CBOR form, without verifying it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, IdentityError> {
        signed::decode(bytes, CredentialData::NAME)
    }

    /// The CBOR form.
    pub fn to_bytes(&self) -> Vec<u8> {
        cbor::to_vec(self)
    }

    /// Checks that `issuer` gave this credential to `subject`, and that it holds at `now`.
    pub fn verify(
        &self,
        issuer: &ChangeHistory,
        subject: &Identifier,
        now: Timestamp,
    ) -> Result<Claims, IdentityError> {
        self.verify_under(self.attestation.verify(issuer)?, subject, now)
    }

    #[cfg(test)]
    pub(super) fn unverified_subject(&self) -> Option<Identifier> {
        self.signed.data.record::<CredentialData>().ok()?.subject
    }

    pub(crate) fn attestation(&self) -> &Attestation {
        &self.attestation
    }

    /// The rest of [`verify`](Self::verify), given the result of verifying this credential's attestation.
    pub(crate) fn verify_under(
        &self,
        attested: AttestedKey,
        subject: &Identifier,
        now: Timestamp,
    ) -> Result<Claims, IdentityError> {
        let PurposeKey::Credentials(key) = attested.key else {
            return Err(IdentityError::WrongKey);
        };
        let data: CredentialData = self.signed.data.record()?;
        let valid = Period {
            from: data.created,
            until: data.expires,
        };
        if data.subject.as_ref() != Some(subject) {
            return Err(IdentityError::WrongSubject);
        }
        if !attested.valid.encloses(valid) {
            return Err(IdentityError::OutlivesKey);
        }
        self.signed.verify(&key)?;
        let allowance = Duration::from_secs(data.clock_allowance.unwrap_or(0));
        let valid = Period {
            until: valid.until + allowance,
            ..valid
        }
        .cut_to(attested.valid);
        // The key's period encloses this one, so it needs no check of its own.
        valid.check(now).map_err(|fault| match fault {
            // The clocks are further apart than the start suggests.
            IdentityError::NotYetValid(by) => {
                IdentityError::NotYetValid(by.saturating_add(allowance))
            }
            other => other,
        })?;

        let text = |bytes: ByteVec| String::from_utf8(bytes.into()).ok();
        let attributes = data
            .content
            .attributes
            .into_iter()
            .filter_map(|(name, value)| text(name).zip(text(value)));
        Ok(Claims {
            schema: data.content.schema,
            attributes: super::share_attributes(attributes.collect()),
            clock_allowance: valid.until.since(data.expires),
            valid,
        })
    }
}

impl FromStr for Credential {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        Self::from_bytes(
            &hex::decode(text).map_err(|_| IdentityError::Malformed(CredentialData::NAME))?,
        )
    }
}

impl fmt::Display for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.to_bytes()))
    }
}

/// The content of a verified credential.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claims {
    /// What kind of credential the issuer says this is. Nobody checks it.
    pub schema: u64,
    /// The attributes whose name and value are UTF-8.
    pub attributes: Arc<Attributes>,
    /// When it holds: from its issue to its expiry, and for the allowance on either side.
    pub valid: Period,
    /// How slow a clock its issuer [allows for](CredentialIssuer::with_clock_allowance).
    pub clock_allowance: Duration,
}

/// An authority's attested key, which signs credentials.
#[derive(Debug, Clone)]
pub struct CredentialIssuer {
    vault: Arc<dyn Vault>,
    key: PublicKey,
    valid: Period,
    attestation: Attestation,
    clock_allowance: Duration,
}

impl CredentialIssuer {
    /// Makes a new key in the vault of `identity`, valid from a day ago for five years, or for as
    /// long as the identity's own key if that is less.
    pub fn create(
        identity: &Identity,
        key_type: KeyType,
        now: Timestamp,
    ) -> Result<Self, IdentityError> {
        let key = identity.vault().generate(key_type)?;
        Self::with_key(
            identity,
            key,
            Period {
                from: now - DAY,
                until: now + DAY * 1825,
            },
        )
    }

    /// Attests a key that the vault of `identity` already holds.
    pub fn with_key(
        identity: &Identity,
        key: PublicKey,
        valid: Period,
    ) -> Result<Self, IdentityError> {
        Self::open(
            identity,
            Attestation::new(identity, PurposeKey::Credentials(key), valid)?,
        )
    }

    /// Takes up a stored [attestation](Self::attestation) again.
    pub fn open(identity: &Identity, attestation: Attestation) -> Result<Self, IdentityError> {
        let AttestedKey {
            key: PurposeKey::Credentials(key),
            valid,
        } = attestation.verify(identity.history())?
        else {
            return Err(IdentityError::WrongKey);
        };
        Ok(Self {
            vault: identity.vault().clone(),
            key,
            valid,
            attestation,
            clock_allowance: Duration::ZERO,
        })
    }

    /// Serves holders whose clocks are slow by this much. Their credentials start that much earlier
    /// and, since such a holder renews late, Strop nodes honour them for that much longer.
    pub fn with_clock_allowance(self, clock_allowance: Duration) -> Self {
        Self {
            clock_allowance,
            ..self
        }
    }

    /// Signs a credential that lasts from `now` for `lifetime`, or until this key ends.
    pub fn issue(
        &self,
        subject: &ChangeHistory,
        attributes: &Attributes,
        now: Timestamp,
        lifetime: Duration,
    ) -> Result<Credential, IdentityError> {
        self.valid.check(now)?;
        let valid = Period {
            from: now - self.clock_allowance,
            until: now + lifetime,
        }
        .cut_to(self.valid);
        let bytes = |text: &String| ByteVec::from(text.clone().into_bytes());
        let data = CredentialData {
            subject: Some(subject.identifier()),
            subject_latest_change: Some(*subject.latest().hash()),
            content: Content {
                schema: MEMBER_SCHEMA,
                attributes: attributes
                    .iter()
                    .map(|(name, value)| (bytes(name), bytes(value)))
                    .collect(),
            },
            created: valid.from,
            expires: valid.until,
            clock_allowance: Some(now.since(valid.from).as_secs()).filter(|&seconds| seconds > 0),
        };
        Ok(Credential {
            signed: Signed::new(&data, &*self.vault, &self.key)?,
            attestation: self.attestation.clone(),
        })
    }

    /// The signing key, by which the vault knows its secret.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// When this key may sign. Replace it before credentials would be cut short.
    pub fn valid(&self) -> Period {
        self.valid
    }

    /// The public part, to store.
    pub fn attestation(&self) -> &Attestation {
        &self.attestation
    }
}

#[derive(Encode, Decode)]
struct CredentialData {
    #[n(0)]
    subject: Option<Identifier>,
    #[cbor(n(1), with = "minicbor::bytes")]
    subject_latest_change: Option<[u8; 32]>,
    #[n(2)]
    content: Content,
    #[n(3)]
    created: Timestamp,
    #[n(4)]
    expires: Timestamp,
    /// Strop's addition, in seconds. Stock nodes skip it.
    #[n(5)]
    clock_allowance: Option<u64>,
}

#[derive(Encode, Decode)]
struct Content {
    #[n(0)]
    schema: u64,
    #[n(1)]
    attributes: BTreeMap<ByteVec, ByteVec>,
}

impl Record for CredentialData {
    const TYPE: u8 = 3;
    const NAME: &'static str = "credential";
}
