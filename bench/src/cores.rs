//! How a relay's work is spread over its threads when many pairings are busy.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use strop_node::channel::ChannelOptions;
use strop_node::member::Member;
use strop_node::relay;
use strop_node::routing::{Flow, Incoming, Port, Services};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::fleet::{AT_ONCE, join, relay_name};
use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::table::{Table, figure};

const PAIRINGS: usize = 32;
const MESSAGE: usize = 64 << 10;

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let server = Server::start(rig, Engine::Sqlite).await?;
    let members = join(&server.ticket().await?.parse()?, 2 * PAIRINGS, AT_ONCE).await?;
    let (received, mut senders) = (Arc::new(AtomicUsize::new(0)), JoinSet::new());
    for pair in members.chunks(2) {
        senders.spawn(flood(pair[0].clone(), pair[1].clone(), received.clone()));
    }
    sleep(rig.span()).await;

    let before: HashMap<_, _> = server.process.cpu_by_thread()?.into_iter().collect();
    let (start, bytes) = (Instant::now(), received.load(Ordering::Relaxed));
    sleep(rig.span() * 2).await;
    let seconds = start.elapsed().as_secs_f64();
    let bytes = received.load(Ordering::Relaxed) - bytes;
    let mut loads: Vec<_> = (server.process.cpu_by_thread()?.iter())
        .map(|(thread, cpu)| (cpu - before.get(thread).unwrap_or(&0.0)) / seconds)
        .filter(|load| *load >= 0.01)
        .collect();
    loads.sort_by(|a, b| b.total_cmp(a));
    if let Some(ended) = senders.try_join_next() {
        ended??;
    }

    let columns = ["Pairings", "Gbit/s", "Server, cores", "Its busy threads"];
    let threads: Vec<_> = loads.iter().copied().map(figure).collect();
    Table::start("Many busy pairings", &columns).row(
        PAIRINGS,
        [
            figure(bytes as f64 * 8.0 / 1e9 / seconds),
            figure(loads.iter().sum()),
            threads.join(", "),
        ],
    );
    Ok(())
}

/// There is no end-to-end channel, so that the load takes as little of the machine as it can.
async fn flood(owner: Member, visitor: Member, received: Arc<AtomicUsize>) -> Result<()> {
    let sink = Services::new().with("sink", move |incoming: Incoming| {
        received.fetch_add(incoming.payload.len(), Ordering::Relaxed);
        match incoming.payload.len() {
            0 => incoming.reply(""),
            _ => Flow::ready(),
        }
    });
    let options = ChannelOptions::default().serving(sink);
    let owning = owner
        .node()
        .connect(&owner.project().route, options)
        .await?;
    let address = relay::register(&owning, &relay_name()).await?;
    let visiting = visitor.connect_to_project().await?;
    let mut port = Port::open(&visiting);
    port.send([address, "sink".into()], "").await?;
    let route = port.receive().await?.return_route;
    let block = vec![0; MESSAGE];
    loop {
        port.send(route.clone(), &block[..]).await?;
        tokio::task::yield_now().await;
    }
}
