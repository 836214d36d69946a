//! `strop webhook`.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::api::{Api, Target};
use super::audit::WhichTrail;
use crate::confirm::Confirm;
use crate::output::{self, Column, Format, cell, words};

#[derive(clap::Args)]
pub(crate) struct Webhooks {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    trail: WhichTrail,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the trail's webhooks, and how their deliveries go
    List,
    /// Post the trail's new records to a URL, and print the secret that signs them
    Create {
        /// Its host must be one that `strop serve --allow-webhooks` has
        #[arg(value_name = "URL")]
        receiver: String,
        /// Only this action, such as ticket.issued, or kind of thing, such as member; repeat it for more
        #[arg(long, env = "STROP_EVENT")]
        event: Vec<String>,
    },
    /// Delete a webhook
    Delete {
        /// Its id
        id: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

const COLUMNS: &[Column] = &[
    ("Id", |webhook| cell(&webhook["id"])),
    ("URL", |webhook| cell(&webhook["url"])),
    ("Events", |webhook| words(&webhook["events"])),
    ("Delivered", |webhook| cell(&webhook["delivered_at"])),
    ("Failures", |webhook| cell(&webhook["failures"])),
    ("Last error", |webhook| cell(&webhook["last_error"])),
];

impl Webhooks {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let api = Api::new(self.target)?;
        let trail = self.trail.id(&api).await?;
        let path = ["audit", &trail, "webhooks"];
        match self.action {
            Action::List => format.list("webhooks", api.list(&path).await?, COLUMNS),
            Action::Create { receiver, event } => {
                let webhook = api
                    .send(
                        Method::POST,
                        &path,
                        json!({"url": receiver, "events": event}),
                    )
                    .await?;
                format.done(
                    format_args!(
                        "Created the webhook {}. Its secret is shown this once:",
                        cell(&webhook["id"])
                    ),
                    &webhook,
                )?;
                match format {
                    Format::Text => {
                        output::print(&(output::harmless(&cell(&webhook["secret"])) + "\n"))
                    }
                    Format::Json => Ok(()),
                }
            }
            Action::Delete { id, confirm } => {
                confirm.ask(format_args!("delete the webhook {id}"))?;
                api.delete(&["audit", &trail, "webhooks", &id]).await?;
                format.done(
                    format_args!("Deleted the webhook {id}."),
                    &json!({ "id": id }),
                )
            }
        }
    }
}
