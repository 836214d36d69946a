//! What a server spends on each node. The nodes are the library's, all in this process.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt, stream};
use minicbor::bytes::ByteArray;
use strop_node::api::{self, Method, Request};
use strop_node::channel::ChannelOptions;
use strop_node::identity::{Identity, KeyType};
use strop_node::member::Member;
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::OwnedLink;
use strop_node::ticket::{OneTimeCode, ProjectAccess, Ticket};
use strop_node::vault::MemoryVault;
use strop_node::{Clock, Node, relay};
use tokio::time::sleep;

use crate::paths::until_registered;
use crate::process::{Process, loopback, until};
use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::stock::Stock;
use crate::table::{Table, figure, verdict};

const NODES: usize = 2000;
/// How many nodes arrive together. Stock servers get one at a time: with more, their database is locked.
pub(crate) const AT_ONCE: usize = 32;
/// These come first and are not counted, so that what a process sets up once is left out.
pub(crate) const WARM_UP: usize = 50;
/// Long enough for what a server writes behind, which is counted too.
const SETTLING: Duration = Duration::from_secs(1);

/// What some work cost a process, for each of its items.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    pub(crate) milliseconds: f64,
    pub(crate) kilobytes: f64,
}

struct Figures {
    enrolling: Cost,
    /// Not for the stock authority.
    enrolling_together: Option<Cost>,
    connecting: Cost,
    idle_megabytes: f64,
}

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let count = rig.scaled(NODES);
    let stock = stock(rig, count).await?;
    let sqlite = strop(rig, Engine::Sqlite, count).await?;
    let postgres = strop(rig, Engine::Postgres, count).await?;
    let node_megabytes = idle_node(rig).await? / 1e6;

    let columns = ["", "Stock", "Strop, SQLite", "Strop, PostgreSQL"];
    let table = Table::start(&format!("A fleet of {count} nodes"), &columns);
    let row = |label: &str, read: fn(&Figures) -> f64| {
        table.row(label, [&stock, &sqlite, &postgres].map(read).map(figure));
        read(&stock) / read(&sqlite)
    };
    let connecting = row("CPU to connect and register a relay, ms", |figures| {
        figures.connecting.milliseconds
    });
    let memory = row("Memory for an idle node with a relay, kB", |figures| {
        figures.connecting.kilobytes
    });
    let enrolling = row("CPU for an enrollment and a credential, ms", |figures| {
        figures.enrolling.milliseconds
    });
    let together = [&stock, &sqlite, &postgres].map(|figures| figures.enrolling_together);
    let cell = |cost: Option<Cost>| cost.map_or("not run".into(), |cost| figure(cost.milliseconds));
    table.row(
        format!("The same, {AT_ONCE} at a time, ms"),
        together.map(cell),
    );
    row("Idle process, MB", |figures| figures.idle_megabytes);
    drop(table);

    let targets = Table::of_targets("Targets for a fleet, on SQLite");
    targets.target("Less CPU to connect than stock", connecting, 5.0);
    targets.target("Less memory for a node than stock", memory, 10.0);
    targets.target("Less CPU to enroll than stock", enrolling, 4.0);
    for (label, size, limit) in [
        ("Idle server", sqlite.idle_megabytes, 20.0),
        ("Idle outlet", node_megabytes, 10.0),
    ] {
        let (measured, target) = (format!("{size:.1} MB"), format!("under {limit} MB"));
        targets.row(label, [measured, target, verdict(size < limit)]);
    }
    Ok(())
}

async fn strop(rig: &Rig, engine: Engine, count: usize) -> Result<Figures> {
    let mut server = Server::start(rig, engine).await?;
    let ticket: Ticket = server.ticket().await?.parse()?;
    let first = enroll(&ticket, WARM_UP, 1).await?;
    let (nodes, enrolling) = cost(&server.process, count, enroll(&ticket, count, 1)).await?;
    let (_, together) = cost(&server.process, count, enroll(&ticket, count, AT_ONCE)).await?;
    server.restart().await?;
    let route = &ticket.project().route;
    let figures = connecting(&server.process, route, &first, &nodes, enrolling).await?;
    Ok(Figures {
        enrolling_together: Some(together),
        ..figures
    })
}

/// The stock relay is a plain node, which checks no credential and looks nobody up.
async fn stock(rig: &Rig, count: usize) -> Result<Figures> {
    let enroller = new_node()?;
    let trusted = format!(
        r#"{{"{}": {{"ockam-role": "enroller"}}}}"#,
        enroller.identifier()
    );
    let create = ["authority", "create", "--project-identifier", "bench"];
    let create = [&create[..], &["--trusted-identities", &trusted]].concat();
    let authority = Stock::start(rig, &create).await?;
    let ticket = until(async || stock_ticket(&enroller, &route_to(&authority)?).await).await?;
    enroll(&ticket, WARM_UP, 1).await?;
    let (_, enrolling) = cost(&authority.process, count, enroll(&ticket, count, 1)).await?;

    let relay = Stock::node(rig).await?;
    let nodes = (0..WARM_UP + count).map(|_| new_node());
    let nodes = nodes.collect::<Result<Vec<_>>>()?;
    let (first, nodes) = nodes.split_at(WARM_UP);
    connecting(&relay.process, &route_to(&relay)?, first, nodes, enrolling).await
}

