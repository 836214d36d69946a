//! `strop ticket`.

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};

use super::attributes::{self, AttributeOptions};
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::duration;
use crate::output::{self, Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Issue a ticket and print it; it cannot be shown again
    Create {
        #[command(flatten)]
        attributes: AttributeOptions,
        /// How many members it admits [default: 1]
        #[arg(long, env = "STROP_USAGE_COUNT", value_name = "N")]
        usage_count: Option<u64>,
        /// How long it can be redeemed, such as 90s, 10m, 12h or 30d [default: 10m]
        #[arg(long, env = "STROP_EXPIRES_IN", value_name = "DURATION", value_parser = duration::parse)]
        expires_in: Option<Duration>,
        /// What it is for; the members that it admits take this as their name
        #[arg(long, env = "STROP_LABEL", value_name = "TEXT")]
        label: Option<String>,
        /// How long each of those stays a member [default: no end]
        #[arg(long, env = "STROP_MEMBER_EXPIRES_IN", value_name = "DURATION", value_parser = duration::parse)]
        member_expires_in: Option<Duration>,
    },
    /// List tickets, newest first
    List {
        /// Only those in this state
        #[arg(long, env = "STROP_STATE", value_parser = ["active", "spent", "expired", "revoked"])]
        state: Option<String>,
    },
    /// Set a ticket's label
    Label {
        /// The id that `strop ticket list` shows
        id: String,
        /// The new label; leave it out for none
        label: Option<String>,
    },
    /// Show a ticket's record, and who redeemed it
    Show {
        /// The id that `strop ticket list` shows
        id: String,
    },
    /// Stop a ticket from being redeemed; the members that it has admitted stay
    Revoke {
        /// The id that `strop ticket list` shows
        id: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Id", |ticket| cell(&ticket["id"])),
    ("Label", |ticket| cell(&ticket["label"])),
    ("State", |ticket| cell(&ticket["state"])),
    ("Used", |ticket| {
        format!("{}/{}", ticket["used"], ticket["usage_count"])
    }),
    ("Expires", |ticket| cell(&ticket["expires_at"])),
    ("Attributes", attributes::show),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::Create {
                attributes,
                usage_count,
                expires_in,
                label,
                member_expires_in,
            } => {
                let order = json!({
                    "attributes": attributes.collect()?,
                    "label": label,
                    "member_expires_in": member_expires_in.map(|lifetime| lifetime.as_secs()),
                    "usage_count": usage_count,
                    "expires_in": expires_in.map(|lifetime| lifetime.as_secs()),
                });
                let issued = api
                    .send(Method::POST, &["projects", project, "tickets"], order)
                    .await?;
                match format {
                    Format::Json => output::print_json(&issued),
                    Format::Text => print_ticket(&issued),
                }
            }
            Self::List { state } => {
                let filters = Vec::from_iter(state.map(|state| ("state", state)));
                let tickets = api
                    .list_where(&["projects", project, "tickets"], &filters)
                    .await?;
                format.list("tickets", tickets, COLUMNS)
            }
            Self::Label { id, label } => {
                let path = ["projects", project, "tickets", &id];
                format.record(
                    &api.send(Method::PATCH, &path, json!({ "label": label }))
                        .await?,
                    COLUMNS,
                )
            }
            Self::Show { id } => {
                let mut ticket = api.get(&["projects", project, "tickets", &id]).await?;
                let redemptions = api
                    .list(&["projects", project, "tickets", &id, "redemptions"])
                    .await?;
                let fields = ticket
                    .as_object_mut()
                    .context("the server's answer is not a ticket")?;
                fields.insert("redemptions".to_owned(), redemptions.into());
                format.record(&ticket, &[COLUMNS, &[("Redeemed by", redeemers)]].concat())
            }
            Self::Revoke { id, confirm } => {
                confirm.ask(format_args!("revoke the ticket {id}"))?;
                let ticket = api.delete(&["projects", project, "tickets", &id]).await?;
                format.done(format_args!("Revoked the ticket {id}."), &ticket)
            }
        }
    }
}

fn print_ticket(issued: &Value) -> Result<()> {
    let ticket = output::harmless(
        issued["ticket"]
            .as_str()
            .context("the server's answer has no ticket")?,
    );
    // The stock client takes a newline in a ticket's file for part of the ticket.
    output::print(&if std::io::stdout().is_terminal() {
        ticket + "\n"
    } else {
        ticket
    })
}

fn redeemers(ticket: &Value) -> String {
    let uses = ticket["redemptions"].as_array().into_iter().flatten();
    let identifiers: Vec<_> = uses.map(|used| cell(&used["identifier"])).collect();
    if identifiers.is_empty() {
        "-".to_owned()
    } else {
        identifiers.join(" ")
    }
}
