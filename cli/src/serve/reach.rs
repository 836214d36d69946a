//! The options of `strop serve` for UDP, and for the hosts that projects may have it call.

use strop_node::multiaddr::HostPort;
use strop_server::{AllowedHost, Config};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Other networks")]
pub(super) struct ReachOptions {
    /// Serve the UDP rendezvous here, for stock nodes with --udp [default: off]
    #[arg(long, env = "STROP_RENDEZVOUS", value_name = "HOST:PORT")]
    pub(super) rendezvous: Option<HostPort>,
    /// How those nodes reach it [default: its port, on the host of --public-address]
    #[arg(long, env = "STROP_PUBLIC_RENDEZVOUS", value_name = "HOST:PORT")]
    pub(super) public_rendezvous: Option<HostPort>,
    /// A host that issuers and addons may name: HOST[:PORT], *.DOMAIN or http://HOST:PORT; repeat it for more
    #[arg(
        long,
        env = "STROP_ALLOW_OUTBOUND",
        value_name = "HOST",
        value_delimiter = ','
    )]
    pub(super) allow_outbound: Option<Vec<AllowedHost>>,
}

impl ReachOptions {
    pub(super) fn apply(self, config: &mut Config) {
        config.rendezvous = self.rendezvous;
        config.public_rendezvous = self.public_rendezvous;
        config.allow_outbound = self.allow_outbound.unwrap_or_default();
    }
}
