//! `strop space`.

use anyhow::Result;

use super::{Api, Perform};
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List spaces
    List,
    /// Show a space
    Show {
        /// Its name or id
        #[arg(default_value = "default")]
        name: String,
    },
}

const COLUMNS: &[Column] = &[
    ("Name", |space| cell(&space["name"])),
    ("Id", |space| cell(&space["id"])),
    ("Created", |space| cell(&space["created_at"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::List => format.list("spaces", api.list(&["spaces"]).await?, COLUMNS),
            Self::Show { name } => format.record(&api.get(&["spaces", &name]).await?, COLUMNS),
        }
    }
}
