use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use minicbor::{Decode, Encode};

use super::signed::{self, Record, Versioned};
use super::{Identifier, IdentityError, Period, PublicKey, Signature};
use crate::vault::Vault;
use crate::{Timestamp, cbor};

/// The chain of an identity's keys, oldest first. A value of this type has been verified.
///
/// As text it is the hex of its CBOR form. Clones are cheap.
#[derive(Clone, PartialEq, Eq)]
pub struct ChangeHistory(Arc<[Change]>);

impl ChangeHistory {
    /// The most changes that a history may have. Each costs a verifier two signature checks.
    pub const MAX_CHANGES: usize = 128;

    /// Decodes and verifies the CBOR form.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, IdentityError> {
        Self::verify(signed::decode(bytes, ChangeData::NAME)?)
    }

    /// The CBOR form.
    pub fn to_bytes(&self) -> Vec<u8> {
        cbor::to_vec(&self.unverified())
    }

    /// The name of the identity.
    pub fn identifier(&self) -> Identifier {
        Identifier::from_bytes(self.0[0].hash)
    }

    /// Every change, oldest first. There is at least one.
    pub fn changes(&self) -> &[Change] {
        &self.0
    }

    /// The change whose key speaks for the identity now.
    pub fn latest(&self) -> &Change {
        &self.0[self.0.len() - 1]
    }

    /// Whether this history equals `earlier` or continues it.
    pub fn extends(&self, earlier: &Self) -> bool {
        self.has_change(earlier.0.len() - 1, earlier.latest().hash())
    }

    /// Each change names the one before it, so one equal hash means an equal past.
    pub(crate) fn has_change(&self, index: usize, hash: &[u8; 32]) -> bool {
        self.0.get(index).is_some_and(|change| change.hash == *hash)
    }

    pub(crate) fn unverified(&self) -> UnverifiedHistory {
        UnverifiedHistory(self.0.iter().map(|change| change.signed.clone()).collect())
    }

    pub(crate) fn verify(history: UnverifiedHistory) -> Result<Self, IdentityError> {
        match history.0.len() {
            0 => return Err(IdentityError::Malformed(ChangeData::NAME)),
            1..=Self::MAX_CHANGES => {}
            _ => return Err(IdentityError::HistoryTooLong),
        }
        let mut changes = Vec::with_capacity(history.0.len());
        for signed in history.0 {
            changes.push(Change::verify(signed, changes.last())?);
        }
        Ok(Self(changes.into()))
    }

    /// Verifies only the changes that `shown` adds to this history, and refuses one that does not continue it.
    pub(crate) fn continued_by(self, shown: UnverifiedHistory) -> Result<Self, IdentityError> {
        let known = self.0.len();
        let at_latest = shown.0.get(known - 1).map(|signed| signed.data.hash());
        if at_latest != Some(self.latest().hash) {
            return Err(IdentityError::ConflictingHistory);
        }
        match shown.length() {
            length if length == known => return Ok(self),
            length if length > Self::MAX_CHANGES => return Err(IdentityError::HistoryTooLong),
            _ => {}
        }
        let mut changes = self.0.to_vec();
        for signed in shown.0.into_iter().skip(known) {
            changes.push(Change::verify(signed, changes.last())?);
        }
        Ok(Self(changes.into()))
    }

    pub(super) fn begin(
        vault: &dyn Vault,
        key: PublicKey,
        valid: Period,
    ) -> Result<Self, IdentityError> {
        Self::verify(UnverifiedHistory(vec![SignedChange::new(
            vault, key, valid, None,
        )?]))
    }

    pub(super) fn extend(
        &self,
        vault: &dyn Vault,
        key: PublicKey,
        valid: Period,
    ) -> Result<Self, IdentityError> {
        let mut history = self.unverified();
        history
            .0
            .push(SignedChange::new(vault, key, valid, Some(self.latest()))?);
        Self::verify(history)
    }
}

impl FromStr for ChangeHistory {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        Self::from_bytes(
            &hex::decode(text).map_err(|_| IdentityError::Malformed(ChangeData::NAME))?,
        )
    }
}

impl fmt::Display for ChangeHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.to_bytes()))
    }
}

impl fmt::Debug for ChangeHistory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "ChangeHistory({}, {} changes)",
            self.identifier(),
            self.0.len()
        )
    }
}

/// One key of an identity.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    hash: [u8; 32],
    key: PublicKey,
    valid: Period,
    signed: SignedChange,
}

impl Change {
    /// The name by which later changes and attestations refer to this one.
    pub fn hash(&self) -> &[u8; 32] {
        &self.hash
    }

    /// The signing key.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The time within which the key's attestations must lie.
    pub fn valid(&self) -> Period {
        self.valid
    }

    fn verify(signed: SignedChange, previous: Option<&Self>) -> Result<Self, IdentityError> {
        let data: ChangeData = signed.data.record()?;
        let hash = signed.data.hash();
        if data.previous != previous.map(|change| change.hash) {
            return Err(IdentityError::BrokenChain);
        }
        data.key.verify(&hash, &signed.signature)?;
        if let Some(previous) = previous {
            let handover = signed
                .previous_signature
                .filter(|_| previous.valid.from <= data.valid_from);
            previous
                .key
                .verify(&hash, &handover.ok_or(IdentityError::BrokenChain)?)?;
        }
        let valid = Period {
            from: data.valid_from,
            until: data.valid_until,
        };
        Ok(Self {
            hash,
            key: data.key,
            valid,
            signed,
        })
    }
}

/// A history as it stands inside other messages.
#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
#[cbor(transparent)]
pub(crate) struct UnverifiedHistory(Vec<SignedChange>);

impl UnverifiedHistory {
    pub(crate) fn length(&self) -> usize {
        self.0.len()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Encode, Decode)]
struct SignedChange {
    #[n(0)]
    data: Versioned,
    #[n(1)]
    signature: Signature,
    #[n(2)]
    previous_signature: Option<Signature>,
}

impl SignedChange {
    fn new(
        vault: &dyn Vault,
        key: PublicKey,
        valid: Period,
        previous: Option<&Change>,
    ) -> Result<Self, IdentityError> {
        let data = Versioned::new(&ChangeData {
            previous: previous.map(|change| change.hash),
            key,
            revoke_purpose_keys: false,
            valid_from: valid.from,
            valid_until: valid.until,
        });
        Ok(Self {
            signature: data.sign(vault, &key)?,
            previous_signature: previous
                .map(|change| data.sign(vault, &change.key))
                .transpose()?,
            data,
        })
    }
}

#[derive(Encode, Decode)]
struct ChangeData {
    #[cbor(n(0), with = "minicbor::bytes")]
    previous: Option<[u8; 32]>,
    #[n(1)]
    key: PublicKey,
    /// Has no effect: every rotation voids the earlier purpose keys.
    #[n(2)]
    revoke_purpose_keys: bool,
    #[n(3)]
    valid_from: Timestamp,
    #[n(4)]
    valid_until: Timestamp,
}

impl Record for ChangeData {
    const TYPE: u8 = 1;
    const NAME: &'static str = "change history";
}
