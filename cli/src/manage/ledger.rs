//! `strop ledger`.

use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::duration;
use crate::output::{Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Show the ledger's size and settings
    Show,
    /// Change its retention or quotas
    #[command(group(clap::ArgGroup::new("settings").required(true).multiple(true)))]
    Update {
        /// Delete each point this long after it arrived, such as 30d
        #[arg(long, env = "STROP_RETENTION", value_name = "DURATION", value_parser = duration::parse, group = "settings")]
        retention: Option<Duration>,
        /// Keep points for ever
        #[arg(long, env = "STROP_NO_RETENTION", value_parser = clap::builder::BoolishValueParser::new(), group = "settings", conflicts_with = "retention")]
        no_retention: bool,
        /// The most points
        #[arg(
            long,
            env = "STROP_MAX_POINTS",
            value_name = "COUNT",
            group = "settings"
        )]
        max_points: Option<u64>,
        /// The most bytes of points
        #[arg(
            long,
            env = "STROP_MAX_BYTES",
            value_name = "BYTES",
            group = "settings"
        )]
        max_bytes: Option<u64>,
        #[command(flatten)]
        confirm: Confirm,
    },
    /// Delete all of a point but its hash, so that it cannot be saved again
    Forget {
        /// 64 hex digits
        hash: String,
        #[command(flatten)]
        confirm: Confirm,
    },
    /// List the groups and their policies
    Groups,
    /// Say which members may read and write a group
    SetGroup {
        /// The group's name
        name: String,
        /// The members who may read, such as 'ops or sensor'
        #[arg(long, env = "STROP_READ", value_name = "POLICY")]
        read: String,
        /// The members who may write
        #[arg(long, env = "STROP_WRITE", value_name = "POLICY")]
        write: String,
    },
    /// Delete a group; its points stay, closed to every member
    DeleteGroup {
        /// The group's name
        name: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const LEDGER: &[Column] = &[
    ("Points", |ledger| {
        format!("{} of {}", ledger["points"], ledger["max_points"])
    }),
    ("Bytes", |ledger| {
        format!("{} of {}", ledger["bytes"], ledger["max_bytes"])
    }),
    ("Retention", |ledger| {
        ledger["retention"]
            .as_u64()
            .map_or("for ever".into(), duration::show)
    }),
];

const GROUPS: &[Column] = &[
    ("Name", |group| cell(&group["name"])),
    ("Read", |group| cell(&group["read"])),
    ("Write", |group| cell(&group["write"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        let ledger = ["projects", project, "ledger"];
        match self {
            Self::Show => format.record(&api.get(&ledger).await?, LEDGER),
            Self::Update {
                retention,
                no_retention,
                max_points,
                max_bytes,
                confirm,
            } => {
                let mut change = json!({"max_points": max_points, "max_bytes": max_bytes});
                if let Some(seconds) = retention.map(|retention| retention.as_secs()) {
                    confirm.ask(format_args!(
                        "delete every point that is older than {}, from now on",
                        duration::show(seconds)
                    ))?;
                    change["retention"] = seconds.into();
                } else if no_retention {
                    change["retention"] = Value::Null;
                }
                format.record(&api.send(Method::PATCH, &ledger, change).await?, LEDGER)
            }
            Self::Forget { hash, confirm } => {
                confirm.ask(format_args!("forget the point {hash}"))?;
                api.delete(&["projects", project, "points", &hash]).await?;
                format.done(
                    format_args!("Forgot the point {hash}."),
                    &json!({ "hash": hash }),
                )
            }
            Self::Groups => format.list(
                "groups besides pub and local",
                api.list(&["projects", project, "groups"]).await?,
                GROUPS,
            ),
            Self::SetGroup { name, read, write } => {
                let (path, policies) = (
                    ["projects", project, "groups", &name],
                    json!({"read": read, "write": write}),
                );
                format.record(&api.send(Method::PUT, &path, policies).await?, GROUPS)
            }
            Self::DeleteGroup { name, confirm } => {
                confirm.ask(format_args!("delete the group {name}"))?;
                api.delete(&["projects", project, "groups", &name]).await?;
                format.done(
                    format_args!("Deleted the group {name}."),
                    &json!({ "name": name }),
                )
            }
        }
    }
}
