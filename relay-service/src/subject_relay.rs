//! The one relay that a connection may hold without a grant, for receiving a subject.

use strop_node::routing::{Link, Reason, ReasonKind};

const PREFIX: &str = "subjects-";

/// The relay that the member at `link` may register whatever its attributes, and no other member may.
pub fn subject_relay(link: &Link) -> String {
    format!("{PREFIX}{}", link.address())
}

/// `None` for a name that does not have the form of such a relay.
pub(crate) fn may_register(owner: &Link, name: &str) -> Option<Result<(), Reason>> {
    let (address, own) = (
        name.strip_prefix(PREFIX)?.as_bytes(),
        owner.address().as_bytes(),
    );
    let has_form = address.len() == own.len() && address.iter().all(u8::is_ascii_hexdigit);
    let taken = "this name is reserved for another connection's subject";
    has_form.then(|| match address == own {
        true => Ok(()),
        false => Err(Reason::new(ReasonKind::Forbidden, taken)),
    })
}
