//! `strop server`.

use anyhow::Result;

use super::{Api, Perform};
use crate::output::{Column, Format, cell, words};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the servers that share the database, with their roles, load and state
    List,
}

const COLUMNS: &[Column] = &[
    ("Name", |server| cell(&server["name"])),
    ("State", |server| cell(&server["state"])),
    ("Roles", |server| words(&server["roles"])),
    ("Connections", |server| cell(&server["connections"])),
    ("Relays", |server| cell(&server["relays"])),
    ("Pairings", |server| cell(&server["pairings"])),
    ("Version", |server| cell(&server["version"])),
    ("Started", |server| cell(&server["started_at"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::List => format.list("servers", api.list(&["servers"]).await?, COLUMNS),
        }
    }
}
