//! `strop ban`.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the banned identities
    List,
    /// Ban an identity; a member is removed and disconnected
    #[command(visible_alias = "add")]
    Create {
        /// I and 64 hex digits
        identifier: String,
        /// Why, for other admins
        #[arg(long, env = "STROP_REASON")]
        reason: Option<String>,
        #[command(flatten)]
        confirm: Confirm,
    },
    /// Let an identity enroll again
    #[command(visible_alias = "delete")]
    Lift {
        /// I and 64 hex digits
        identifier: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Identifier", |ban| cell(&ban["identifier"])),
    ("Name", |ban| cell(&ban["name"])),
    ("Banned", |ban| cell(&ban["banned_at"])),
    ("Reason", |ban| cell(&ban["reason"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => format.list(
                "bans",
                api.list(&["projects", project, "bans"]).await?,
                COLUMNS,
            ),
            Self::Create {
                identifier,
                reason,
                confirm,
            } => {
                confirm.ask(format_args!("remove and ban {identifier}"))?;
                let path = ["projects", project, "bans", &identifier];
                let ban = api
                    .send(Method::PUT, &path, json!({ "reason": reason }))
                    .await?;
                format.done(format_args!("Banned {identifier}."), &ban)
            }
            Self::Lift {
                identifier,
                confirm,
            } => {
                confirm.ask(format_args!("lift the ban on {identifier}"))?;
                api.delete(&["projects", project, "bans", &identifier])
                    .await?;
                format.done(
                    format_args!("Lifted the ban on {identifier}."),
                    &json!({ "identifier": identifier }),
                )
            }
        }
    }
}
