//! The management commands, which are clients of the REST API.

pub(crate) mod addon;
pub(crate) mod api;
pub(crate) mod attributes;
pub(crate) mod audit;
pub(crate) mod ban;
pub(crate) mod device;
pub(crate) mod intent;
pub(crate) mod invitation;
pub(crate) mod issuer;
pub(crate) mod lease;
pub(crate) mod ledger;
pub(crate) mod login;
pub(crate) mod member;
pub(crate) mod ockam_env;
pub(crate) mod owner;
mod password;
pub(crate) mod policy;
pub(crate) mod project;
pub(crate) mod quota;
pub(crate) mod refusal;
pub(crate) mod relay;
pub(crate) mod role;
pub(crate) mod server;
pub(crate) mod space;
pub(crate) mod ticket;
pub(crate) mod token;
pub(crate) mod user;
pub(crate) mod webhook;

use anyhow::Result;
use clap::Subcommand;

use self::api::{Api, Target};
use crate::output::Format;

/// A group of commands, with the options that find the server.
#[derive(clap::Args)]
pub(crate) struct Manage<A: Perform> {
    #[command(subcommand)]
    action: A,
    #[command(flatten)]
    target: Target,
}

/// The commands of one group.
pub(crate) trait Perform: Subcommand {
    async fn perform(self, api: &Api, format: Format) -> Result<()>;
}

impl<A: Perform> Manage<A> {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        self.action.perform(&Api::new(self.target)?, format).await
    }
}
