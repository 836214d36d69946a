//! `strop lease`.

use anyhow::Result;
use serde_json::json;

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the leases that are in force
    List,
    /// Delete a lease's token at InfluxDB
    Revoke {
        /// The lease's id
        id: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Id", |lease| cell(&lease["id"])),
    ("Holder", |lease| cell(&lease["holder"])),
    ("Authorization", |lease| cell(&lease["authorization_id"])),
    ("Expires", |lease| cell(&lease["expires_at"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => format.list(
                "leases",
                api.list(&["projects", project, "leases"]).await?,
                COLUMNS,
            ),
            Self::Revoke { id, confirm } => {
                confirm.ask(format_args!("revoke the lease {id}"))?;
                api.delete(&["projects", project, "leases", &id]).await?;
                format.done(
                    format_args!("Revoked the lease {id}."),
                    &json!({ "id": id }),
                )
            }
        }
    }
}
