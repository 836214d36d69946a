//! Open connections outlive their path, for as long as `--resume-timeout` allows.

use super::rig::{End, Options, Rig, Transport};
use crate::process::until;

over_both_transports!(connections_outlive_a_killed_server);
async fn connections_outlive_a_killed_server(transport: Transport) {
    let mut rig = Rig::start(Options {
        transport,
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    rig.stop_server("KILL").await;
    rig.start_server().await;
    load.goes_on_and_arrives_whole().await;
}

over_both_transports!(a_lone_server_stops_during_a_transfer_that_then_goes_on);
async fn a_lone_server_stops_during_a_transfer_that_then_goes_on(transport: Transport) {
    // A drain that waited for the transfer would outlast the minute that the test allows.
    let server = &["--drain-timeout", "10m"];
    let mut rig = Rig::start(Options {
        transport,
        server,
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    assert!(rig.stop_server("TERM").await.success());
    rig.start_server().await;
    load.goes_on_and_arrives_whole().await;
}

async fn outlive_a_new_address(transport: Transport, end: End) {
    let rig = Rig::start(Options {
        transport,
        proxied: Some(end),
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    rig.proxy.forget_connections();
    load.goes_on_and_arrives_whole().await;
}

over_both_transports!(connections_outlive_the_inlets_address);
async fn connections_outlive_the_inlets_address(transport: Transport) {
    outlive_a_new_address(transport, End::Inlet).await;
}

over_both_transports!(connections_outlive_the_outlets_address);
async fn connections_outlive_the_outlets_address(transport: Transport) {
    outlive_a_new_address(transport, End::Outlet).await;
}

#[tokio::test]
async fn connections_outlive_an_inlet_that_is_suspended_until_it_is_offline() {
    let server = &["--heartbeat-timeout", "15s"];
    let rig = Rig::start(Options {
        server,
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    rig.inlet.signal("STOP").await;
    let path = format!("/members/{}", rig.inlet.identifier);
    until("the inlet is offline", async || {
        let member = rig.site.call(reqwest::Method::GET, &path, ().into()).await;
        member.unwrap()["state"] != "online"
    })
    .await;
    rig.inlet.signal("CONT").await;
    load.goes_on_and_arrives_whole().await;
}

/// The other node keeps its default of five minutes, so this also shows that the shorter time counts.
async fn both_ends_give_up(end: End, time: &'static str) {
    let node_flags = Some((end, &*format!("--resume-timeout {time}").leak()));
    let mut rig = Rig::start(Options {
        node_flags,
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    rig.stop_server("KILL").await;
    load.assert_reset().await;
}

#[tokio::test]
async fn a_resume_timeout_of_zero_at_the_inlet_resets_both_ends() {
    both_ends_give_up(End::Inlet, "0").await;
}

#[tokio::test]
async fn a_resume_timeout_of_zero_at_the_outlet_resets_both_ends() {
    both_ends_give_up(End::Outlet, "0").await;
}

#[tokio::test]
async fn both_ends_are_reset_when_the_server_stays_away_past_the_resume_timeout() {
    both_ends_give_up(End::Inlet, "2s").await;
}
