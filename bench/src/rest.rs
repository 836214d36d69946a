//! REST latency, as a project grows.

use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::{Value, json};
use strop_node::Clock;
use strop_node::identity::Identifier;
use strop_store::{Author, Member, Store};
use tokio::time::Instant;

use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::table::{Table, figure, median, percentile};

const SIZES: [usize; 2] = [10_000, 100_000];
const REQUESTS: usize = 300;
const TEAMS: usize = 50;
const KINDS: [&str; 5] = [
    "First 100 members",
    "100 from the middle",
    "100 by attribute",
    "One member",
    "New ticket",
];

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let columns = [&["Members"][..], &KINDS].concat();
    let table = Table::start("REST, ms: median (99th percentile)", &columns);
    for engine in Engine::BOTH {
        let (server, mut members) = (Server::start(rig, engine).await?, Vec::new());
        for size in SIZES.map(|size| rig.scaled(size)) {
            fill(&server, &mut members, size).await?;
            members.sort();
            let middle = members[size / 2];
            let mut cells = Vec::new();
            for (path, body) in [
                ("/members".into(), Value::Null),
                (
                    format!("/members?after={}", hex::encode(middle.as_bytes())),
                    Value::Null,
                ),
                ("/members?attribute=team=7".into(), Value::Null),
                (format!("/members/{middle}"), Value::Null),
                ("/tickets".into(), json!({})),
            ] {
                cells.push(latency(&server, &path, body).await?);
            }
            table.row(format!("{size}, {}", engine.name()), cells);
        }
    }
    Ok(())
}

/// Writes to the database behind the server's back, since enrolling so many would take minutes.
async fn fill(server: &Server, members: &mut Vec<Identifier>, size: usize) -> Result<()> {
    let project = server.get("").await?;
    let project = project["id"].as_str().context("no id")?.parse()?;
    let store = Store::open(&server.database_url.parse()?).await?;
    while members.len() < size {
        let mut transaction = store.begin().await?;
        for number in members.len()..size.min(members.len() + 5000) {
            let identifier = format!("I{}", hex::encode(rand::random::<[u8; 32]>())).parse()?;
            let attributes = [("team".into(), (number % TEAMS).to_string())].into();
            let author = Author::Identity(identifier);
            let member = Member::new(identifier, attributes, author, Clock::system().now());
            transaction.put_member(project, &member).await?;
            members.push(identifier);
        }
        transaction.commit().await?;
    }
    store.close().await;
    Ok(())
}

async fn latency(server: &Server, path: &str, body: Value) -> Result<String> {
    let method = match body {
        Value::Null => Method::GET,
        _ => Method::POST,
    };
    let mut times = Vec::new();
    for _ in 0..REQUESTS {
        let start = Instant::now();
        server.call(method.clone(), path, body.clone()).await?;
        times.push(start.elapsed().as_secs_f64() * 1e3);
    }
    let (usual, slow) = (median(times.clone()), percentile(times, 99));
    Ok(format!("{} ({})", figure(usual), figure(slow)))
}
