//! The examination of a node, by its ticket or its state folder.

use std::path::PathBuf;

use anyhow::{Result, bail};
use strop_node::identity::Attributes;
use strop_node::member::{JoinError, Member, MemberBuilder};
use strop_node::policy::Policy;
use strop_node::portal::{self, DEFAULT_OUTLET, PortalOptions};
use strop_node::routing::ReasonKind;
use strop_node::ticket::{ProjectAccess, Ticket};
use strop_node::{Error, Guard, relay};

use super::connection::{Authority, SET_CLOCKS};
use super::report::Report;
use super::{Relays, descriptors};
use crate::manage::attributes;
use crate::node::join::{explain, find_ticket};
use crate::node::key::Unlock;
use crate::node::reach::Network;
use crate::node::state::{Role, StateFolders};

const NEW_TICKET: &str = "make a new ticket with `strop ticket create`; --usage-count admits several nodes, and \
    --expires-in gives more time";
const MAKE_ROOM: &str = "keep the ticket, and see `strop member delete` or `strop quota set`";
const ASK_THE_SERVER: &str = "see `strop refusal list`, and run `strop doctor` on the server";

#[derive(clap::Args)]
#[command(next_help_heading = "Node")]
pub(super) struct NodeOptions {
    /// The node's ticket, a file that holds it, or - for stdin [also: ENROLLMENT_TICKET]
    #[arg(
        long,
        env = "STROP_TICKET",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    ticket: Option<String>,
    /// The node's state folder; the node may be running [default: the one that it would choose]
    #[arg(long, env = "STROP_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Which outlet behind --via, if its node runs several
    #[arg(long, env = "STROP_OUTLET", value_name = "NAME", default_value = DEFAULT_OUTLET)]
    outlet: String,
    /// The inlet's --allow, which the node behind --via must pass
    #[arg(long, env = "STROP_ALLOW", value_name = "POLICY", value_parser = crate::node::policy)]
    allow: Option<Policy>,
    #[command(flatten)]
    unlock: Unlock,
    #[command(flatten)]
    network: Network,
}

pub(super) struct Node {
    options: NodeOptions,
    ticket: Option<Ticket>,
    folder: Option<PathBuf>,
}

impl NodeOptions {
    /// The node that is meant, if one is.
    pub(super) fn find(self, relays: Relays<'_>, is_server_named: bool) -> Result<Option<Node>> {
        let ticket = find_ticket(self.ticket.as_deref(), None, None)?;
        let job = match (relays.visited, relays.own) {
            (Some(name), _) => Some(format!("inlet {name}")),
            (None, name) => name.map(|name| format!("outlet {name}")),
        };
        let mut folder = self.state_dir.clone();
        if folder.is_none() && (ticket.is_some() || job.is_some() && !is_server_named) {
            let role = Role::new(job.unwrap_or_default(), String::new());
            // Without a home folder, no node has chosen a folder by itself.
            let folders =
                StateFolders::find().map(|folders| folders.candidates(ticket.as_ref(), &role));
            folder = folders.unwrap_or_default().into_iter().next();
        }
        let is_meant = ticket.is_some() || folder.is_some();
        Ok(is_meant.then_some(Node {
            options: self,
            ticket,
            folder,
        }))
    }
}

impl Node {
    pub(super) async fn examine(self, relays: Relays<'_>, report: &mut Report) -> Result<()> {
        let network = &self.options.network;
        let dialer = network.dialer()?;
        // This builder gets no ticket, so it cannot spend one.
        let mut builder = self.options.unlock.builder()?.dialer(dialer.clone());
        if let Some(folder) = &self.folder {
            builder = builder.shared_state_dir(folder);
        }
        let enrolled = builder.enrolled_project().map_err(explain)?;
        let project = self.introduce(enrolled.as_ref(), report)?;
        descriptors::check_own(report);

        let authority = Authority {
            route: &project.authority_route,
            identifier: project.authority_history.identifier(),
        };
        let dialer = dialer.for_project(project);
        let ticket = self.ticket.as_ref();
        let code = ticket
            .filter(|ticket| !ticket.is_public())
            .map(Ticket::code);
        let checkup = authority.check_from_node(&dialer, network.transport, code, report);
        let Some(checkup) = checkup.await else {
            report.skipped(
                "ticket",
                "it needs the server, as do the relays and the policies",
            );
            return Ok(());
        };
        if enrolled.is_some() {
            let has_usable_ticket = matches!(checkup.ticket, Some(Ok(_)));
            self.check_member(builder, has_usable_ticket, relays, report)
                .await;
            return Ok(());
        }
        match checkup.ticket {
            Some(Ok(given)) => {
                report.ok(
                    "ticket",
                    format_args!("it can be redeemed, and gives {}", list(&given)),
                );
                if let Some(name) = relays.own {
                    check_grant(&given, name, report);
                }
            }
            // The protocol tells refusals apart by their words alone.
            Some(Err(refusal)) if refusal.contains("quota") => {
                report.fault("ticket", refusal, MAKE_ROOM)
            }
            Some(Err(refusal)) => report.fault("ticket", refusal, NEW_TICKET),
            None => report.skipped("ticket", "a public ticket has no code to check"),
        }
        if relays.visited.or(relays.own).is_some() {
            report.skipped(
                "relay",
                "only a member can try a relay; start the node, and ask again",
            );
        }
        Ok(())
    }

