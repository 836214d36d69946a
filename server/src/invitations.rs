//! The rules for invitations: an admin offers a role or a service, and its recipient accepts.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use strop_authority::{Caller, Error, Result};
use strop_node::Timestamp;
use strop_store::{
    Email, Invitation, InvitationId, NewInvitation, Offer, Page, Paging, Reader, Role, Scope,
};
use utoipa::ToSchema;

use crate::access::Actor;
use crate::app::App;
use crate::{events, roles};

const DEFAULT_LIFETIME: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const MAX_LIFETIME: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const MAX_FROM_A_USER: u64 = 1000;
const MAX_SHARE_BYTES: usize = 8 * 1024;

/// The way to one service of a project, as its sender gave it.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Share {
    /// The identifier of the project's node.
    pub(crate) project_identifier: String,
    /// The route to the project's node.
    pub(crate) project_route: String,
    /// The identifier of the project's authority.
    pub(crate) authority_identifier: String,
    /// The route to the project's authority.
    pub(crate) authority_route: String,
    /// The identifier of the node that has the service.
    pub(crate) node_identifier: String,
    /// The route to that node.
    pub(crate) node_route: String,
    /// The secret ticket with which to join the project.
    pub(crate) ticket: String,
}

impl App {
    /// Makes an invitation that lasts for `lifetime`, or for a week.
    pub(crate) async fn invite(
        &self,
        caller: &Caller,
        scope: Scope,
        recipient: Email,
        offer: Offer,
        lifetime: Option<Duration>,
    ) -> Result<Invitation> {
        let lifetime = lifetime.unwrap_or(DEFAULT_LIFETIME);
        if lifetime.is_zero() || lifetime > MAX_LIFETIME {
            return Err(Error::Invalid {
                field: "expires_in",
                reason: "an invitation must end in the future, and within 365 days".into(),
            });
        }
        let (mut transaction, actor) = self.administer(caller, scope, "invite people").await?;
        let (sender, now) = (actor.user(), self.clock.now());
        transaction.sweep_invitations(sender, now).await?;
        if transaction.count_invitations(sender).await? >= MAX_FROM_A_USER {
            return Err(Error::Conflict(format!(
                "a user can have {MAX_FROM_A_USER} invitations; revoke one first"
            )));
        }
        let new = NewInvitation {
            recipient,
            scope,
            offer,
            expires_at: now + lifetime,
        };
        let id = transaction
            .insert_invitation(sender, &new, &self.master_key, now)
            .await?;
        let invitation = transaction
            .invitation(id)
            .await?
            .ok_or(Error::NotFound("invitation"))?;
        transaction.audit(events::invitation("invitation.sent", &invitation));
        transaction.commit().await?;
        tracing::info!(invitation = %id, ?scope, by = %sender, "invitation made");
        Ok(invitation)
    }

    /// Those from and to the caller and, if `administered`, all to what the caller administers.
    pub(crate) async fn invitations(
        &self,
        caller: &Caller,
        administered: bool,
        paging: Paging<InvitationId>,
    ) -> Result<Page<Invitation, InvitationId>> {
        let mut reader = self.store.reader();
        let actor = Actor::of(&mut reader, caller).await?;
        actor.require_wide_token("list invitations")?;
        let page = reader.invitations(actor.user(), administered, paging);
        Ok(page.await?)
    }

    /// An invitation and, for a recipient who has accepted it, the service that it shares.
    pub(crate) async fn invitation(
        &self,
        caller: &Caller,
        id: InvitationId,
    ) -> Result<(Invitation, Option<Share>)> {
        let mut reader = self.store.reader();
        let actor = Actor::of(&mut reader, caller).await?;
        let (invitation, is_recipient) = find(&mut reader, actor, id).await?;
        if !is_recipient || invitation.accepted_at.is_none() {
            return Ok((invitation, None));
        }
        let share = reader.share(id, &self.master_key).await?;
        let share = share.map(|bytes| serde_json::from_slice(&bytes));
        let damaged = |_| strop_store::Error::Damaged("sealed_share");
        Ok((invitation, share.transpose().map_err(damaged)?))
    }

