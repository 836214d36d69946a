//! The attributes that have a fixed meaning, and the limits on all of them.

use strop_node::identity::Attributes;
use strop_store::Role;

use crate::{Error, Result};

/// With the value `enroller`, lets a member issue tickets and manage members.
pub const ROLE: &str = "ockam-role";
/// The one value of [`ROLE`] that has an effect.
const ENROLLER: &str = "enroller";
/// The name of the relay that a member may register, or `*` for any.
pub const RELAY: &str = strop_node::relay::RELAY_ATTRIBUTE;
pub(crate) const TLS_CERTIFICATE: &str = strop_node::tls::CERTIFICATE_ATTRIBUTE;
pub(crate) const TRUST_CONTEXT: &str = "trust_context_id";

/// The most attributes that a ticket or a member may have.
pub const MAX_COUNT: usize = 64;
/// The most bytes in a name.
const MAX_NAME_BYTES: usize = 128;
/// The most bytes in a value.
const MAX_VALUE_BYTES: usize = 1024;
/// The most bytes in all names and values together. A credential travels in every handshake.
const MAX_TOTAL_BYTES: usize = 8 * 1024;

/// In a stock node's policies, attributes of these names would replace the built-in values.
const RESERVED: [&str; 2] = ["identifier", "has_credential"];

/// Refuses attributes that are over a limit, or have a reserved name.
pub fn check(attributes: &Attributes) -> Result<()> {
    check_up_to(attributes, MAX_COUNT)
}

pub(crate) fn check_up_to(attributes: &Attributes, most: usize) -> Result<()> {
    let refuse = |reason| {
        Err(Error::Invalid {
            field: "attributes",
            reason,
        })
    };
    if attributes.len() > most {
        return refuse(format!(
            "there are {} attributes; the limit is {most}",
            attributes.len()
        ));
    }
    for (name, value) in attributes {
        if name.is_empty() || name.len() > MAX_NAME_BYTES {
            return refuse(format!(
                "an attribute's name must have 1 to {MAX_NAME_BYTES} bytes"
            ));
        }
        if RESERVED.contains(&name.as_str()) {
            return refuse(format!(
                "the attribute name {name:?} is reserved for policies; choose another"
            ));
        }
        if name == RELAY && value.is_empty() {
            return refuse(format!(
                "{RELAY:?} must be a relay's name or `*`; leave it out for no relay"
            ));
        }
        if value.len() > MAX_VALUE_BYTES {
            return refuse(format!(
                "the value of {name:?} is over the limit of {MAX_VALUE_BYTES} bytes"
            ));
        }
    }
    let total: usize = attributes
        .iter()
        .map(|(name, value)| name.len() + value.len())
        .sum();
    if total > MAX_TOTAL_BYTES {
        return refuse(format!(
            "the attributes have {total} bytes in all; the limit is {MAX_TOTAL_BYTES}"
        ));
    }
    Ok(())
}

pub(crate) fn make_enroller(attributes: &Attributes) -> bool {
    attributes.get(ROLE).is_some_and(|role| role == ENROLLER)
}

/// The role that it takes to grant these attributes, or to take them away.
pub(crate) fn guarded_by(attributes: &Attributes) -> Role {
    if make_enroller(attributes) {
        Role::Admin
    } else {
        Role::Enroller
    }
}
