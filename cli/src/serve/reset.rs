//! `strop reset-password`, for when nobody can sign in.

use anyhow::Result;
use serde_json::json;
use strop_server::{Email, PublicUrl};

use super::data::Place;
use crate::output::{Format, print, print_json, say};

#[derive(clap::Args)]
#[command(after_help = "It works on the database, so it needs no token and no running server.")]
pub(crate) struct ResetOptions {
    /// The user's email address
    email: Email,
    /// How people reach the server [default: its local URL]
    #[arg(long, env = "STROP_PUBLIC_URL", value_name = "URL")]
    public_url: Option<PublicUrl>,
    #[command(flatten)]
    place: Place,
}

pub(crate) async fn run(options: ResetOptions, format: Format) -> Result<()> {
    let server = super::Options {
        public_url: options.public_url,
        ..options.place.into_options()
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
