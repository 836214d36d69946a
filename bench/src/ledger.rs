//! Saving signed points, and finding them as the ledger grows.

use anyhow::{Result, ensure};
use strop_ledger::{Draft, Hash, Ledger, Link, Outcome, Point};
use strop_node::identity::Identity;
use strop_node::member::Member;
use tokio::time::Instant;

use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::table::{Table, figure, median, verdict};

const SIZES: [usize; 2] = [100_000, 1_000_000];
const WANTED_RATE: f64 = 5000.0;
/// How much slower a query may be at the larger size, and still count as "as quick".
const TOLERANCE: f64 = 1.5;
/// Points are signed this many at a time, outside the measured time.
const SIGNED_AT_ONCE: usize = 10_000;
/// So a place has as many points at either size.
const POINTS_PER_PLACE: usize = 100;
const REQUESTS: usize = 200;
const QUERIES: [&str; 5] = [
    "By hash",
    "Latest 10 at a path",
    "10 under a prefix",
    "By a link's target",
    "Latest 10 of a signer",
];

/// What one size of one engine showed.
struct Stage {
    label: String,
    rate: f64,
    cpu_per_point: f64,
    latencies: Vec<f64>,
}

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let mut stages = Vec::new();
    for engine in Engine::BOTH {
        let server = Server::start(rig, engine).await?;
        let member = Member::builder()
            .ticket(server.ticket().await?.parse()?)
            .join()
            .await?;
        let (ledger, identity, mut hashes) =
            (Ledger::new(&member), member.node().identity(), Vec::new());
        for size in SIZES.map(|size| rig.scaled(size)) {
            let (count, cpu) = ((size - hashes.len()) as f64, server.process.cpu()?);
            let seconds = fill(&ledger, &identity, &mut hashes, size).await?;
            stages.push(Stage {
                label: format!("{size}, {}", engine.name()),
                rate: count / seconds,
                cpu_per_point: (server.process.cpu()? - cpu) / count,
                latencies: latencies(&ledger, &identity, &hashes).await?,
            });
        }
    }

    let title =
        "Signed points of 100 bytes and one link, saved durably in batches of 1,000 by one member";
    let table = Table::start(
        title,
        &[
            "Up to",
            "Points a second",
            "Server CPU a point, µs",
            "At least 5,000",
        ],
    );
    for stage in &stages {
        table.row(
            &stage.label,
            [
                figure(stage.rate),
                figure(stage.cpu_per_point * 1e6),
                verdict(stage.rate >= WANTED_RATE),
            ],
        );
    }
    drop(table);
    let table = Table::start(
        "Queries by a member, median ms",
        &[&["Points"][..], &QUERIES].concat(),
    );
    for pair in stages.chunks_exact(2) {
        for stage in pair {
            table.row(&stage.label, stage.latencies.iter().copied().map(figure));
        }
        let ratios = pair[1]
            .latencies
            .iter()
            .zip(&pair[0].latencies)
            .map(|(large, small)| large / small);
        table.row(
            format!("At most {TOLERANCE}×"),
            ratios.map(|ratio| format!("{ratio:.2}×, {}", verdict(ratio <= TOLERANCE))),
        );
    }
    Ok(())
}

/// Gives the seconds that the saving took.
async fn fill(
    ledger: &Ledger,
    identity: &Identity,
    hashes: &mut Vec<Hash>,
    size: usize,
) -> Result<f64> {
    let mut seconds = 0.0;
    while hashes.len() < size {
        let mut points: Vec<Point> = Vec::new();
        for number in hashes.len()..size.min(hashes.len() + SIGNED_AT_ONCE) {
            let mut draft = Draft::new(format!("bench:pub:{}/reading", sensor(number)).parse()?)
                .data([b'x'; 100]);
            if let Some(&previous) = hashes.last() {
                draft = draft.link(Link::new("prev", previous)?);
            }
            let point = draft.sign(identity)?;
            hashes.push(point.hash());
            points.push(point);
        }
        let start = Instant::now();
        let outcomes = ledger.save(&points).await?;
        seconds += start.elapsed().as_secs_f64();
        ensure!(
            outcomes.iter().all(|outcome| *outcome == Outcome::Stored),
            "a point was not stored"
        );
    }
    Ok(seconds)
}

async fn latencies(ledger: &Ledger, identity: &Identity, hashes: &[Hash]) -> Result<Vec<f64>> {
    let mut times = vec![Vec::new(); QUERIES.len()];
    for _ in 0..REQUESTS {
        let number = rand::random_range(0..hashes.len() - 1);
        let (hash, sensor) = (hashes[number], sensor(number));
        let queries = [
            (format!("hash={hash}"), 1),
            (
                format!("domain=bench group=pub path={sensor}/reading order=-log limit=10"),
                10,
            ),
            (format!("bench:pub:{sensor} limit=10"), 10),
            (format!("target={hash}"), 1),
            (
                format!("signer={} order=-log limit=10", identity.identifier()),
                10,
            ),
        ];
        for (times, (query, expected)) in times.iter_mut().zip(queries) {
            let start = Instant::now();
            let found = ledger.scan(query.parse()?).collect().await?.len();
            times.push(start.elapsed().as_secs_f64() * 1e3);
            ensure!(found == expected, "{query} found {found} points");
        }
    }
    Ok(times.into_iter().map(median).collect())
}

/// A hundred sensors report in turn, and then another hundred take over.
fn sensor(number: usize) -> String {
    let shift = number / (100 * POINTS_PER_PLACE);
    format!("/sensors/{shift}-{}", number % 100)
}
