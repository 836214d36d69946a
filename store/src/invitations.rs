//! Invitations: the offer of a role, or of one service.

use strop_node::Timestamp;

use crate::sql::{Query, Record, Row, query};
use crate::{
    Email, InvitationId, MasterKey, Name, Page, Paging, Reader, Result, Role, Scope, Transaction,
    UserId,
};

/// An offer to the owner of one address.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invitation {
    /// The invitation's id.
    pub id: InvitationId,
    /// Who made it.
    pub sender: UserId,
    /// Their address.
    pub sender_email: Email,
    /// Who may accept it.
    pub recipient: Email,
    /// The space or project that it leads to.
    pub scope: Scope,
    /// The name of that.
    pub scope_name: Name,
    /// The role that it gives, or `None` if it shares a service.
    pub role: Option<Role>,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it can no longer be accepted.
    pub expires_at: Timestamp,
    /// When it was accepted.
    pub accepted_at: Option<Timestamp>,
    /// When its recipient set it aside.
    pub ignored_at: Option<Timestamp>,
}

/// What an invitation offers.
#[non_exhaustive]
pub enum Offer {
    /// A role.
    Role(Role),
    /// The way to a service. It holds a ticket, so it is stored sealed.
    Share(Vec<u8>),
}

/// An invitation to be stored.
pub struct NewInvitation {
    /// Who may accept it.
    pub recipient: Email,
    /// The space or project that it leads to.
    pub scope: Scope,
    /// What it offers.
    pub offer: Offer,
    /// When it can no longer be accepted.
    pub expires_at: Timestamp,
}

impl Reader {
    /// An invitation, whoever asks.
    pub async fn invitation(&mut self, id: InvitationId) -> Result<Option<Invitation>> {
        select()
            .and("WHERE i.id = $1")
            .bind(&id)
            .optional(self)
            .await
    }

    /// Newest first, the invitations from a user and to their verified address and, if
    /// `administered`, all those to what they administer.
    pub async fn invitations(
        &mut self,
        user: UserId,
        administered: bool,
        paging: Paging<InvitationId>,
    ) -> Result<Page<Invitation, InvitationId>> {
        let invitations = select()
            .and(
                "WHERE i.id < $3 AND (i.sender_id = $1
                 OR i.recipient_folded IN (SELECT email_folded FROM users WHERE id = $1 AND is_verified = 1)
                 OR $2 = 1 AND EXISTS (
                     SELECT 1 FROM grants g WHERE g.user_id = $1 AND g.role IN ('admin', 'owner')
                     AND COALESCE(g.space_id, g.project_id, '') IN (i.space_id, i.project_id, p.space_id, '')))
                 ORDER BY i.id DESC LIMIT $4",
            )
            .bind(&user)
            .bind(&administered)
            .bind(&paging.after.unwrap_or(InvitationId::MAX))
            .bind(&paging.rows_to_read())
            .all(self)
            .await?;
        Ok(paging.cut(invitations, |invitation: &Invitation| invitation.id))
    }

    /// How many invitations from a user are stored.
    pub async fn count_invitations(&mut self, sender: UserId) -> Result<u64> {
        query("SELECT COUNT(*) AS count FROM invitations WHERE sender_id = $1")
            .bind(&sender)
            .value("count", self)
            .await
            .map(Option::unwrap_or_default)
    }

    /// The content of an invitation's [`Offer::Share`], if it has one.
    pub async fn share(&mut self, id: InvitationId, master: &MasterKey) -> Result<Option<Vec<u8>>> {
        let rows = query("SELECT sealed_share FROM invitations WHERE id = $1 AND role IS NULL")
            .bind(&id)
            .rows(self)
            .await?;
        let open = |row: &Row| {
            Ok(row
                .unseal("sealed_share", master, &seal_context(id))?
                .to_vec())
        };
        rows.first().map(open).transpose()
    }
}

impl Transaction {
    /// Adds an invitation.
    pub async fn insert_invitation(
        &mut self,
        sender: UserId,
        invitation: &NewInvitation,
        master: &MasterKey,
        now: Timestamp,
    ) -> Result<InvitationId> {
        let id = InvitationId::generate();
        let (space, project) = invitation.scope.columns();
        let (role, sealed_share) = match &invitation.offer {
            Offer::Role(role) => (Some(*role), None),
            Offer::Share(share) => (
                None,
                Some(self.seal(master, share, &seal_context(id)).await?),
            ),
        };
        query(
            "INSERT INTO invitations (id, sender_id, recipient, recipient_folded, space_id, project_id,
                 role, sealed_share, created_at, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)",
        )
        .bind(&id)
        .bind(&sender)
        .bind(&invitation.recipient)
        .bind(&invitation.recipient.folded())
        .bind(&space)
        .bind(&project)
        .bind(&role)
        .bind(&sealed_share)
        .bind(&now)
        .bind(&invitation.expires_at)
        .execute(self)
        .await?;
        Ok(id)
    }

    /// Stores when an invitation was accepted or ignored.
    pub async fn set_invitation_answer(&mut self, invitation: &Invitation) -> Result<()> {
        query("UPDATE invitations SET accepted_at = $2, ignored_at = $3 WHERE id = $1")
            .bind(&invitation.id)
            .bind(&invitation.accepted_at)
            .bind(&invitation.ignored_at)
            .execute(self)
            .await
            .map(drop)
    }

    /// Removes an invitation.
    pub async fn delete_invitation(&mut self, id: InvitationId) -> Result<()> {
        query("DELETE FROM invitations WHERE id = $1")
            .bind(&id)
            .execute(self)
            .await
            .map(drop)
    }

    /// Removes a user's expired invitations, except accepted shares, which their recipients need.
    pub async fn sweep_invitations(&mut self, sender: UserId, now: Timestamp) -> Result<()> {
        query(
            "DELETE FROM invitations WHERE sender_id = $1 AND expires_at <= $2
             AND (accepted_at IS NULL OR role IS NOT NULL)",
        )
        .bind(&sender)
        .bind(&now)
        .execute(self)
        .await
        .map(drop)
    }
}

fn select() -> Query {
    query(
        "SELECT i.*, u.email AS sender_email, COALESCE(s.name, p.name) AS scope_name
         FROM invitations i JOIN users u ON u.id = i.sender_id
         LEFT JOIN spaces s ON s.id = i.space_id LEFT JOIN projects p ON p.id = i.project_id",
    )
}

fn seal_context(id: InvitationId) -> Vec<u8> {
    format!("invitations/{id}").into_bytes()
}

impl Record for Invitation {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            sender: row.get("sender_id")?,
            sender_email: row.get("sender_email")?,
            recipient: row.get("recipient")?,
            scope: Scope::read(row)?,
            scope_name: row.get("scope_name")?,
            role: row.get("role")?,
            created_at: row.get("created_at")?,
            expires_at: row.get("expires_at")?,
            accepted_at: row.get("accepted_at")?,
            ignored_at: row.get("ignored_at")?,
        })
    }
}
