//! A connection that is cut never looks whole.

use std::io::ErrorKind::ConnectionReset;

use tokio::io::AsyncWriteExt;

use super::rig::{End, Options, Rig};
use super::transfer::{Connection, assert_reset, pattern, read_rest};
use crate::process::within_a_minute;
use crate::traffic::connect;

async fn the_other_side_is_reset(stopped: End, signal: &str, other: End) {
    let mut rig = Rig::start(Options::default()).await;
    let mut load = rig.load().await;
    rig.node(stopped).stop(signal).await;
    load.assert_reset_at(other).await;
}

#[tokio::test]
async fn stopping_the_inlet_resets_the_target() {
    the_other_side_is_reset(End::Inlet, "TERM", End::Outlet).await;
}

#[tokio::test]
async fn stopping_the_outlet_resets_the_client() {
    the_other_side_is_reset(End::Outlet, "TERM", End::Inlet).await;
}

/// Both cases spend their time waiting, so they run side by side.
#[tokio::test]
async fn killing_either_node_resets_the_other_side() {
    tokio::join!(
        the_other_side_is_reset(End::Inlet, "KILL", End::Outlet),
        the_other_side_is_reset(End::Outlet, "KILL", End::Inlet),
    );
}

#[tokio::test]
async fn a_restarted_outlet_resets_old_connections_and_serves_new_ones() {
    let mut rig = Rig::start(Options::default()).await;
    let mut load = rig.load().await;
    rig.outlet.stop("KILL").await;
    rig.outlet.run(&rig.site).await;
    load.assert_reset_at(End::Inlet).await;
    rig.target.until_open(&rig.port).await.goes_on().await;
}

#[tokio::test]
async fn a_restarted_inlet_frees_its_targets_though_nobody_saw_it_end() {
    let mut rig = Rig::start(Options::default()).await;
    let mut connection = rig.open().await;
    rig.stop_server("KILL").await;
    rig.inlet.stop("KILL").await;
    rig.start_server().await;
    rig.inlet.run(&rig.site).await;
    assert_reset("target", &mut connection.target).await;
}

#[tokio::test]
async fn an_upload_fails_when_its_target_has_answered_and_gone() {
    let rig = Rig::start(Options::default()).await;
    let Connection {
        mut client,
        mut target,
    } = rig.open().await;
    // The client reads nothing, so a part of this answer stays in the inlet.
    for _ in 0..3 {
        target.write_all(pattern(0, 1 << 16)).await.unwrap();
    }
    target.shutdown().await.unwrap();
    client.write_all(b"first").await.unwrap();
    target.readable().await.unwrap();
    drop(target);
    let upload = vec![0; 50 << 20];
    assert!(
        within_a_minute("the upload ends", client.write_all(&upload))
            .await
            .is_err()
    );
}

async fn a_reset_follows_its_bytes(from: End) {
    let rig = Rig::start(Options::default()).await;
    let Connection { client, target } = rig.open().await;
    let (mut sender, mut receiver) = match from {
        End::Inlet => (client, target),
        End::Outlet => (target, client),
    };
    // A reset discards what the sender's kernel still holds, and this much leaves it at once.
    let sent = pattern(0, 10_000);
    sender.set_nodelay(true).unwrap();
    sender.write_all(sent).await.unwrap();
    sender.set_zero_linger().unwrap();
    drop(sender);
    let (received, ending) = read_rest(&mut receiver).await;
    assert_eq!((received.len(), ending), (sent.len(), Err(ConnectionReset)));
    assert!(received == sent);
}

#[tokio::test]
async fn a_targets_reset_arrives_after_its_bytes() {
    a_reset_follows_its_bytes(End::Outlet).await;
}

#[tokio::test]
async fn a_clients_reset_arrives_after_its_bytes() {
    a_reset_follows_its_bytes(End::Inlet).await;
}

async fn a_new_client_is_reset(port: &str) {
    match connect(port).await {
        Ok(mut client) => assert_reset("client", &mut client).await,
        // The reset can arrive before this process learns that it was connected.
        Err(error) => assert_eq!(error.kind(), ConnectionReset),
    }
}

#[track_caller]
fn assert_blames_no_policy(log: &str) {
    assert!(!log.contains("refuses this member"), "{log}");
}

#[tokio::test]
async fn a_client_whose_target_is_down_is_reset() {
    let mut rig = Rig::start(Options::default()).await;
    drop(rig.target);
    a_new_client_is_reset(&rig.port).await;
    assert_blames_no_policy(&rig.inlet.whole_log().await);
}

#[tokio::test]
async fn a_client_whose_inlet_has_no_link_is_reset() {
    let mut rig = Rig::start(Options::default()).await;
    rig.stop_server("KILL").await;
    rig.inlet.wait_for("cannot connect to").await;
    a_new_client_is_reset(&rig.port).await;
    assert_blames_no_policy(&rig.inlet.whole_log().await);
}

#[tokio::test]
async fn a_lost_last_frame_never_gives_a_short_clean_end() {
    let proxied = Some(End::Inlet);
    let rig = Rig::start(Options {
        proxied,
        proxy_reads_frames: true,
        ..Options::default()
    })
    .await;
    let Connection {
        mut client,
        mut target,
    } = rig.open().await;
    // This fits in one frame, and no other frame of an open link is as long.
    let last = pattern(0, 1000);
    rig.proxy.drop_frame(last.len());
    target.write_all(last).await.unwrap();
    target.shutdown().await.unwrap();

    let (received, ending) = read_rest(&mut client).await;
    assert!(rig.proxy.has_dropped_frame());
    assert!(last.starts_with(&received));
    if ending != Err(ConnectionReset) {
        assert_eq!((received.len(), ending), (last.len(), Ok(())));
    }
}
