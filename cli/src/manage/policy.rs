//! `strop policy`.

use anyhow::{Result, bail, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Perform, member};
use crate::confirm::Confirm;
use crate::output::{self, Column, Format, cell, harmless};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List relay policies
    List,
    /// Show a relay policy
    Show {
        /// A relay's name, or a pattern such as 'db-*'
        pattern: String,
    },
    /// Say which members may reach a relay; others are cut off from it at once
    #[command(visible_alias = "create")]
    Set {
        /// A relay's name, or a pattern such as 'db-*'
        pattern: String,
        /// The members to admit, such as 'app or role=admin'
        #[arg(long, env = "STROP_ALLOW", value_name = "POLICY")]
        allow: String,
    },
    /// Delete a relay policy
    Delete {
        /// A relay's name, or a pattern such as 'db-*'
        pattern: String,
        #[command(flatten)]
        confirm: Confirm,
    },
    /// Tell whether a member may reach a relay; the exit status is 1 if not
    Check {
        /// I and 64 hex digits
        identifier: String,
        /// The relay's name
        relay: String,
    },
    /// List the members that a policy would admit, and change nothing
    Preview {
        /// The members to admit, such as 'app or role=admin'
        #[arg(long, env = "STROP_ALLOW", value_name = "POLICY")]
        allow: String,
        /// The relay's name, for a policy that reads resource.id
        #[arg(long, env = "STROP_RELAY", value_name = "NAME")]
        relay: Option<String>,
    },
}

const COLUMNS: &[Column] = &[
    ("Relays", |policy| cell(&policy["pattern"])),
    ("Set", |policy| cell(&policy["set_at"])),
    ("Allow", |policy| cell(&policy["allow"])),
];

const ACCESS: &[Column] = &[
    ("Allowed", |access| output::yes_or_no(&access["allowed"])),
    ("Policy", |access| match &access["policy"] {
        Value::Null => "none; the relay is open to every member".to_owned(),
        policy => format!(
            "{} allows {}",
            cell(&policy["pattern"]),
            cell(&policy["allow"])
        ),
    }),
    ("Registered", |access| {
        output::yes_or_no(&access["relay_registered"])
    }),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => format.list(
                "relay policies",
                api.list(&["projects", project, "policies"]).await?,
                COLUMNS,
            ),
            Self::Show { pattern } => format.record(
                &api.get(&["projects", project, "policies", &pattern])
                    .await?,
                COLUMNS,
            ),
            Self::Set { pattern, allow } => {
                let path = ["projects", project, "policies", &pattern];
                let policy = api
                    .send(Method::PUT, &path, json!({ "allow": allow }))
                    .await?;
                format.record(&policy, COLUMNS)
            }
            Self::Delete { pattern, confirm } => {
                confirm.ask(format_args!("delete the policy for '{pattern}'"))?;
                api.delete(&["projects", project, "policies", &pattern])
                    .await?;
                format.done(
                    format_args!("Deleted the policy for '{pattern}'."),
                    &json!({ "pattern": pattern }),
                )
            }
            Self::Check { identifier, relay } => {
                let access = api
                    .get(&["projects", project, "relays", &relay, "access", &identifier])
                    .await?;
                format.record(&access, ACCESS)?;
                let words = |field| harmless(&cell(&access["refusal"][field]));
                ensure!(
                    access["allowed"] == true,
                    "{}\ncure: {}",
                    words("detail"),
                    words("cure")
                );
                Ok(())
            }
            Self::Preview { allow, relay } => {
                let draft = json!({ "allow": allow, "relay": relay });
                let path = ["projects", project, "policy-preview"];
                show_preview(&api.send(Method::POST, &path, draft).await?, format)
            }
        }
    }
}

fn show_preview(preview: &Value, format: Format) -> Result<()> {
    if let Some(message) = preview["error"]["message"].as_str() {
        bail!("allow: {}", harmless(message));
    }
    if format == Format::Json {
        return output::print_json(preview);
    }
    if let Some(fault) = preview["fault"].as_str() {
        output::say(format_args!("warning: {}", harmless(fault)));
    }
    let which = if preview["complete"] == true {
        ""
    } else {
        "the first "
    };
    output::say(format_args!(
        "It admits {} of {which}{} members.",
        preview["admitted"], preview["examined"]
    ));
    match preview["members"].as_array() {
        Some(members) if !members.is_empty() => {
            format.list("members", members.clone(), member::COLUMNS)
        }
        _ => Ok(()),
    }
}
