//! A server's audit trails, and checking one without the server.
//!
//! A record is a key point at `strop:audit:/TRAIL`, whose data is JSON and whose link `prev` names
//! the record before it.

mod verifier;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::verifier::{Proof, Verifier};
use crate::{Error, Group, Hash, Point, Result};

pub(crate) const DOMAIN: &str = "strop";
pub(crate) const PREVIOUS: &str = "prev";

/// One change or sign-in. Every other field follows from `encoded`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(as = AuditRecord))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Record {
    /// `server`, `spaces/ID` or `projects/ID`.
    pub trail: String,
    /// Its place in the trail, from 1.
    pub number: u64,
    /// When it happened.
    #[cfg_attr(feature = "server", schema(format = DateTime))]
    pub at: String,
    /// What happened, such as `ticket.issued`. It is `unreadable` if the stored record is damaged.
    pub action: String,
    /// The id or name of what it happened to.
    pub target: String,
    /// Who did it.
    pub actor: Actor,
    /// `rest`, `ockam`, or `host` for the server's own machine.
    pub door: String,
    /// The IP address that the request came from.
    #[cfg_attr(feature = "server", schema(required))]
    pub address: Option<String>,
    /// What else there is to say. It depends on the action, and holds no secret.
    #[cfg_attr(feature = "server", schema(value_type = HashMap<String, Value>))]
    pub details: Map<String, Value>,
    /// The hash of its point.
    pub hash: String,
    /// The hash of the record before it.
    #[cfg_attr(feature = "server", schema(required))]
    pub previous: Option<String>,
    /// The identifier of the server's audit identity.
    pub signer: String,
    /// Its point, in base64.
    pub encoded: String,
}

/// Who did something. All is null for the server's own machine, and for someone who is not signed in.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(as = AuditActor))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Actor {
    /// The id of the user.
    #[cfg_attr(feature = "server", schema(required))]
    pub user: Option<String>,
    /// The user's email address.
    #[cfg_attr(feature = "server", schema(required))]
    pub email: Option<String>,
    /// The id of the API token that they used.
    #[cfg_attr(feature = "server", schema(required))]
    pub token: Option<String>,
    /// The Ockam identity that asked.
    #[cfg_attr(feature = "server", schema(required))]
    pub identifier: Option<String>,
}

/// The data of a record's point.
#[derive(Serialize, Deserialize)]
pub(crate) struct Body {
    pub(crate) number: u64,
    pub(crate) action: String,
    pub(crate) target: String,
    pub(crate) actor: Actor,
    pub(crate) door: String,
    pub(crate) address: Option<String>,
    pub(crate) details: Map<String, Value>,
}

impl Record {
    /// Reads the record in a point.
    pub(crate) fn of(point: &Point) -> Result<Self> {
        let place = point
            .place()
            .filter(|place| place.domain() == DOMAIN && *place.group() == group());
        let body = serde_json::from_slice::<Body>(point.data()).ok();
        let (Some(place), Some(at), Some(signer), Some(body)) =
            (place, point.created(), point.signer(), body)
        else {
            return Err(Error::invalid("its point is not an audit record"));
        };
        Ok(Self {
            trail: place.path()[1..].to_owned(),
            number: body.number,
            at: at.to_string(),
            action: body.action,
            target: body.target,
            actor: body.actor,
            door: body.door,
            address: body.address,
            details: body.details,
            hash: point.hash().to_string(),
            previous: point.link(PREVIOUS).as_ref().map(Hash::to_string),
            signer: signer.to_string(),
            encoded: STANDARD.encode(point.as_bytes()),
        })
    }
}

pub(crate) fn group() -> Group {
    Group::AUDIT.parse().expect("a valid name")
}
