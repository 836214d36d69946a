//! `strop project`.

use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::duration;
use crate::output::{Column, Format, cell, words, yes_or_no};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List projects
    List,
    /// Show a project
    Show {
        /// Its name or id [default: that of --project]
        name: Option<String>,
    },
    /// Show how many members, relays and pairings a project has now
    Overview {
        /// Its name or id [default: that of --project]
        name: Option<String>,
    },
    /// Show a project's recent traffic, connections and enrollments
    Activity {
        /// Its name or id [default: that of --project]
        name: Option<String>,
        /// How far to look back
        #[arg(long, env = "STROP_PERIOD", default_value = "hour", value_parser = ["hour", "day", "week"])]
        period: String,
    },
    /// Create a project
    Create {
        /// Letters and digits, with single -, _ or . between them
        name: String,
        /// The name or id of its space [default: your only space, or else `default`]
        #[arg(long, env = "STROP_SPACE")]
        space: Option<String>,
    },
    /// Rename a project; its members and tickets keep working
    Rename {
        /// Its name or id
        name: String,
        /// The name that it is to have
        new_name: String,
    },
    /// Delete a project with its members and tickets, and disconnect its nodes
    Delete {
        /// Its name or id
        name: String,
        #[command(flatten)]
        confirm: Confirm,
    },
    /// Sign a project's further credentials with a new key; members need do nothing
    RotateKey {
        /// Its name or id [default: that of --project]
        name: Option<String>,
    },
    /// Change a project's settings
    #[command(group(clap::ArgGroup::new("settings").required(true).multiple(true)))]
    Update {
        /// Its name or id [default: that of --project]
        name: Option<String>,
        /// How long new credentials are valid, from 5m to 365d
        #[arg(long, env = "STROP_CREDENTIAL_LIFETIME", value_name = "DURATION", value_parser = duration::parse, group = "settings")]
        credential_lifetime: Option<Duration>,
        /// A relay name that several outlets may share, or a pattern such as 'web-*'; repeat it for the whole list, or give '' for none
        #[arg(
            long,
            env = "STROP_SHARED_RELAY",
            value_name = "NAME",
            group = "settings"
        )]
        shared_relay: Option<Vec<String>>,
    },
}

const COLUMNS: &[Column] = &[
    ("Name", |project| cell(&project["name"])),
    ("Space", |project| cell(&project["space_name"])),
    ("Id", |project| cell(&project["id"])),
    ("Credential lifetime", |project| {
        project["credential_lifetime"]
            .as_u64()
            .map(duration::show)
            .unwrap_or_default()
    }),
    ("Shared relays", |project| words(&project["shared_relays"])),
    ("Created", |project| cell(&project["created_at"])),
];

const DETAILS: &[Column] = &[
    ("Space's id", |project| cell(&project["space_id"])),
    ("Identifier", |project| cell(&project["identifier"])),
    ("Route", |project| cell(&project["access_route"])),
    ("Authority", |project| {
        cell(&project["authority_identifier"])
    }),
    ("Authority's route", |project| {
        cell(&project["authority_access_route"])
    }),
    ("Authority in an HSM", |project| {
        yes_or_no(&project["authority_in_hsm"])
    }),
    ("Signing key rotated", |project| {
        cell(&project["signing_key_rotated_at"])
    }),
];

const OVERVIEW: &[Column] = &[
    ("Members", |now| cell(&now["members"])),
    ("Online", |now| cell(&now["members_online"])),
    ("Relays", |now| cell(&now["relays"])),
    ("Pairings", |now| cell(&now["pairings"])),
    ("Last refusal", |now| cell(&now["last_refusal_at"])),
];

const ACTIVITY: &[Column] = &[
    ("From", |step| cell(&step["start"])),
    ("Bytes", |step| cell(&step["bytes"])),
    ("Connections", |step| cell(&step["connections"])),
    ("Enrollments", |step| cell(&step["enrollments"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::List => format.list("projects", api.list(&["projects"]).await?, COLUMNS),
            Self::Show { name } => {
                let project = api
                    .get(&["projects", name.as_ref().unwrap_or(&api.project)])
                    .await?;
                format.record(&project, &[COLUMNS, DETAILS].concat())
            }
            Self::Overview { name } => {
                let path = [
                    "projects",
                    name.as_ref().unwrap_or(&api.project),
                    "overview",
                ];
                format.record(&api.get(&path).await?, OVERVIEW)
            }
            Self::Activity { name, period } => {
                let path = [
                    "projects",
                    name.as_ref().unwrap_or(&api.project),
                    "activity",
                ];
                let activity = api.get_with(&path, &[("period", period)]).await?;
                let steps = activity["steps"].as_array().cloned().unwrap_or_default();
                format.list("activity", steps, ACTIVITY)
            }
            Self::Create { name, space } => {
                let space = match space {
                    Some(space) => space,
                    None => usual_space(api).await?,
                };
                let (path, order) = (["spaces", &space, "projects"], json!({ "name": name }));
                format.record(&api.send(Method::POST, &path, order).await?, COLUMNS)
            }
            Self::Rename { name, new_name } => {
                let (path, change) = (["projects", &name], json!({ "name": new_name }));
                format.record(&api.send(Method::PATCH, &path, change).await?, COLUMNS)
            }
            Self::Delete { name, confirm } => {
                let project = api.get(&["projects", &name]).await?;
                let (name, space) = (cell(&project["name"]), cell(&project["space_name"]));
                confirm.ask(format_args!(
                    "delete the project {name} of the space {space}, with its members"
                ))?;
                api.delete(&["projects", &cell(&project["id"])]).await?;
                format.done(format_args!("Deleted the project {name}."), &project)
            }
            Self::RotateKey { name } => {
                let path = [
                    "projects",
                    name.as_ref().unwrap_or(&api.project),
                    "signing-key",
                    "rotate",
                ];
                let project = api.send(Method::POST, &path, json!({})).await?;
                let name = cell(&project["name"]);
                format.done(
                    format_args!("The project {name} signs credentials with a new key."),
                    &project,
                )
            }
            Self::Update {
                name,
                credential_lifetime,
                shared_relay,
            } => {
                let shared = shared_relay.map(|names| {
                    names
                        .into_iter()
                        .filter(|name| !name.is_empty())
                        .collect::<Vec<_>>()
                });
                let change = json!({ "credential_lifetime": credential_lifetime.map(|lifetime| lifetime.as_secs()), "shared_relays": shared });
                let project = api
                    .send(
                        Method::PATCH,
                        &["projects", name.as_ref().unwrap_or(&api.project)],
                        change,
                    )
                    .await?;
                format.record(&project, COLUMNS)
            }
        }
    }
}

async fn usual_space(api: &Api) -> Result<String> {
    Ok(match api.list(&["spaces"]).await?.as_slice() {
        [only] => cell(&only["id"]),
        _ => "default".to_owned(),
    })
}
