//! `strop member`.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::attributes::{self, AttributeOptions};
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List members
    List,
    /// Show a member
    Show {
        /// I and 64 hex digits
        identifier: String,
    },
    /// Add a member without a ticket, or replace all of a member's attributes
    #[command(visible_alias = "add")]
    Create {
        /// I and 64 hex digits
        identifier: String,
        #[command(flatten)]
        attributes: AttributeOptions,
    },
    /// Remove a member
    Delete {
        /// I and 64 hex digits
        identifier: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Identifier", |member| cell(&member["identifier"])),
    ("Added", |member| cell(&member["added_at"])),
    ("Attributes", attributes::show),
];

const DETAILS: &[Column] = &[
    ("Added by", |member| {
        format!(
            "{} {}",
            cell(&member["added_by"]["kind"]),
            cell(&member["added_by"]["id"])
        )
    }),
    ("Ticket", |member| cell(&member["ticket_id"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => format.list(
                "members",
                api.list(&["projects", project, "members"]).await?,
                COLUMNS,
            ),
            Self::Show { identifier } => {
                let member = api
                    .get(&["projects", project, "members", &identifier])
                    .await?;
                format.record(&member, &[COLUMNS, DETAILS].concat())
            }
            Self::Create {
                identifier,
                attributes,
            } => {
                let content = json!({ "attributes": attributes.collect()? });
                let member = api
                    .send(
                        Method::PUT,
                        &["projects", project, "members", &identifier],
                        content,
                    )
                    .await?;
                format.record(&member, COLUMNS)
            }
            Self::Delete {
                identifier,
                confirm,
            } => {
                confirm.ask(format_args!("remove the member {identifier}"))?;
                api.delete(&["projects", project, "members", &identifier])
                    .await?;
                format.done(
                    format_args!("Removed the member {identifier}."),
                    &json!({ "identifier": identifier }),
                )
            }
        }
    }
}
