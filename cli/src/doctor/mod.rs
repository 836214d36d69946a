//! `strop doctor`: finds the usual faults, from a node or from a server.

mod connection;
mod descriptors;
mod node;
mod refusals;
mod report;
mod server;

use anyhow::Result;

use self::report::Report;
use crate::manage::api::Target;
use crate::output::Format;

const START_THE_OUTLET: &str = "start the outlet, or compare the name with `strop relay list`";

#[derive(clap::Args)]
#[command(after_help = "\
It examines a node if it is given a ticket or a state folder, or if a node on this machine has run \
with the relay of --via or --relay. Otherwise it examines the server. It spends no ticket, and ends \
with status 1 if it finds a fault.")]
pub(crate) struct Doctor {
    /// An inlet's relay: check that it is registered and, from a node, that its outlet admits the node
    #[arg(long, env = "STROP_VIA", value_name = "NAME")]
    via: Option<String>,
    /// An outlet's relay: check that the node may register it or, from a server, that it is registered
    #[arg(long, env = "STROP_RELAY", value_name = "NAME")]
    relay: Option<String>,
    #[command(flatten)]
    node: node::NodeOptions,
    #[command(flatten)]
    target: Target,
}

/// The relays that the user asks about.
#[derive(Clone, Copy)]
struct Relays<'a> {
    visited: Option<&'a str>,
    own: Option<&'a str>,
}

impl Doctor {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let relays = Relays {
            visited: self.via.as_deref(),
            own: self.relay.as_deref(),
        };
        let mut report = Report::new(format);
        match self.node.find(relays, self.target.names_a_server())? {
            Some(node) => node.examine(relays, &mut report).await?,
            None => server::examine(self.target, relays, &mut report).await?,
        }
        report.finish()
    }
}
