//! Letting nodes move to other servers before this one stops.

use std::time::Duration;

use strop_relay::Mesh;
use tokio::time::{Instant, sleep};

use crate::app::App;

const CHECK_EVERY: Duration = Duration::from_millis(50);
/// With no server to move to, waiting helps only a transfer that is under way and cannot resume.
const QUIET_ENOUGH: Duration = Duration::from_secs(1);

impl App {
    /// Asks Strop nodes to move, and returns when there is nobody left to wait for.
    pub(crate) async fn see_clients_off(&self) {
        if let Err(error) = self.renew_lease().await {
            tracing::warn!(%error, "cannot tell the other servers that this one is draining");
        }
        self.cluster.clients.retire();
        let (mut traffic, mut busy_at) = (self.relayed_bytes(), Instant::now());
        while self.cluster.clients.count() > 0 {
            sleep(CHECK_EVERY).await;
            if self.cluster.mesh.as_ref().is_some_and(Mesh::has_ready_peer)
                || std::mem::replace(&mut traffic, self.relayed_bytes()) != traffic
            {
                busy_at = Instant::now();
            } else if busy_at.elapsed() >= QUIET_ENOUGH {
                return;
            }
        }
    }

    fn relayed_bytes(&self) -> u64 {
        let pairings = self
            .hosting
            .all_loaded()
            .into_iter()
            .flat_map(|hosted| hosted.node.local_pairings());
        pairings
            .filter(|pairing| !pairing.is_resumable)
            .map(|pairing| pairing.traffic.to_owner + pairing.traffic.from_owner)
            .sum()
    }
}