async fn connecting(
    process: &Process,
    route: &AccessRoute,
    first: &[Node],
    nodes: &[Node],
    enrolling: Cost,
) -> Result<Figures> {
    sleep(SETTLING).await;
    let idle_megabytes = process.memory()? / 1e6;
    let _first = register(route, first).await?;
    let (_links, connecting) = cost(process, nodes.len(), register(route, nodes)).await?;
    Ok(Figures {
        enrolling,
        enrolling_together: None,
        connecting,
        idle_megabytes,
    })
}

async fn idle_node(rig: &Rig) -> Result<f64> {
    let server = Server::start(rig, Engine::Sqlite).await?;
    let outlet = ["outlet", "--to", "1", "--relay", "idle"];
    let outlet = Process::start(&mut server.member(&outlet).await?)?;
    until_registered(&server).await?;
    outlet.memory()
}

pub(crate) async fn cost<T>(
    process: &Process,
    count: usize,
    work: impl Future<Output = Result<T>>,
) -> Result<(T, Cost)> {
    sleep(SETTLING).await;
    let (cpu, memory) = (process.cpu()?, process.memory()?);
    let outcome = work.await?;
    sleep(SETTLING).await;
    let cost = Cost {
        milliseconds: (process.cpu()? - cpu) * 1e3 / count as f64,
        kilobytes: (process.memory()? - memory) / 1e3 / count as f64,
    };
    Ok((outcome, cost))
}

/// New members, each with its credential.
pub(crate) async fn join(ticket: &Ticket, count: usize, at_once: usize) -> Result<Vec<Member>> {
    each(0..count, at_once, |_| {
        let joining = Member::builder().ticket(ticket.clone()).join();
        async { Ok(joining.await?) }
    })
    .await
}

async fn enroll(ticket: &Ticket, count: usize, at_once: usize) -> Result<Vec<Node>> {
    let members = join(ticket, count, at_once).await?;
    Ok(members.iter().map(|member| member.node().clone()).collect())
}

async fn register(route: &AccessRoute, nodes: &[Node]) -> Result<Vec<OwnedLink>> {
    each(nodes.iter().cloned(), 1, |node| {
        let route = route.clone();
        async move {
            let link = node.connect(&route, ChannelOptions::default()).await?;
            relay::register(&link, &relay_name()).await?;
            Ok(link)
        }
    })
    .await
}

pub(crate) fn relay_name() -> String {
    format!("node-{:016x}", rand::random::<u64>())
}

/// Does `work` for every item, a few at a time.
pub(crate) async fn each<I, T, F>(
    items: impl IntoIterator<Item = I>,
    at_once: usize,
    work: impl Fn(I) -> F,
) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    stream::iter(items)
        .map(|item| tokio::spawn(work(item)))
        .buffer_unordered(at_once)
        .map(|outcome| outcome?)
        .try_collect()
        .await
}

async fn stock_ticket(enroller: &Node, route: &AccessRoute) -> Result<Ticket> {
    #[derive(minicbor::Encode)]
    #[cbor(map)]
    struct Order {
        #[n(1)]
        attributes: BTreeMap<&'static str, &'static str>,
        #[n(3)]
        usage_count: u64,
    }

    let channel = enroller.connect(route, ChannelOptions::default()).await?;
    let order = Request::new(Method::Post, "/").with_body(&Order {
        attributes: [("bench", "true"), ("ockam-relay", "*")].into(),
        usage_count: 1_000_000,
    });
    let answer = api::call(&channel, ["enrollment_token_issuer"], order).await?;
    let code = answer.body::<BTreeMap<u8, ByteArray<32>>>()?.remove(&1);
    let code = OneTimeCode::from_bytes(code.context("no code")?.into());
    let history = channel.peer().context("no peer")?.history();
    let (node, authority) = (route.clone(), route.clone());
    let access = ProjectAccess::new("bench", "bench", node, history.clone(), authority, history);
    Ok(Ticket::new(access, code))
}

fn route_to(stock: &Stock) -> Result<AccessRoute> {
    Ok(AccessRoute::new(loopback(stock.port).parse()?, ["api"])?)
}

fn new_node() -> Result<Node> {
    let clock = Clock::system();
    let identity = Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, clock.now())?;
    Ok(Node::new(identity, clock))
}
