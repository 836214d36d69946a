//! `strop reset-password`, for when nobody can sign in.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use strop_server::{Email, PublicUrl};

use crate::output::{Format, print, print_json, say};

#[derive(clap::Args)]
pub(crate) struct ResetOptions {
    /// The user's email address
    email: Email,
    /// The server's data folder [default: as for `strop serve`]
    #[arg(long, env = "STROP_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The server's database [default: SQLite in the data folder]
    #[arg(
        long,
        env = "STROP_DATABASE_URL",
        value_name = "URL",
        hide_env_values = true
    )]
    database_url: Option<String>,
    /// How people reach the server [default: its local URL]
    #[arg(long, env = "STROP_PUBLIC_URL", value_name = "URL")]
    public_url: Option<PublicUrl>,
    /// The server's file of options
    #[arg(long, env = "STROP_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

pub(crate) async fn run(options: ResetOptions, format: Format) -> Result<()> {
    let server = super::Options {
        data_dir: options.data_dir,
        database_url: options.database_url,
        public_url: options.public_url,
        config: options.config,
        ..Default::default()
    };
    let link = strop_server::reset_password(&server.into_config()?, &options.email).await?;
    if format == Format::Json {
        return print_json(&json!({"email": options.email.as_str(), "link": link}));
    }
    say(format_args!(
        "This link sets the password of {}. It works once, for 7 days.",
        options.email
    ));
    print(&format!("{link}\n"))
}
