//! Whether a node costs a full server what it costs an empty one.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use strop_node::member::{Member, Relay, Status};
use tokio::time::{sleep, timeout};

use crate::fleet::{AT_ONCE, WARM_UP, cost, each, join, relay_name};
use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::table::{Table, figure};

const NODES: usize = 15_000;
/// Every node pings twice in this time.
const IDLING: Duration = Duration::from_secs(20);

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let mut server = Server::start(rig, Engine::Sqlite).await?;
    let (all, step) = (rig.scaled(NODES), rig.scaled(NODES) / 10);
    let members = join(&server.ticket().await?.parse()?, WARM_UP + all, AT_ONCE).await?;
    let (first, members) = members.split_at(WARM_UP);
    server.restart().await?;
    let process = &server.process;
    let mut relays = connect(first).await?;
    let empty = process.memory()?;

    let columns = [
        "Nodes".into(),
        format!("CPU to connect, each of the last {step}, ms"),
        "Memory for each, kB".into(),
        "CPU for each while idle, µs/s".into(),
        "Server, MB".into(),
    ];
    let table = Table::start("One server", &columns.each_ref().map(String::as_str));
    for held in [step, all] {
        relays.extend(connect(&members[relays.len() - WARM_UP..held - step]).await?);
        let (last, connecting) = cost(process, step, connect(&members[held - step..held])).await?;
        relays.extend(last);
        let before = process.cpu()?;
        sleep(IDLING).await;
        let idle = (process.cpu()? - before) * 1e6 / IDLING.as_secs_f64() / held as f64;
        let is_connected = |relay: &Relay| matches!(relay.status().current(), Status::Connected(_));
        ensure!(relays.iter().all(is_connected), "a node lost its relay");
        let memory = process.memory()?;
        let each = (memory - empty) / 1e3 / held as f64;
        table.row(
            held,
            [connecting.milliseconds, each, idle, memory / 1e6].map(figure),
        );
    }
    Ok(())
}

/// Unlike the bare links of the fleet, these relays send their heartbeats.
async fn connect(members: &[Member]) -> Result<Vec<Relay>> {
    each(members.iter().cloned(), AT_ONCE, |member| async move {
        let relay = member.relay(&relay_name());
        timeout(Duration::from_secs(60), relay.status().connected())
            .await
            .context("a relay was not registered; is the limit of open files high enough?")?;
        Ok(relay)
    })
    .await
}
