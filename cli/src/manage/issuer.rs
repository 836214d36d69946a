//! `strop issuer`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use super::attributes::{self, AttributeOptions};
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{self, Column, Format, cell};
use crate::{duration, text_file};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the issuers whose tokens admit workloads
    List,
    /// Show an issuer
    Show {
        /// The name that `strop issuer list` shows
        name: String,
    },
    /// Admit the workloads whose tokens have these claims; {CLAIM} in an attribute stands for its value
    #[command(visible_alias = "create")]
    Set(Box<Rule>),
    /// Print the public ticket, with which workloads find the project; it is no secret
    Ticket {
        /// The name that `strop issuer list` shows
        name: String,
    },
    /// Delete an issuer, and remove the members that it admitted
    Delete {
        /// The name that `strop issuer list` shows
        name: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

#[derive(clap::Args)]
pub(crate) struct Rule {
    /// A name for the rule, such as deploys
    name: String,
    /// The `iss` of the tokens, such as https://token.actions.githubusercontent.com
    #[arg(long, env = "STROP_ISSUER", value_name = "URL")]
    issuer: String,
    /// What their `aud` must be
    #[arg(long, env = "STROP_AUDIENCE")]
    audience: String,
    #[command(flatten)]
    claims: Claims,
    #[command(flatten)]
    attributes: AttributeOptions,
    /// How long a membership lasts after a token was last shown
    #[arg(long, env = "STROP_MEMBER_EXPIRES_IN", value_name = "DURATION", default_value = "1h", value_parser = duration::parse)]
    member_expires_in: Duration,
    /// The issuer's public keys as a JWK set, if the server cannot call it
    #[arg(long, env = "STROP_KEYS", value_name = "FILE")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    trust: Trust,
}

#[derive(clap::Args)]
pub(super) struct Claims {
    /// What a claim must be; a final * matches any rest. Repeat it for more
    #[arg(long = "claim", env = "STROP_CLAIM", value_name = "NAME=VALUE")]
    claims: Vec<String>,
}

#[derive(clap::Args)]
pub(super) struct Trust {
    /// PEM certificates to trust when the server calls it, in place of the system's
    #[arg(long, env = "STROP_CERTIFICATE", value_name = "FILE")]
    certificate: Option<PathBuf>,
}

const COLUMNS: &[Column] = &[
    ("Name", |issuer| cell(&issuer["name"])),
    ("Issuer", |issuer| cell(&issuer["settings"]["url"])),
    ("Audience", |issuer| cell(&issuer["settings"]["audience"])),
    ("Lifetime", |issuer| {
        seconds(&issuer["settings"]["member_lifetime"])
    }),
    ("Claims", |issuer| show_claims(&issuer["settings"])),
    ("Attributes", |issuer| attributes::show(&issuer["settings"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => format.list(
                "issuers",
                api.list(&["projects", project, "issuers"]).await?,
                COLUMNS,
            ),
            Self::Show { name } => format.record(
                &api.get(&["projects", project, "issuers", &name]).await?,
                COLUMNS,
            ),
            Self::Set(rule) => {
                let settings = json!({
                    "url": rule.issuer,
                    "audience": rule.audience,
                    "claims": rule.claims.collect()?,
                    "attributes": rule.attributes.collect()?,
                    "member_lifetime": rule.member_expires_in.as_secs(),
                    "keys": rule.keys.as_deref().map(read_json).transpose()?,
                    "certificate": rule.trust.read()?,
                });
                let path = ["projects", project, "issuers", &rule.name];
                format.record(&api.send(Method::PUT, &path, settings).await?, COLUMNS)
            }
            Self::Ticket { name } => {
                let issuer = api.get(&["projects", project, "issuers", &name]).await?;
                match format {
                    Format::Json => output::print_json(&json!({"ticket": issuer["public_ticket"]})),
                    Format::Text => {
                        output::print(&(output::harmless(&cell(&issuer["public_ticket"])) + "\n"))
                    }
                }
            }
            Self::Delete { name, confirm } => {
                confirm.ask(format_args!(
                    "delete the issuer '{name}' and remove its members"
                ))?;
                api.delete(&["projects", project, "issuers", &name]).await?;
                format.done(
                    format_args!("Deleted the issuer '{name}'."),
                    &json!({ "name": name }),
                )
            }
        }
    }
}

impl Claims {
    pub(super) fn collect(&self) -> Result<BTreeMap<&str, &str>> {
        let mut claims = BTreeMap::new();
        for text in &self.claims {
            let (name, value) = text
                .split_once('=')
                .context("write a --claim as NAME=VALUE")?;
            ensure!(
                claims.insert(name, value).is_none(),
                "the claim {name:?} is given twice; it can have only one value"
            );
        }
        Ok(claims)
    }
}

impl Trust {
    pub(super) fn read(&self) -> Result<Option<String>> {
        self.certificate.as_deref().map(text_file::read).transpose()
    }
}

pub(super) fn read_json(path: &std::path::Path) -> Result<Value> {
    serde_json::from_str(&text_file::read(path)?)
        .with_context(|| format!("{} is not JSON", path.display()))
}

pub(super) fn show_claims(settings: &Value) -> String {
    attributes::show(&json!({"attributes": settings["claims"]}))
}

pub(super) fn seconds(value: &Value) -> String {
    value.as_u64().map_or_else(|| cell(value), duration::show)
}
