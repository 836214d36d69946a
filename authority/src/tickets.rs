//! Issuing, listing and revoking tickets.

use std::num::NonZeroU64;
use std::time::Duration;

use strop_node::Timestamp;
use strop_node::identity::Attributes;
use strop_node::ticket::OneTimeCode;
use strop_store::{Label, Page, Paging, Quota, Reader, Redemption, Ticket, TicketId, TicketState};

use crate::{Authority, Caller, Error, Result, attributes};

/// The stock client prints this default itself, so it must not differ.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(10 * 60);
/// The start of the year 9999. RFC 3339 cannot write times much later.
const LATEST_EXPIRY: Timestamp = Timestamp::from_unix(253_370_764_800);

/// What a ticket is to allow.
#[derive(Clone, Debug, Default)]
pub struct TicketRequest {
    /// The attributes of the members that it admits.
    pub attributes: Attributes,
    /// How long it can be redeemed; 10 minutes by default.
    pub lifetime: Option<Duration>,
    /// How many members it admits; one by default.
    pub usage_count: Option<NonZeroU64>,
    /// What it is for, and the name of those members.
    pub label: Option<Label>,
    /// How long each of them stays a member; by default until it is removed.
    pub member_lifetime: Option<Duration>,
}

/// A new ticket, with the code that is not kept anywhere.
#[derive(Debug)]
#[non_exhaustive]
pub struct IssuedTicket {
    /// The stored record.
    pub ticket: Ticket,
    /// The secret that redeems it.
    pub code: OneTimeCode,
}

impl Authority {
    /// Issues a ticket. It takes an enroller, or an admin if the ticket makes enrollers.
    pub async fn issue_ticket(
        &self,
        caller: &Caller,
        request: TicketRequest,
    ) -> Result<IssuedTicket> {
        let (mut transaction, rights) = self.change_as(caller, "issue tickets").await?;
        rights.require(
            attributes::guarded_by(&request.attributes),
            "issue a ticket for an enroller",
        )?;
        self.check_attributes(&request.attributes)?;
        self.require_room(&mut transaction, Quota::Tickets).await?;

        let now = self.clock.now();
        let expires_at = expiry(now, request.lifetime.unwrap_or(DEFAULT_LIFETIME));
        let mut ticket = Ticket::new(request.attributes, caller.author(), now, expires_at);
        ticket.label = request.label;
        ticket.member_lifetime = request
            .member_lifetime
            .map(|lifetime| expiry(now, lifetime).since(now));
        if let Some(count) = request.usage_count {
            ticket.usage_count = count.get().min(i64::MAX.cast_unsigned());
        }
        let code = OneTimeCode::random();
        transaction
            .insert_ticket(self.project, &ticket, code.as_bytes())
            .await?;
        transaction.audit(self.ticket_event("ticket.issued", &ticket));
        transaction.commit().await?;
        tracing::info!(project = %self.project, ticket = %ticket.id, "ticket issued");
        Ok(IssuedTicket { ticket, code })
    }

    /// The project's tickets, newest first: all, or those in one state.
    pub async fn tickets(
        &self,
        caller: &Caller,
        state: Option<TicketState>,
        paging: Paging<TicketId>,
    ) -> Result<Page<Ticket, TicketId>> {
        let mut reader = self.read_as(caller, "list tickets").await?;
        let only = state.map(|state| (state, self.clock.now()));
        Ok(reader.tickets(self.project, only, paging).await?)
    }

    /// One ticket.
    pub async fn ticket(&self, caller: &Caller, id: TicketId) -> Result<Ticket> {
        let mut reader = self.read_as(caller, "see tickets").await?;
        self.find_ticket(&mut reader, id).await
    }

    /// Who redeemed a ticket, in order.
    pub async fn redemptions(
        &self,
        caller: &Caller,
        id: TicketId,
        paging: Paging<u64>,
    ) -> Result<Page<Redemption, u64>> {
        let mut reader = self.read_as(caller, "see tickets").await?;
        let ticket = self.find_ticket(&mut reader, id).await?;
        Ok(reader.redemptions(ticket.id, paging).await?)
    }

    /// Sets a ticket's label, or with `Some(None)` clears it. The members that it has admitted keep their names.
    pub async fn label_ticket(
        &self,
        caller: &Caller,
        id: TicketId,
        change: Option<Option<Label>>,
    ) -> Result<Ticket> {
        let (mut transaction, rights) = self.change_as(caller, "label tickets").await?;
        let mut ticket = self.find_ticket(&mut transaction, id).await?;
        rights.require(
            attributes::guarded_by(&ticket.attributes),
            "label a ticket for an enroller",
        )?;
        ticket.label = change.unwrap_or(ticket.label);
        transaction.label_ticket(id, ticket.label.clone()).await?;
        transaction.audit(self.ticket_event("ticket.labelled", &ticket));
        transaction.commit().await?;
        Ok(ticket)
    }

    /// Stops a ticket from being redeemed. The members that it has admitted stay.
    pub async fn revoke_ticket(&self, caller: &Caller, id: TicketId) -> Result<Ticket> {
        let (mut transaction, rights) = self.change_as(caller, "revoke tickets").await?;
        let ticket = self.find_ticket(&mut transaction, id).await?;
        rights.require(
            attributes::guarded_by(&ticket.attributes),
            "revoke a ticket for an enroller",
        )?;
        transaction.revoke_ticket(id, self.clock.now()).await?;
        let revoked = self.find_ticket(&mut transaction, id).await?;
        transaction.audit(self.ticket_event("ticket.revoked", &revoked));
        transaction.commit().await?;
        tracing::info!(project = %self.project, ticket = %id, "ticket revoked");
        Ok(revoked)
    }

    async fn find_ticket(&self, reader: &mut Reader, id: TicketId) -> Result<Ticket> {
        reader
            .ticket(self.project, id)
            .await?
            .ok_or(Error::NotFound("ticket"))
    }
}

pub(crate) fn expiry(now: Timestamp, lifetime: Duration) -> Timestamp {
    LATEST_EXPIRY.min(now + lifetime)
}
