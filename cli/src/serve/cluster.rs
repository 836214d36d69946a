//! The options of `strop serve` for running among other servers.

use std::time::Duration;

use anyhow::{Result, ensure};
use strop_node::multiaddr::HostPort;
use strop_server::{Config, LoadBalancers, Roles};

use crate::duration;

/// Stock nodes ping every 10 s.
const SHORTEST_HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(clap::Args, Default)]
#[command(next_help_heading = "In a cluster")]
pub(super) struct ClusterOptions {
    /// The work that this server does itself; it passes the rest on [default: api,authority,relay]
    #[arg(long, env = "STROP_ROLES", value_name = "ROLES")]
    pub(super) roles: Option<Roles>,
    /// Where other servers reach this one's --listen [default: found from the way to the database]
    #[arg(long, env = "STROP_MESH_ADDRESS", value_name = "HOST:PORT")]
    pub(super) mesh_address: Option<HostPort>,
    /// This server's name in `strop server list` [default: its mesh address]
    #[arg(long, env = "STROP_SERVER_NAME", value_name = "NAME")]
    pub(super) server_name: Option<String>,
    /// Believe the PROXY headers of load balancers in these networks, such as 10.0.0.0/24
    #[arg(long, env = "STROP_PROXY_PROTOCOL", value_name = "NETWORKS")]
    pub(super) proxy_protocol: Option<LoadBalancers>,
    /// The most that SIGTERM waits for nodes to leave [default: 25s]
    #[arg(long, env = "STROP_DRAIN_TIMEOUT", value_name = "DURATION", value_parser = duration::parse)]
    pub(super) drain_timeout: Option<Duration>,
    /// A member that is silent for this long is offline, and loses its relays [default: 40s]
    #[arg(long, env = "STROP_HEARTBEAT_TIMEOUT", value_name = "DURATION", value_parser = duration::parse)]
    pub(super) heartbeat_timeout: Option<Duration>,
}

impl ClusterOptions {
    pub(super) fn apply(self, config: &mut Config) -> Result<()> {
        config.roles = self.roles.unwrap_or_default();
        config.mesh_address = self.mesh_address;
        config.server_name = self.server_name;
        config.proxy_protocol = self.proxy_protocol.unwrap_or_default();
        config.drain_timeout = self.drain_timeout.unwrap_or(config.drain_timeout);
        config.heartbeat_timeout = self.heartbeat_timeout.unwrap_or(config.heartbeat_timeout);
        ensure!(
            config.heartbeat_timeout >= SHORTEST_HEARTBEAT_TIMEOUT,
            "--heartbeat-timeout must be at least 15s, since stock nodes ping every 10 s"
        );
        Ok(())
    }
}
