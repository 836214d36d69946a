//! `strop member`.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::BoolishValueParser;
use reqwest::Method;
use serde_json::{Map, Value, json};

use super::attributes::{self, AttributeOptions};
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::duration;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List members
    List {
        /// Only those with this attribute; NAME alone means NAME=true. Repeat it for more
        #[arg(
            long = "attribute",
            env = "STROP_ATTRIBUTE",
            value_name = "NAME[=VALUE]"
        )]
        attributes: Vec<String>,
        /// Only those whose name or identifier starts like this
        #[arg(long, env = "STROP_SEARCH", value_name = "START")]
        search: Option<String>,
    },
    /// Show a member
    Show {
        /// I and 64 hex digits
        identifier: String,
    },
    /// Add a member without a ticket, or replace a member's name, attributes and expiry
    #[command(visible_alias = "add")]
    Create {
        /// I and 64 hex digits
        identifier: String,
        #[command(flatten)]
        content: Content,
    },
    /// Change a member; what is not named stays
    Update {
        /// I and 64 hex digits
        identifier: String,
        #[command(flatten)]
        changes: Changes,
    },
    /// Remove a member, and stop its relayed traffic; `strop ban add` also keeps it from returning
    Delete {
        /// I and 64 hex digits
        identifier: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

#[derive(clap::Args)]
pub(crate) struct Content {
    /// What people call the member
    #[arg(long, env = "STROP_NAME")]
    name: Option<String>,
    #[command(flatten)]
    attributes: AttributeOptions,
    /// How long from now it stays a member, such as 12h or 30d
    #[arg(long, env = "STROP_EXPIRES_IN", value_name = "DURATION", value_parser = duration::parse)]
    expires_in: Option<Duration>,
}

#[derive(clap::Args)]
pub(crate) struct Changes {
    #[command(flatten)]
    content: Content,
    /// An attribute to take away. Repeat it for more
    #[arg(long, env = "STROP_REMOVE_ATTRIBUTE", value_name = "NAME")]
    remove_attribute: Vec<String>,
    /// Take the name away
    #[arg(long, env = "STROP_NO_NAME", conflicts_with = "name", value_parser = BoolishValueParser::new())]
    no_name: bool,
    /// Let the membership have no end
    #[arg(long, env = "STROP_NO_EXPIRY", conflicts_with = "expires_in", value_parser = BoolishValueParser::new())]
    no_expiry: bool,
}

pub(super) const COLUMNS: &[Column] = &[
    ("Identifier", |member| cell(&member["identifier"])),
    ("Name", |member| cell(&member["name"])),
    ("State", |member| cell(&member["state"])),
    ("Last seen", |member| cell(&member["last_seen_at"])),
    ("Attributes", attributes::show),
];

const DETAILS: &[Column] = &[
    ("Expires", |member| cell(&member["expires_at"])),
    ("Added", |member| cell(&member["added_at"])),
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
            Self::List { attributes, search } => {
                let filters: Vec<_> = (attributes.into_iter().map(|pair| ("attribute", pair)))
                    .chain(search.map(|start| ("search", start)))
                    .collect();
                let members = api
                    .list_where(&["projects", project, "members"], &filters)
                    .await?;
                format.list("members", members, COLUMNS)
            }
            Self::Update {
                identifier,
                changes,
            } => {
                let path = ["projects", project, "members", &identifier];
                format.record(
                    &api.send(Method::PATCH, &path, changes.patch()?).await?,
                    COLUMNS,
                )
            }
            Self::Show { identifier } => {
                let member = api
                    .get(&["projects", project, "members", &identifier])
                    .await?;
                format.record(&member, &[COLUMNS, DETAILS].concat())
            }
            Self::Create {
                identifier,
                content,
            } => {
                let content = content.fields()?.into();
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

impl Content {
    /// Those that were given.
    fn fields(&self) -> Result<Map<String, Value>> {
        let fields = [
            ("name", json!(self.name)),
            ("attributes", json!(self.attributes.collect()?)),
            (
                "expires_in",
                json!(self.expires_in.map(|lifetime| lifetime.as_secs())),
            ),
        ];
        let given = fields.into_iter().filter(|(_, value)| !value.is_null());
        Ok(given
            .map(|(field, value)| (field.to_owned(), value))
            .collect())
    }
}

impl Changes {
    fn patch(&self) -> Result<Value> {
        let mut patch = Value::from(self.content.fields()?);
        for name in &self.remove_attribute {
            ensure!(
                patch["attributes"][name].is_null(),
                "the attribute {name:?} is both set and removed; choose one"
            );
            patch["attributes"][name] = Value::Null;
        }
        if self.no_name {
            patch["name"] = Value::Null;
        }
        if self.no_expiry {
            patch["expires_in"] = Value::Null;
        }
        ensure!(
            patch != json!({ "attributes": {} }),
            "say what to change; see `strop member update --help`"
        );
        Ok(patch)
    }
}
