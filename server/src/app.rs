//! What every door of a running server shares.

use std::sync::Arc;
use std::time::Duration;

use strop_node::multiaddr::HostPort;
use strop_node::{Clock, tcp};
use strop_relay::Site;
use strop_store::{MasterKey, Store};

use crate::PublicUrl;
use crate::activity::Recorder;
use crate::addons::Addons;
use crate::cluster::Cluster;
use crate::detours::Detours;
use crate::hosting::Hosting;
use crate::keys::Hsm;
use crate::limits::{HttpDoor, Limits};
use crate::metrics::Metrics;
use crate::overview::Audience;
use crate::people::People;

/// The server's rules are methods of this, in a module for each subject.
pub(crate) struct App {
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) master_key: MasterKey,
    pub(crate) hsm: Option<Hsm>,
    pub(crate) clock_allowance: Duration,
    pub(crate) public_address: HostPort,
    pub(crate) public_url: PublicUrl,
    pub(crate) detours: Detours,
    pub(crate) addons: Arc<Addons>,
    pub(crate) people: People,
    pub(crate) webhook_targets: crate::WebhookTargets,
    pub(crate) hosting: Hosting,
    pub(crate) cluster: Cluster,
    pub(crate) recorder: Recorder,
    pub(crate) audience: Audience,
    pub(crate) has_console: bool,
    pub(crate) limits: Limits,
    /// Those for nodes, as their connections share them.
    pub(crate) node_limits: Arc<tcp::Limits>,
    pub(crate) http_door: HttpDoor,
    pub(crate) metrics: Metrics,
    /// What each project node is made with.
    pub(crate) site: Site,
}