    /// Takes up the offer. It never lowers a role, and a repeat changes nothing.
    pub(crate) async fn accept_invitation(
        &self,
        caller: &Caller,
        id: InvitationId,
    ) -> Result<Invitation> {
        let (mut transaction, actor) = self.change_as(caller).await?;
        let mut invitation = find_received(&mut transaction, actor, id).await?;
        if invitation.accepted_at.is_some() {
            return Ok(invitation);
        }
        let now = self.clock.now();
        check_stands(&mut transaction, &invitation, now).await?;
        let (scope, email) = (invitation.scope, &invitation.recipient);
        let held = roles::holder_of(&mut transaction, scope, email).await?;
        if let Some(role) = invitation.role
            && held.is_none_or(|held| held.role < role)
        {
            roles::give(&mut transaction, scope, email, role).await?;
        }
        (invitation.accepted_at, invitation.ignored_at) = (Some(now), None);
        transaction.set_invitation_answer(&invitation).await?;
        transaction.audit(events::invitation("invitation.accepted", &invitation));
        self.commit_role(transaction, Some(actor.user())).await?;
        tracing::info!(invitation = %id, by = %actor.user(), "invitation accepted");
        Ok(invitation)
    }

    /// Marks an invitation as set aside. It can still be accepted.
    pub(crate) async fn ignore_invitation(&self, caller: &Caller, id: InvitationId) -> Result<()> {
        let (mut transaction, actor) = self.change_as(caller).await?;
        let mut invitation = find_received(&mut transaction, actor, id).await?;
        invitation.ignored_at = Some(self.clock.now());
        transaction.set_invitation_answer(&invitation).await?;
        transaction.audit(events::invitation("invitation.ignored", &invitation));
        Ok(transaction.commit().await?)
    }

    /// Revokes an invitation, or declines it. What it has already given stays.
    pub(crate) async fn delete_invitation(&self, caller: &Caller, id: InvitationId) -> Result<()> {
        let (mut transaction, actor) = self.change_as(caller).await?;
        let (invitation, _) = find(&mut transaction, actor, id).await?;
        transaction.audit(events::invitation("invitation.deleted", &invitation));
        transaction.delete_invitation(id).await?;
        transaction.commit().await?;
        tracing::info!(invitation = %id, by = %actor.user(), "invitation deleted");
        Ok(())
    }
}

impl TryFrom<Share> for Offer {
    type Error = Error;

    fn try_from(share: Share) -> Result<Self> {
        serde_json::to_vec(&share)
            .ok()
            .filter(|bytes| bytes.len() <= MAX_SHARE_BYTES)
            .map(Self::Share)
            .ok_or_else(|| Error::Invalid {
                field: "share",
                reason: format!(
                    "a share's routes and ticket must fit in {MAX_SHARE_BYTES} bytes together"
                ),
            })
    }
}

/// An invitation that concerns the actor, and whether they are its recipient.
async fn find(reader: &mut Reader, actor: Actor, id: InvitationId) -> Result<(Invitation, bool)> {
    let missing = || Error::NotFound("invitation");
    let invitation = reader.invitation(id).await?.ok_or_else(missing)?;
    let is_user = |user| actor.has_wide_token() && user == Some(actor.user());
    let is_recipient = is_user(reader.verified_user(&invitation.recipient).await?);
    if is_recipient
        || is_user(Some(invitation.sender))
        || actor.role(reader, invitation.scope).await? >= Some(Role::Admin)
    {
        Ok((invitation, is_recipient))
    } else {
        Err(missing())
    }
}

async fn find_received(reader: &mut Reader, actor: Actor, id: InvitationId) -> Result<Invitation> {
    match find(reader, actor, id).await? {
        (invitation, true) => Ok(invitation),
        (invitation, false) => Err(Error::Denied(format!(
            "only {} may answer this invitation",
            invitation.recipient
        ))),
    }
}

async fn check_stands(reader: &mut Reader, invitation: &Invitation, now: Timestamp) -> Result<()> {
    // Otherwise an admin could invite themselves, and come back after being removed.
    let sender_role = Actor::unlimited(invitation.sender).role(reader, invitation.scope);
    let fault = if sender_role.await? < Some(Role::Admin) {
        "the invitation's sender is no longer an admin"
    } else if invitation.expires_at <= now {
        "the invitation has expired"
    } else {
        return Ok(());
    };
    Err(Error::Conflict(format!("{fault}; ask for a new one")))
}
