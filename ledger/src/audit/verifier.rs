//! Checking a trail, one record at a time.

use std::io::Read;

use serde::Serialize;
use strop_node::identity::Identifier;

use super::Record;
use crate::error::require;
use crate::{Error, Hash, Result, file};

/// Proves that no record of a trail was altered, removed or reordered.
///
/// Anyone can sign a trail of their own, and a trail that is cut short is still a trail. So give
/// [`signed_by`](Self::signed_by) and [`reaching`](Self::reaching) what you noted earlier.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Verifier {
    signer: Option<Identifier>,
    awaited: Option<Hash>,
    /// How many records at the start are taken as checked.
    skipped: u64,
    proof: Option<Proof>,
}

/// What a sound trail is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Proof {
    /// `server`, `spaces/ID` or `projects/ID`.
    pub trail: String,
    /// How many records it has.
    pub records: u64,
    /// The identifier that signed them all.
    pub signer: String,
    /// The hash of the last.
    pub head: String,
}

impl Verifier {
    /// Checks the trail against itself alone.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also requires that this identity signed it.
    pub fn signed_by(self, signer: Identifier) -> Self {
        let signer = Some(signer);
        Self { signer, ..self }
    }

    /// Also requires that it has the record which was its head at some earlier time.
    pub fn reaching(self, head: Hash) -> Self {
        let awaited = Some(head);
        Self { awaited, ..self }
    }

    /// Starts at the record with this number, for a long trail that is checked in overlapping parts.
    pub fn starting_at(self, number: u64) -> Self {
        let skipped = number.saturating_sub(1);
        Self { skipped, ..self }
    }

    /// Checks an export, in UTF-8 or UTF-16. An error names the first line at fault.
    pub fn check_file(mut self, input: impl Read) -> Result<Proof> {
        file::read_lines(input, |record: Record| self.check(&record)).collect::<Result<()>>()?;
        self.finish()
    }

    /// Checks the next record.
    pub fn check(&mut self, record: &Record) -> Result<()> {
        let number = self
            .proof
            .as_ref()
            .map_or(self.skipped, |proof| proof.records)
            + 1;
        let altered = |why: Error| Error::Invalid(format!("record {number} was altered: {why}"));
        let decode = || file::decode(&record.encoded, super::group(), Some(record.hash.parse()?));
        let point = decode().map_err(altered)?;
        if Record::of(&point).map_err(altered)? != *record {
            return Err(altered(Error::invalid(
                "its fields are not those that were signed",
            )));
        }
        require!(
            self.signer.is_none() || self.signer == point.signer(),
            "record {number} is signed by {}, which is not the expected signer",
            record.signer
        );
        require!(
            record.number == number,
            "record {} stands where record {number} should, so records were removed or reordered",
            record.number
        );
        let follows = match &self.proof {
            Some(before) => {
                record.trail == before.trail && record.previous.as_ref() == Some(&before.head)
            }
            None => record.previous.is_none() == (number == 1),
        };
        require!(
            follows,
            "record {number} does not link to the record before it, so one of them was replaced"
        );
        self.signer = point.signer();
        self.awaited.take_if(|head| *head == point.hash());
        self.proof = Some(Proof {
            trail: record.trail.clone(),
            records: number,
            signer: record.signer.clone(),
            head: record.hash.clone(),
        });
        Ok(())
    }

    /// Ends the check.
    pub fn finish(self) -> Result<Proof> {
        let proof = self
            .proof
            .ok_or_else(|| Error::invalid("there is no record to check"))?;
        require!(
            self.awaited.is_none(),
            "none of the {} records is the earlier head, so the trail was cut short or rewritten",
            proof.records
        );
        Ok(proof)
    }
}
