//! `strop relay`.

use anyhow::Result;
use serde_json::json;

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the relays that are registered now
    List,
    /// Show a relay
    Show {
        /// The name that its outlet registered
        name: String,
    },
    /// List who is talking through a relay now
    Pairings {
        /// Only through this relay
        name: Option<String>,
    },
    /// Disconnect a relay's owner; a running node registers again
    #[command(visible_alias = "delete")]
    Evict {
        /// The name that its outlet registered
        name: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Name", |relay| cell(&relay["name"])),
    ("Owner", |relay| cell(&relay["owner"])),
    ("Address", |relay| cell(&relay["remote_address"])),
    ("Pairings", |relay| cell(&relay["pairings"])),
    ("Registered", |relay| cell(&relay["registered_at"])),
];

const PAIRING_COLUMNS: &[Column] = &[
    ("Relay", |pairing| cell(&pairing["relay"])),
    ("Visitor", |pairing| cell(&pairing["visitor"])),
    ("Address", |pairing| cell(&pairing["visitor_address"])),
    ("Paired", |pairing| cell(&pairing["paired_at"])),
    ("Sent", |pairing| cell(&pairing["bytes_to_owner"])),
    ("Received", |pairing| cell(&pairing["bytes_from_owner"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => format.list(
                "relays",
                api.list(&["projects", project, "relays"]).await?,
                COLUMNS,
            ),
            Self::Pairings { name } => {
                let filters = Vec::from_iter(name.map(|name| ("relay", name)));
                let pairings = api
                    .list_where(&["projects", project, "pairings"], &filters)
                    .await?;
                format.list("pairings", pairings, PAIRING_COLUMNS)
            }
            Self::Evict { name, confirm } => {
                confirm.ask(format_args!("disconnect the owner of the relay '{name}'"))?;
                api.delete(&["projects", project, "relays", &name]).await?;
                format.done(
                    format_args!("Evicted the relay '{name}'."),
                    &json!({ "name": name }),
                )
            }
            Self::Show { name } => format.record(
                &api.get(&["projects", project, "relays", &name]).await?,
                COLUMNS,
            ),
        }
    }
}
