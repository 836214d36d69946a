//! `strop relay`.

use anyhow::Result;

use super::{Api, Perform};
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
}

const COLUMNS: &[Column] = &[
    ("Name", |relay| cell(&relay["name"])),
    ("Owner", |relay| cell(&relay["owner"])),
    ("Address", |relay| cell(&relay["remote_address"])),
    ("Pairings", |relay| cell(&relay["pairings"])),
    ("Registered", |relay| cell(&relay["registered_at"])),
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
            Self::Show { name } => format.record(
                &api.get(&["projects", project, "relays", &name]).await?,
                COLUMNS,
            ),
        }
    }
}
