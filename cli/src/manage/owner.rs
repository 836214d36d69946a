//! `strop owner`.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;

use super::user::COLUMNS;
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the server's owners
    List,
    /// Let a user do everything on the server
    Add {
        /// An email address or an id
        user: String,
    },
    /// Make an owner an ordinary user
    #[command(visible_alias = "delete")]
    Remove {
        /// An email address or an id
        user: String,
        #[command(flatten)]
        confirm: Confirm,
    },
}

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        match self {
            Self::List => format.list("owners", api.list(&["owners"]).await?, COLUMNS),
            Self::Add { user } => {
                let record = api.send(Method::PUT, &["owners", &user], json!({})).await?;
                format.done(format_args!("{user} is an owner."), &record)
            }
            Self::Remove { user, confirm } => {
                confirm.ask(format_args!("remove {user} from the owners"))?;
                api.delete(&["owners", &user]).await?;
                format.done(
                    format_args!("{user} is no longer an owner."),
                    &json!({ "user": user }),
                )
            }
        }
    }
}
