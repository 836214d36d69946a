//! Turning the store's events into signed records, and stored records back into what they say.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use strop_node::Clock;
use strop_node::identity::Identity;
use strop_store::{SignedRecord, Statement, Trail};

use crate::audit::{self, Actor, Body, Record};
use crate::{Draft, Error, Hash, Link, Moment, Place, Point, Result};

/// Signs a server's audit records.
#[derive(Debug)]
pub struct Notary {
    identity: Identity,
    clock: Clock,
}

impl Notary {
    /// A notary that signs as `identity`.
    pub fn new(identity: Identity, clock: Clock) -> Self {
        Self { identity, clock }
    }

    fn sign(&self, statement: &Statement) -> Result<SignedRecord> {
        let at = self.clock.now();
        let place = Place::new(
            audit::DOMAIN,
            audit::group(),
            &format!("/{}", statement.trail),
        )?;
        let mut draft = Draft::new(place).created(at.into()).data(data(statement)?);
        if let Some(previous) = statement.previous {
            draft = draft.link(Link::new(audit::PREVIOUS, Hash::from_bytes(previous))?);
        }
        let point = draft.sign(&self.identity)?;
        Ok(SignedRecord {
            number: statement.number,
            at,
            hash: *point.hash().as_bytes(),
            content: point.as_bytes().to_vec(),
        })
    }
}

impl strop_store::Notary for Notary {
    fn certify(&self, statement: &Statement) -> Result<SignedRecord, String> {
        self.sign(statement).map_err(|error| error.to_string())
    }
}

/// What a stored record says. One that is damaged is still given, for a verifier to find.
pub fn record_of(trail: Trail, stored: SignedRecord) -> Record {
    let hash = Hash::from_bytes(stored.hash);
    let point = Point::from_trusted(stored.content.clone(), audit::group()).ok();
    let record = point
        .filter(|point| point.hash() == hash)
        .and_then(|point| Record::of(&point).ok());
    record.unwrap_or_else(|| Record {
        trail: trail.to_string(),
        number: stored.number,
        at: Moment::from(stored.at).to_string(),
        action: "unreadable".into(),
        hash: hash.to_string(),
        encoded: STANDARD.encode(&stored.content),
        ..Record::default()
    })
}

fn data(statement: &Statement) -> Result<Vec<u8>> {
    let mut body = Body {
        number: statement.number,
        action: statement.action.into(),
        target: statement.target.clone(),
        actor: Actor {
            user: statement.user.map(|user| user.to_string()),
            email: statement.email.as_ref().map(ToString::to_string),
            token: statement.token.map(|token| token.to_string()),
            identifier: statement
                .identifier
                .map(|identifier| identifier.to_string()),
        },
        door: statement.door.into(),
        address: statement.address.map(|address| address.to_string()),
        details: statement.details.clone(),
    };
    // No change may fail, or go unrecorded, for the length of its details.
    for _ in 0..body.details.len() {
        let bytes = serde_json::to_vec(&body).map_err(Error::invalid)?;
        if bytes.len() <= Point::MAX_DATA {
            return Ok(bytes);
        }
        if let Some(longest) = body
            .details
            .values_mut()
            .max_by_key(|value| value.to_string().len())
        {
            *longest = Value::from(format!(
                "too long; its JSON has the BLAKE3 hash {}",
                Hash::of(longest.to_string().as_bytes())
            ));
        }
    }
    serde_json::to_vec(&body).map_err(Error::invalid)
}
