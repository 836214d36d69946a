//! A removal or a policy resets connections, whether they are busy or paused.

use super::dedicated::PATHS;
use super::rig::{End, Options, Rig, Transport};

#[derive(Clone, Copy)]
enum Cut {
    Remove(End),
    Policy,
}

impl Cut {
    async fn make(self, rig: &mut Rig) {
        match self {
            Self::Remove(end) => {
                let member = rig.node(end).identifier.clone();
                let removal = ["member", "delete", &member, "--yes"];
                rig.site.machine.run(&removal).await
            }
            Self::Policy => {
                let policy = ["policy", "set", "db", "--allow", "nobody"];
                rig.site.machine.run(&policy).await
            }
        };
    }
}

async fn resets_a_transfer(cut: Cut, transport: Transport) {
    let mut rig = Rig::start(Options {
        transport,
        ..Options::default()
    })
    .await;
    let load = rig.load().await;
    rig.until_metric(PATHS, 1).await;
    cut.make(&mut rig).await;
    load.assert_reset().await;
    rig.until_metric(PATHS, 0).await;
}

/// The resume timeout is five minutes, so a reset within the test's minute comes from the cut.
async fn resets_while_paused(cut: Cut, restarts_server: bool) {
    let proxied = Some(End::Inlet);
    let mut rig = Rig::start(Options {
        proxied,
        ..Options::default()
    })
    .await;
    let mut load = rig.load().await;
    rig.proxy.go_silent();
    if restarts_server {
        // The new server has never seen this inlet, so it has no connection to close.
        rig.stop_server("KILL").await;
        rig.start_server().await;
    }
    let early = load
        .idle
        .target
        .try_read(&mut [0])
        .map_err(|error| error.kind());
    assert_eq!(
        early,
        Err(std::io::ErrorKind::WouldBlock),
        "it ended before the cut"
    );

    cut.make(&mut rig).await;
    load.assert_reset_at(End::Outlet).await;
    // The inlet cannot learn of the cut while its link is silent.
    rig.proxy.come_back();
    load.assert_reset_at(End::Inlet).await;
}

over_both_transports!(removing_the_inlet_resets_a_transfer);
async fn removing_the_inlet_resets_a_transfer(transport: Transport) {
    resets_a_transfer(Cut::Remove(End::Inlet), transport).await;
}

#[tokio::test]
async fn removing_the_outlet_resets_a_transfer() {
    resets_a_transfer(Cut::Remove(End::Outlet), Transport::Tcp).await;
}

#[tokio::test]
async fn a_policy_resets_a_transfer() {
    resets_a_transfer(Cut::Policy, Transport::Tcp).await;
}

#[tokio::test]
async fn removing_the_inlet_resets_paused_connections() {
    resets_while_paused(Cut::Remove(End::Inlet), false).await;
}

#[tokio::test]
async fn removing_the_outlet_resets_paused_connections() {
    resets_while_paused(Cut::Remove(End::Outlet), false).await;
}

#[tokio::test]
async fn a_policy_resets_paused_connections() {
    resets_while_paused(Cut::Policy, false).await;
}

#[tokio::test]
async fn removing_the_inlet_resets_connections_paused_since_before_a_restart() {
    resets_while_paused(Cut::Remove(End::Inlet), true).await;
}

#[tokio::test]
async fn removing_the_outlet_resets_connections_paused_since_before_a_restart() {
    resets_while_paused(Cut::Remove(End::Outlet), true).await;
}

#[tokio::test]
async fn a_policy_resets_connections_paused_since_before_a_restart() {
    resets_while_paused(Cut::Policy, true).await;
}
