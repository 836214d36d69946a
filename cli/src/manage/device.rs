//! `strop device`.

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Perform};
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
}

const REQUEST: &[Column] = &[
    ("Program", |request| program(request).to_owned()),
    ("Address", |request| cell(&request["address"])),
    ("Asked", |request| cell(&request["created_at"])),
    ("Expires", |request| cell(&request["expires_at"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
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
