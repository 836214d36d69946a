//! `strop device`.

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Let a waiting `ockam enroll` or `strop login` act as you
    Approve {
        /// The code that it shows
        code: String,
    },
    /// Turn a waiting `ockam enroll` or `strop login` away
    Deny {
        /// The code that it shows
        code: String,
    },
    /// Show what is asking under a code
    Show {
        /// The code that it shows
        code: String,
    },
    /// List the identities that act for a user
    List {
        /// Whose, by email address or id
        #[arg(long, env = "STROP_USER", default_value = "me")]
        user: String,
    },
    /// Stop an identity from acting for a user, at once
    #[command(visible_alias = "delete")]
    Unbind {
        /// I and 64 hex digits
        identifier: String,
        /// Whose, by email address or id
        #[arg(long, env = "STROP_USER", default_value = "me")]
        user: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Identifier", |device| cell(&device["identifier"])),
    ("Bound", |device| cell(&device["bound_at"])),
];

const REQUEST: &[Column] = &[
    ("Program", |request| program(request).to_owned()),
    ("Address", |request| cell(&request["address"])),
    ("Asked", |request| cell(&request["created_at"])),
    ("Expires", |request| cell(&request["expires_at"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::List { user } => format.list(
                "devices",
                api.list(&["users", &user, "devices"]).await?,
                COLUMNS,
            ),
            Self::Unbind {
                identifier,
                user,
                confirm,
            } => {
                confirm.ask(format_args!("unbind the device {identifier}"))?;
                api.delete(&["users", &user, "devices", &identifier])
                    .await?;
                format.done(
                    format_args!("Unbound the device {identifier}."),
                    &json!({ "identifier": identifier }),
                )
            }
            Self::Approve { code } => answer(api, format, &code, "approve", "Approved").await,
            Self::Deny { code } => answer(api, format, &code, "deny", "Denied").await,
            Self::Show { code } => {
                format.record(&api.get(&["authorizations", &code]).await?, REQUEST)
            }
        }
    }
}

async fn answer(api: &Api, format: Format, code: &str, verb: &str, done: &str) -> Result<()> {
    let path = ["authorizations", code.trim(), verb];
    let request = api.send(Method::POST, &path, json!({})).await?;
    let mut words = format!(
        "{done} `{}` from {}.",
        program(&request),
        cell(&request["address"])
    );
    if let Some(url) = request["redirect_to"].as_str() {
        words += &format!(" To tell it so, open this on its machine: {url}");
    }
    format.done(words, &request)
}

fn program(request: &Value) -> &'static str {
    match request["client"].as_str() {
        Some("strop") => "strop login",
        _ => "ockam enroll",
    }
}
