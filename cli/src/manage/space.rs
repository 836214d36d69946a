//! `strop space`.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::{Api, Perform};
use crate::confirm::Confirm;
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
    /// Create a space, with you as its admin
    Create {
        /// Letters and digits, with single -, _ or . between them
        name: String,
    },
    /// Rename a space
    Rename {
        /// Its name or id
        name: String,
        /// The name that it is to have
        new_name: String,
    },
    /// Delete a space with all its projects, and disconnect their nodes
    Delete {
        /// Its name or id
        name: String,
        #[command(flatten)]
        confirm: Confirm,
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
            Self::Create { name } => {
                let space = api.send(Method::POST, &["spaces"], json!({ "name": name }));
                format.record(&space.await?, COLUMNS)
            }
            Self::Rename { name, new_name } => {
                let (path, change) = (["spaces", &name], json!({ "name": new_name }));
                format.record(&api.send(Method::PATCH, &path, change).await?, COLUMNS)
            }
            Self::Delete { name, confirm } => {
                let space = api.get(&["spaces", &name]).await?;
                let (id, name) = (cell(&space["id"]), cell(&space["name"]));
                let count = api.list(&["spaces", &id, "projects"]).await?.len();
                confirm.ask(format_args!(
                    "delete the space {name} and its projects ({count})"
                ))?;
                api.delete(&["spaces", &id]).await?;
                format.done(format_args!("Deleted the space {name}."), &space)
            }
        }
    }
}
