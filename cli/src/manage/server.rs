//! `strop server`.

use anyhow::Result;

use super::{Api, Perform};
use crate::output::{Column, Format, cell, words};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the servers that share the database, with their roles, load and state
    List,
    /// Show how nodes reach the server, and which hosts projects may have it call
    Endpoints,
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

const ENDPOINTS: &[Column] = &[
    ("TCP", |server| cell(&server["tcp"])),
    ("WebSocket", |server| cell(&server["websocket"])),
    ("Rendezvous", |server| cell(&server["rendezvous"])),
    ("May call", |server| words(&server["allowed_outbound"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::List => format.list("servers", api.list(&["servers"]).await?, COLUMNS),
            Self::Endpoints => format.record(&api.get(&["endpoints"]).await?, ENDPOINTS),
        }
    }
}
