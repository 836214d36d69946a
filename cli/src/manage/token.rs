//! `strop token`.

use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::duration;
use crate::output::{Column, Format, cell, harmless, print, print_json};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Make an API token that acts for you, and print it; --project limits it to one project
    Create {
        /// What it is for, such as `deploy`
        name: String,
        /// The most that it may do [default: as much as the token in use]
        #[arg(long, env = "STROP_TOKEN_ROLE", value_parser = ["viewer", "enroller", "admin", "owner"])]
        role: Option<String>,
        /// How long it works, such as 12h or 30d [default: as long as the token in use]
        #[arg(long, env = "STROP_TOKEN_EXPIRES_IN", value_name = "DURATION", value_parser = duration::parse)]
        expires_in: Option<Duration>,
    },
    /// List API tokens
    List {
        /// Whose, by email address or id
        #[arg(long, env = "STROP_USER", default_value = "me")]
        user: String,
    },
    /// Show an API token
    Show {
        /// Its id
        #[arg(default_value = "current")]
        id: String,
    },
    /// End an API token
    #[command(visible_alias = "delete")]
    Revoke {
        /// Its id
        id: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Id", |token| cell(&token["id"])),
    ("Name", |token| cell(&token["name"])),
    ("Prefix", |token| cell(&token["prefix"])),
    ("Up to", |token| cell(&token["role"])),
    ("Project", |token| {
        token["project_id"].as_str().unwrap_or("all").to_owned()
    }),
    ("Expires", |token| {
        token["expires_at"].as_str().unwrap_or("never").to_owned()
    }),
    ("Last used", |token| cell(&token["last_used_at"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::Create {
                name,
                role,
                expires_in,
            } => {
                let order = json!({
                    "name": name,
                    "role": role,
                    "project": api.is_project_given.then_some(&api.project),
                    "expires_in": expires_in.map(|time| time.as_secs()),
                });
                let token = api.send(Method::POST, &["tokens"], order).await?;
                match format {
                    Format::Json => print_json(&token),
                    Format::Text => print(&(harmless(&cell(&token["token"])) + "\n")),
                }
            }
            Self::List { user } => format.list(
                "tokens",
                api.list(&["users", &user, "tokens"]).await?,
                COLUMNS,
            ),
            Self::Show { id } => format.record(&api.get(&["tokens", &id]).await?, COLUMNS),
            Self::Revoke { id, confirm } => {
                let token = api.get(&["tokens", &id]).await?;
                let name = format!("{} ({}…)", cell(&token["name"]), cell(&token["prefix"]));
                confirm.ask(format_args!("revoke the token {name}"))?;
                api.delete(&["tokens", &id]).await?;
                format.done(format_args!("Revoked the token {name}."), &token)
            }
        }
    }
}
