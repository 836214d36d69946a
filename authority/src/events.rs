//! What the audit trail says of tickets and members. `docs/audit.md` lists the actions.

use strop_store::{Event, Label, Member, Scope, Ticket};

use crate::Authority;

impl Authority {
    pub(crate) fn event(&self, action: &'static str, target: impl ToString) -> Event {
        Event::new(Scope::Project(self.project), action, target)
    }

    pub(crate) fn ticket_event(&self, action: &'static str, ticket: &Ticket) -> Event {
        self.event(action, ticket.id)
            .with("label", ticket.label.as_ref().map(Label::as_str))
            .with("attributes", &ticket.attributes)
            .with("usage_count", ticket.usage_count)
            .with("expires_at", ticket.expires_at.as_unix())
            .with(
                "member_lifetime",
                ticket.member_lifetime.map(|time| time.as_secs()),
            )
    }

    pub(crate) fn member_event(&self, action: &'static str, member: &Member) -> Event {
        describe_member(self.event(action, member.identifier), member)
    }
}

pub(crate) fn describe_member(event: Event, member: &Member) -> Event {
    event
        .with("name", member.name.as_ref().map(Label::as_str))
        .with("attributes", &member.attributes)
        .with("expires_at", member.expires_at.map(|time| time.as_unix()))
        .with("ticket", member.ticket.map(|ticket| ticket.to_string()))
}
