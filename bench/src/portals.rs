//! One portal, beside other ways to forward a port.

use anyhow::{Context, Result};

use crate::paths;
use crate::probes::{Probe, Transfer};
use crate::process::free_port;
use crate::rig::Rig;
use crate::table::{Table, figure, median};

struct Round {
    single: Transfer,
    round_trip: f64,
    parallel: Transfer,
    new_connections: f64,
    beside_bulk: f64,
}

type Column = (&'static str, fn(&Round) -> f64);

const SPEED: Column = ("Gbit/s", |round| round.single.gigabits);
const CPU: Column = ("Middle, CPU s/GB", |round| round.single.cpu_per_gigabyte);
const ROUND_TRIP: Column = ("Round trip, µs", |round| round.round_trip);
const COLUMNS: [Column; 6] = [
    SPEED,
    CPU,
    ROUND_TRIP,
    ("100 connections, Gbit/s", |round| round.parallel.gigabits),
    ("New connections/s", |round| round.new_connections),
    ("Round trip beside bulk, µs", |round| round.beside_bulk),
];

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let (target, span) = (free_port(), rig.span());
    let mut paths = [
        paths::direct(target),
        paths::haproxy(target).await?,
        paths::rathole(target).await?,
        paths::stock(rig, target).await?,
        paths::stock_ends(rig, target).await?,
        paths::strop(rig, target).await?,
        paths::strop_cluster(rig, target).await?,
    ]
    .map(|path| (path, Vec::new()));
    // The paths take turns, so that a drift of the machine's speed hits all alike.
    for _ in 0..rig.rounds() {
        for (path, rounds) in &mut paths {
            let round = measure(Probe { path, target, span }).await;
            rounds.push(round.context(path.name)?);
        }
    }

    let of = |rounds: &[Round], (_, read): Column| median(rounds.iter().map(read));
    let table = Table::start(
        "Portals",
        &[&[""][..], &COLUMNS.map(|(name, _)| name)].concat(),
    );
    for (path, rounds) in &paths {
        table.row(path.name, COLUMNS.map(|column| figure(of(rounds, column))));
    }
    drop(table);

    let [_, _, (_, rathole), (_, stock), _, (_, strop), _] = &paths;
    let ratio = |column, above, below| of(above, column) / of(below, column);
    let targets = Table::of_targets("Targets for portals");
    targets.target("Faster than stock", ratio(SPEED, strop, stock), 3.0);
    targets.target("Faster than rathole", ratio(SPEED, strop, rathole), 2.0);
    targets.target("Less relay CPU than stock", ratio(CPU, stock, strop), 3.0);
    let quicker = ratio(ROUND_TRIP, stock, strop);
    targets.target("Shorter round trip than stock", quicker, 2.0);
    Ok(())
}

async fn measure(probe: Probe<'_>) -> Result<Round> {
    probe.until_open().await?;
    Ok(Round {
        single: probe.transfer(1).await.context("one stream")?,
        round_trip: probe.round_trip().await.context("round trips")?,
        parallel: probe.transfer(100).await.context("100 streams")?,
        new_connections: probe.new_connections().await.context("connecting")?,
        beside_bulk: probe.round_trip_beside_bulk().await.context("mixed load")?,
    })
}
