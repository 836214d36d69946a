//! Recording what the Ockam door refuses, and listing all of the project's refusals.

use strop_node::routing::Link;
use strop_store::{Attempt, Cause, Refusal};

use crate::{Authority, Caller, Error, Result, TicketRefusal};

impl Authority {
    /// The project's recent refusals, by its authority and its relays, the latest first.
    pub async fn refusals(&self, caller: &Caller) -> Result<Vec<Refusal>> {
        let mut reader = self.read_as(caller, "list refusals").await?;
        Ok(reader.refusals(self.project, self.clock.now()).await?)
    }

    pub(crate) async fn note_refusal(&self, link: &Link, attempt: Attempt, error: &Error) {
        let refusal = cause(attempt, error).and_then(|cause| {
            Refusal::new(link, attempt, cause, &error.to_string(), self.clock.now())
        });
        let Some(mut refusal) = refusal else { return };
        // A genuine ticket proves nothing here: one that is spent can be shown by any number of identities.
        refusal.is_known = refusal.cause == Cause::Banned
            || matches!(
                self.store
                    .reader()
                    .member(self.project, &refusal.identifier)
                    .await,
                Ok(Some(_))
            );
        self.store.note_refusal(self.project, refusal);
    }
}

fn cause(attempt: Attempt, error: &Error) -> Option<Cause> {
    Some(match error {
        Error::Ticket(TicketRefusal::Unknown) => Cause::TicketUnknown,
        Error::Ticket(TicketRefusal::Spent) => Cause::TicketSpent,
        Error::Ticket(TicketRefusal::Expired) => Cause::TicketExpired,
        Error::Ticket(TicketRefusal::Revoked) => Cause::TicketRevoked,
        // The ban is on the identity that it tried to add.
        Error::Banned if attempt == Attempt::ManageMembers => Cause::BadRequest,
        Error::Banned => Cause::Banned,
        Error::Token(_) => Cause::TokenRefused,
        Error::NotAMember => Cause::NotAMember,
        Error::MembershipExpired => Cause::MembershipExpired,
        Error::RetiredKey => Cause::KeyRetired,
        Error::Forbidden { .. } => Cause::RoleTooLow,
        Error::Invalid { .. } => Cause::BadRequest,
        Error::Quota(..) => Cause::Limit,
        _ => return None,
    })
}
