//! A bulk transfer gets connections of its own, if the server has room for them.

use super::rig::{End, Options, Rig, Transport};
use super::transfer::Transfer;
use crate::process::until;

pub(super) const PATHS: &str = "strop_dedicated_paths";

over_both_transports!(a_bulk_transfer_takes_a_dedicated_path_and_is_counted);
async fn a_bulk_transfer_takes_a_dedicated_path_and_is_counted(transport: Transport) {
    let rig = Rig::start(Options {
        transport,
        ..Options::default()
    })
    .await;
    let mut idle = rig.open().await;
    assert_eq!(rig.site.metrics([PATHS]).await, [0]);
    let bulk = Transfer::both_ways(rig.open().await);
    rig.until_metric(PATHS, 1).await;
    bulk.reaches_bulk().await;
    bulk.goes_on().await;
    idle.goes_on().await;
    assert_eq!(rig.site.metrics([PATHS]).await, [1]);
    let moved = bulk.arrives_whole().await;
    rig.until_metric(PATHS, 0).await;

    for (field, moved) in ["bytes_to_owner", "bytes_from_owner"].iter().zip(moved) {
        let counted = async || rig.site.list("relay").await[0][field].as_u64().unwrap();
        until("every byte is counted", async || counted().await >= moved).await;
        let counted = counted().await;
        assert!(counted < moved * 3 / 2, "{field} is {counted} for {moved}");
    }
}

#[tokio::test]
async fn a_bulk_transfer_arrives_whole_without_a_dedicated_path() {
    let server = &["--limit-dedicated-paths", "0"];
    let rig = Rig::start(Options {
        server,
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    assert_eq!(rig.site.metrics([PATHS]).await, [0]);
    load.goes_on_and_arrives_whole().await;
}

#[tokio::test]
async fn a_path_that_the_inlet_has_no_room_for_is_freed() {
    let mut rig = Rig::start(Options {
        node_flags: Some((End::Inlet, "--limit-dedicated-paths 0")),
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    rig.inlet.wait_for("a limit was reached").await;
    rig.until_metric(PATHS, 0).await;
    load.goes_on_and_arrives_whole().await;
}
