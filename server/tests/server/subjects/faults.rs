//! Several servers, and the loss of each part.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use strop_node::member::Member;
use strop_server::Server;
use strop_store::testing::Engine;
use strop_subjects::Subject;
use tokio::task::JoinHandle;

use super::intents::until_intents;
use super::proxies::Door;
use super::{handle, listening, subject, until_peers};
use crate::app::{TestApp, soon};

/// Who handled what: the receiver's number, its group, and the message.
type Log = Arc<Mutex<Vec<(usize, &'static str, String)>>>;

/// A first server that stays, two more, and a door that prefers each of the three.
async fn cluster() -> (TestApp, Vec<Server>, Vec<Door>) {
    let app = TestApp::new(Engine::Postgres).await;
    let (mut servers, mut doors) = (Vec::new(), Vec::new());
    for _ in 0..2 {
        servers.push(Server::start(app.site.config.clone()).await.unwrap());
    }
    for server in servers.iter().chain([&app.server]) {
        doors.push(Door::to(vec![server.node_address(), app.server.node_address()]).await);
    }
    (app, servers, doors)
}

fn patient() -> Subject {
    let patience = Duration::from_secs(120);
    subject("jobs").in_flight(8).retries(100).patience(patience)
}

async fn work(member: &Member, number: usize, group: &'static str, log: &Log) -> JoinHandle<()> {
    let (mut receiver, log) = (
        listening(&patient().group(group), member).await,
        log.clone(),
    );
    tokio::spawn(async move {
        while let Some(job) = receiver.recv().await {
            tokio::task::yield_now().await;
            log.lock()
                .unwrap()
                .push((number, group, job.text().unwrap().into()));
            job.ack();
        }
    })
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn intents_match_across_servers_and_follow_a_drain() {
    let (app, mut servers, doors) = cluster().await;
    let sender = patient()
        .retries(0)
        .sender(&doors[0].member(&app).await)
        .unwrap();
    soon(sender.status().connected()).await;
    let mut receiver = listening(&patient(), &doors[1].member(&app).await).await;
    let intents = until_intents(&app, 2).await;
    assert_ne!(intents[0]["server_id"], intents[1]["server_id"]);

    // With no retry, a message survives only if the new channel is there before the old one goes.
    while let Some(server) = servers.pop() {
        until_peers(sender.receivers(), 1).await;
        let delivery = sender.send("held");
        let held = super::next(&mut receiver).await;
        soon(server.drain()).await;
        server.stop().await;
        held.ack();
        assert_eq!(soon(delivery).await, Ok(()));
        let delivery = sender.send("after");
        assert_eq!(handle(&mut receiver).await, "after");
        assert_eq!(soon(delivery).await, Ok(()));
    }
    let intents = until_intents(&app, 2).await;
    assert_eq!(intents[0]["server_id"], intents[1]["server_id"]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_is_lost_or_repeated_while_connections_workers_and_servers_go() {
    let (app, mut servers, doors) = cluster().await;
    let (log, mut random) = (Log::default(), StdRng::seed_from_u64(9));
    let mut members = Vec::new();
    for door in &doors {
        members.push(door.member(&app).await);
    }
    let _audit = work(&members[1], 0, "audit", &log).await;
    let mut workers = Vec::new();
    for (number, member) in members.iter().enumerate() {
        workers.push(work(member, 1 + number, "workers", &log).await);
    }
    let sender = patient().sender(&members[0]).unwrap();
    until_peers(sender.receivers(), 4).await;

    let (rounds, jobs) = (9, 200);
    for round in 0..rounds {
        let numbers = round * jobs..(round + 1) * jobs;
        let mut deliveries: Vec<_> = numbers.map(|n| sender.send(n.to_string())).collect();
        let later = deliveries.split_off(random.random_range(0..jobs / 2));
        for delivery in deliveries {
            assert_eq!(soon(delivery).await, Ok(()));
        }
        let place = random.random_range(0..doors.len());
        match round % 4 {
            3 => servers.pop().unwrap().stop().await,
            1 => {
                // Cut first, so that no goodbye gets out.
                doors[place].cut();
                workers[place].abort();
                workers[place] = work(&members[place], 10 + round, "workers", &log).await;
            }
            _ => doors[place].cut(),
        }
        for delivery in later {
            assert_eq!(soon(delivery).await, Ok(()));
        }
    }

    let log = log.lock().unwrap();
    assert_eq!(
        BTreeSet::from_iter(log.iter()).len(),
        log.len(),
        "handled twice"
    );
    for group in ["audit", "workers"] {
        let handled = log.iter().filter(|entry| entry.1 == group);
        assert_eq!(
            BTreeSet::from_iter(handled.map(|entry| &entry.2)).len(),
            rounds * jobs
        );
    }
}
