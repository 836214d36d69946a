//! Servers and nodes of the last release, mixed with those of this build.

use crate::process::{FREE_PORTS, Machine, Running, STROP};
use crate::transfer::{Connection, Target, Transfer, assert_reset};

#[derive(Clone, Copy, Debug)]
enum Build {
    Released,
    Current,
}

use Build::{Current, Released};

struct Portal {
    connection: Connection,
    _processes: [Running; 3],
    _machine: Machine,
}

impl Build {
    fn start(self, machine: &Machine, arguments: &[&str]) -> Running {
        let program = match self {
            Released => {
                std::env::var("STROP_RELEASED").expect("scripts/interop sets STROP_RELEASED")
            }
            Current => STROP.into(),
        };
        Running::start(machine.command_of(&program, arguments))
    }
}

async fn open(server: Build, outlet: Build, inlet: Build) -> Portal {
    // This is shown only if the test fails, and then names the mix.
    println!("server: {server:?}, outlet: {outlet:?}, inlet: {inlet:?}");
    let (machine, target) = (Machine::new(), Target::start().await);
    let mut server = server.start(&machine, &[&["serve"][..], &FREE_PORTS].concat());
    server.wait_for("strop inlet").await;

    let ticket = machine.ticket(&["--relay", "default"]).await;
    let mut outlet = outlet.start(
        &machine,
        &["outlet", "--to", &target.port, "--ticket", &ticket],
    );
    outlet.wait_for("is connected").await;
    let ticket = machine.ticket(&[]).await;
    let mut inlet = inlet.start(&machine, &["inlet", "--from", "0", "--ticket", &ticket]);
    let port = inlet.inlet_port().await;
    inlet.wait_for("is connected").await;
    Portal {
        connection: target.open(&port).await,
        _processes: [server, outlet, inlet],
        _machine: machine,
    }
}

#[tokio::test]
async fn every_mix_with_the_last_release_carries_megabytes_and_a_half_close() {
    for server in [Released, Current] {
        for outlet in [Released, Current] {
            for inlet in [Released, Current] {
                let portal = open(server, outlet, inlet).await;
                let transfer = Transfer::both_ways(portal.connection);
                transfer.reaches_bulk().await;
                transfer.half_close().await;
                transfer.arrives_whole().await;
            }
        }
    }
}

#[tokio::test]
async fn a_reset_passes_between_a_released_and_a_current_node() {
    for server in [Released, Current] {
        for (outlet, inlet) in [(Released, Current), (Current, Released)] {
            for is_from_client in [false, true] {
                let portal = open(server, outlet, inlet).await;
                let Connection { client, target } = portal.connection;
                let (resetting, mut other) = if is_from_client {
                    (client, target)
                } else {
                    (target, client)
                };
                resetting.set_zero_linger().unwrap();
                drop(resetting);
                assert_reset("other program", &mut other).await;
            }
        }
    }
}
