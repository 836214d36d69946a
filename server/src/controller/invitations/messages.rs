//! Invitations as the stock client writes and reads them.

use minicbor::{Decode, Encode};
use strop_node::identity::{Identifier, IdentityError};
use strop_store::{Invitation, Role, Scope};

use crate::controller::number_of;
use crate::invitations::Share;
use crate::time::to_calendar;

#[derive(Clone, Copy, Encode, Decode)]
#[cbor(index_only)]
pub(in crate::controller) enum StockRole {
    #[n(0)]
    Admin,
    #[n(1)]
    Guest,
    #[n(2)]
    ServiceUser,
}

#[derive(Clone, Copy, Encode, Decode)]
#[cbor(index_only)]
pub(in crate::controller) enum StockScope {
    #[n(0)]
    Project,
    #[n(1)]
    Service,
    #[n(2)]
    Space,
}

#[derive(Decode)]
#[cbor(map)]
pub(super) struct Order<'a> {
    #[b(1)]
    pub(super) expires_at: Option<&'a str>,
    #[n(2)]
    pub(super) role: StockRole,
    #[b(3)]
    pub(super) recipient: &'a str,
    #[n(5)]
    pub(super) scope: StockScope,
    #[b(6)]
    pub(super) target: &'a str,
}

#[derive(Decode)]
#[cbor(map)]
pub(super) struct ShareOrder<'a> {
    #[b(1)]
    pub(super) expires_at: Option<&'a str>,
    #[b(2)]
    pub(super) project: &'a str,
    #[b(3)]
    pub(super) recipient: &'a str,
    #[n(4)]
    project_identifier: Identifier,
    #[b(5)]
    project_route: &'a str,
    #[n(6)]
    authority_identifier: Identifier,
    #[b(7)]
    authority_route: &'a str,
    #[n(8)]
    node_identifier: Identifier,
    #[b(9)]
    node_route: &'a str,
    #[b(10)]
    ticket: &'a str,
}

#[derive(Decode)]
#[cbor(map)]
pub(super) struct ListOrder {
    #[n(1)]
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq, Decode)]
#[cbor(index_only)]
pub(super) enum Kind {
    #[n(0)]
    All,
    #[n(1)]
    Sent,
    #[n(2)]
    Received,
    #[n(3)]
    Accepted,
}

#[derive(Decode)]
#[cbor(map)]
pub(super) struct Redemption<'a> {
    #[b(1)]
    pub(super) id: &'a str,
}

#[derive(Default, Encode)]
#[cbor(map)]
pub(super) struct Lists {
    #[n(1)]
    pub(super) sent: Vec<Sent>,
    #[n(2)]
    pub(super) received: Vec<Received>,
    #[n(3)]
    pub(super) accepted: Vec<WithAccess>,
}

#[derive(Encode)]
#[cbor(map)]
pub(super) struct Sent {
    #[n(1)]
    id: String,
    #[n(2)]
    expires_at: String,
    #[n(3)]
    role: StockRole,
    #[n(4)]
    sender_number: u32,
    #[n(5)]
    recipient: String,
    #[n(6)]
    remaining_uses: u8,
    #[n(7)]
    scope: StockScope,
    #[n(8)]
    target: String,
    /// Always 0, so that inviting an address does not tell whether it has an account.
    #[n(9)]
    recipient_number: u32,
}

#[derive(Encode)]
#[cbor(map)]
pub(super) struct Received {
    #[n(1)]
    id: String,
    #[n(2)]
    expires_at: String,
    #[n(3)]
    role: StockRole,
    #[n(4)]
    sender: String,
    #[n(5)]
    scope: StockScope,
    #[n(6)]
    target: String,
    #[n(7)]
    is_ignored: bool,
}

#[derive(Encode)]
#[cbor(map)]
pub(super) struct WithAccess {
    #[n(1)]
    pub(super) invitation: Received,
    #[n(2)]
    pub(super) access: Option<Access>,
}

#[derive(Encode)]
#[cbor(map)]
pub(super) struct Access {
    #[n(1)]
    project_identifier: Identifier,
    #[n(2)]
    project_route: String,
    #[n(3)]
    authority_identifier: Identifier,
    #[n(4)]
    authority_route: String,
    #[n(5)]
    node_identifier: Identifier,
    #[n(6)]
    node_route: String,
    #[n(7)]
    ticket: String,
}

#[derive(Encode)]
#[cbor(map)]
pub(super) struct Redeemed {
    #[n(1)]
    id: String,
    #[n(2)]
    role: StockRole,
    #[n(3)]
    target: String,
}

impl ShareOrder<'_> {
    pub(super) fn share(&self) -> Share {
        Share {
            project_identifier: self.project_identifier.to_string(),
            project_route: self.project_route.to_owned(),
            authority_identifier: self.authority_identifier.to_string(),
            authority_route: self.authority_route.to_owned(),
            node_identifier: self.node_identifier.to_string(),
            node_route: self.node_route.to_owned(),
            ticket: self.ticket.to_owned(),
        }
    }
}

impl TryFrom<Share> for Access {
    type Error = IdentityError;

    fn try_from(share: Share) -> Result<Self, IdentityError> {
        Ok(Self {
            project_identifier: share.project_identifier.parse()?,
            project_route: share.project_route,
            authority_identifier: share.authority_identifier.parse()?,
            authority_route: share.authority_route,
            node_identifier: share.node_identifier.parse()?,
            node_route: share.node_route,
            ticket: share.ticket,
        })
    }
}

impl From<&Invitation> for Received {
    fn from(invitation: &Invitation) -> Self {
        let (role, scope) = match invitation.role {
            Some(Role::Admin | Role::Owner) => (StockRole::Admin, invitation.scope.into()),
            Some(Role::Viewer | Role::Enroller) => (StockRole::Guest, invitation.scope.into()),
            None => (StockRole::ServiceUser, StockScope::Service),
        };
        Self {
            id: invitation.id.to_string(),
            expires_at: to_calendar(invitation.expires_at).to_string(),
            role,
            sender: invitation.sender_email.to_string(),
            scope,
            target: crate::access::id_of(invitation.scope),
            is_ignored: invitation.ignored_at.is_some(),
        }
    }
}

impl From<&Invitation> for Sent {
    fn from(invitation: &Invitation) -> Self {
        let received = Received::from(invitation);
        Self {
            id: received.id,
            expires_at: received.expires_at,
            role: received.role,
            sender_number: number_of(invitation.sender),
            recipient: invitation.recipient.to_string(),
            remaining_uses: invitation.accepted_at.is_none().into(),
            scope: received.scope,
            target: received.target,
            recipient_number: 0,
        }
    }
}

impl From<&Invitation> for Redeemed {
    fn from(invitation: &Invitation) -> Self {
        let Received {
            id, role, target, ..
        } = invitation.into();
        Self { id, role, target }
    }
}

impl From<Scope> for StockScope {
    fn from(scope: Scope) -> Self {
        match scope {
            Scope::Project(_) => Self::Project,
            Scope::Space(_) | Scope::Server => Self::Space,
        }
    }
}
