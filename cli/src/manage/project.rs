//! `strop project`.

use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::{Api, Perform};
use crate::duration;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List projects
    List,
    /// Show a project
    Show {
        /// Its name or id [default: that of --project]
        name: Option<String>,
    },
    /// Change a project's settings
    Update {
        /// Its name or id [default: that of --project]
        name: Option<String>,
        /// How long new credentials are valid, from 5m to 365d
        #[arg(long, env = "STROP_CREDENTIAL_LIFETIME", value_name = "DURATION", value_parser = duration::parse)]
        credential_lifetime: Duration,
    },
}

const COLUMNS: &[Column] = &[
    ("Name", |project| cell(&project["name"])),
    ("Id", |project| cell(&project["id"])),
    ("Credential lifetime", |project| {
        project["credential_lifetime"]
            .as_u64()
            .map(duration::show)
            .unwrap_or_default()
    }),
    ("Created", |project| cell(&project["created_at"])),
];

const DETAILS: &[Column] = &[
    ("Space", |project| cell(&project["space_id"])),
    ("Identifier", |project| cell(&project["identifier"])),
    ("Route", |project| cell(&project["access_route"])),
    ("Authority", |project| {
        cell(&project["authority_identifier"])
    }),
    ("Authority's route", |project| {
        cell(&project["authority_access_route"])
    }),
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
            Self::Update {
                name,
                credential_lifetime,
            } => {
                let change = json!({ "credential_lifetime": credential_lifetime.as_secs() });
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
