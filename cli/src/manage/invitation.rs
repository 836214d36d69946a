//! `strop invitation`.

use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::role::{ROLES, ScopeOption};
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::duration;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Offer someone a role, which begins when they accept
    Create {
        /// Their address
        email: String,
        /// The role to offer
        #[arg(value_parser = ROLES)]
        role: String,
        #[command(flatten)]
        scope: ScopeOption,
        /// How long it can be accepted, up to 365d [default: 7d]
        #[arg(long, env = "STROP_EXPIRES_IN", value_name = "DURATION", value_parser = duration::parse)]
        expires_in: Option<Duration>,
    },
    /// List the invitations from you, to you, and to what you administer
    List,
    /// Show an invitation
    Show {
        /// The id that `strop invitation list` shows
        id: String,
    },
    /// Accept an invitation
    Accept {
        /// The id that `strop invitation list` shows
        id: String,
    },
    /// Withdraw or decline an invitation; a role that it has given stays
    #[command(visible_alias = "decline")]
    Revoke {
        /// The id that `strop invitation list` shows
        id: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Id", |invitation| cell(&invitation["id"])),
    ("State", |invitation| cell(&invitation["state"])),
    ("From", |invitation| cell(&invitation["sender"])),
    ("To", |invitation| cell(&invitation["email"])),
    ("Offer", |invitation| {
        format!(
            "{} of the {} {}",
            invitation["role"].as_str().unwrap_or("a service"),
            cell(&invitation["scope"]),
            cell(&invitation["scope_name"])
        )
    }),
    ("Expires", |invitation| cell(&invitation["expires_at"])),
];

const SHARE: &[Column] = &[
    ("Route", |shared| cell(&shared["share"]["node_route"])),
    ("Ticket", |shared| cell(&shared["share"]["ticket"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::Create {
                email,
                role,
                scope,
                expires_in,
            } => {
                let (kind, name) = scope.path(api);
                let order = json!({
                    "email": email,
                    "role": role,
                    "expires_in": expires_in.map(|lifetime| lifetime.as_secs()),
                });
                let path = [kind, name, "invitations"];
                show(format, &api.send(Method::POST, &path, order).await?)
            }
            Self::List => format.list("invitations", api.list(&["invitations"]).await?, COLUMNS),
            Self::Show { id } => show(format, &api.get(&["invitations", &id]).await?),
            Self::Accept { id } => {
                let path = ["invitations", &id, "accept"];
                show(format, &api.send(Method::POST, &path, json!({})).await?)
            }
            Self::Revoke { id, confirm } => {
                confirm.ask(format_args!("revoke the invitation {id}"))?;
                api.delete(&["invitations", &id]).await?;
                format.done(
                    format_args!("Revoked the invitation {id}."),
                    &json!({ "id": id }),
                )
            }
        }
    }
}

fn show(format: Format, invitation: &Value) -> Result<()> {
    let details = invitation.get("share").map_or(&[][..], |_| SHARE);
    format.record(invitation, &[COLUMNS, details].concat())
}