    /// Says which node this is, and gives the project where it would connect.
    fn introduce<'a>(
        &'a self,
        enrolled: Option<&'a ProjectAccess>,
        report: &mut Report,
    ) -> Result<&'a ProjectAccess> {
        let (ticket, folder) = (
            self.ticket.as_ref().map(Ticket::project),
            self.folder.clone().unwrap_or_default(),
        );
        let Some(enrolled) = enrolled else {
            let Some(project) = ticket else {
                bail!(
                    "no node has enrolled in {}; check --state-dir, or give --ticket",
                    folder.display()
                );
            };
            report.begin(
                "node",
                format_args!(
                    "that would enroll in the project '{}' with this ticket",
                    project.name
                ),
            );
            return Ok(project);
        };
        report.begin(
            "node",
            format_args!(
                "in {}, of the project '{}'",
                folder.display(),
                enrolled.name
            ),
        );
        match ticket {
            Some(other)
                if other.authority_history.identifier()
                    != enrolled.authority_history.identifier() =>
            {
                bail!(JoinError::OtherProject {
                    folder,
                    enrolled: enrolled.name.clone()
                })
            }
            Some(newer) if newer.route != enrolled.route => {
                let (old, new) = (enrolled.route.address(), newer.route.address());
                let detail = format!(
                    "the state folder names {old}, which is examined, but the ticket {new}"
                );
                report.warning(
                    "address",
                    detail,
                    "start the node with the ticket, and it keeps that address",
                );
            }
            _ => {}
        }
        Ok(enrolled)
    }

    async fn check_member(
        &self,
        builder: MemberBuilder,
        has_usable_ticket: bool,
        relays: Relays<'_>,
        report: &mut Report,
    ) {
        let member = match builder.join().await {
            Ok(member) => member,
            Err(error) => {
                let (check, cure) = match error {
                    JoinError::NotAMember(_) if has_usable_ticket => {
                        ("member", "start the node with this ticket")
                    }
                    JoinError::NotAMember(_) => (
                        "member",
                        "start the node with a new ticket, from `strop ticket create`",
                    ),
                    JoinError::ClockBehind(_) | JoinError::ClockAhead(_) => ("clock", SET_CLOCKS),
                    _ => ("member", ASK_THE_SERVER),
                };
                return report.fault(check, error, cure);
            }
        };
        let (identifier, given) = (member.identifier(), member.attributes());
        report.ok(
            "member",
            format_args!("{identifier} needs no ticket, and has {}", list(&given)),
        );
        if let Some(name) = relays.own {
            check_grant(&given, name, report);
        }
        match relays.visited {
            Some(name) => self.check_portal(&member, name, report).await,
            None => report.skipped("policy", "--via NAME tries the way to an outlet"),
        }
    }

    /// Does what an inlet does for a client, short of sending data.
    async fn check_portal(&self, member: &Member, via: &str, report: &mut Report) {
        let channel = match member.connect_via(via).await {
            Ok(channel) => channel,
            Err(error) => {
                let (check, cure) = match kind_of(&error) {
                    Some(ReasonKind::NotFound) => ("relay", super::START_THE_OUTLET),
                    Some(ReasonKind::Forbidden) => (
                        "policy",
                        "change the member's attributes with `strop member update`, or the policy with `strop policy set`",
                    ),
                    _ => ("relay", ASK_THE_SERVER),
                };
                return report.fault(check, error, cure);
            }
        };
        report.ok("relay", format_args!("the node behind '{via}' answers"));

        let allow = self
            .options
            .allow
            .clone()
            .unwrap_or_else(Policy::any_member);
        let guard = Guard::new(allow.clone(), "inlet");
        if !guard.admits(&channel) {
            let cure = "change the inlet's --allow, or give the outlet's member the attribute with `strop member update`";
            return report.fault("policy", guard.explain(&channel), cure);
        }
        let (outlet, options) = (self.options.outlet.as_str(), PortalOptions::allowing(allow));
        let Err(error) = portal::knock(&channel, [outlet], &options).await else {
            return report.ok(
                "policy",
                "the outlet admits this member, and reaches its target",
            );
        };
        let (check, cure) = match kind_of(&error) {
            Some(ReasonKind::Forbidden) => (
                "policy",
                "change the outlet's --allow, or give this member the attribute with `strop member update`; the outlet's log names it",
            ),
            Some(ReasonKind::NotFound) => (
                "outlet",
                "give --outlet the name that the outlet has in its node's configuration",
            ),
            Some(ReasonKind::Unavailable) => ("outlet", "start the service at the outlet's --to"),
            _ => (
                "outlet",
                "see the outlet's log: a stock outlet refuses in silence, and one with skip-handshake never answers this check",
            ),
        };
        report.fault(check, error, cure);
    }
}

fn check_grant(given: &Attributes, name: &str, report: &mut Report) {
    match relay::may_register(given, name) {
        Ok(()) => report.ok("relay", format_args!("this node may register '{name}'")),
        Err(reason) => {
            let cure = "use a ticket made with --relay, or grant the name with `strop member update --relay`";
            report.fault("relay", reason, cure);
        }
    }
}

fn kind_of(error: &Error) -> Option<ReasonKind> {
    match error {
        Error::Refused(reason) => Some(reason.kind()),
        _ => None,
    }
}

fn list(given: &Attributes) -> String {
    if given.is_empty() {
        return "no attributes".into();
    }
    attributes::show(&serde_json::json!({"attributes": given}))
}
