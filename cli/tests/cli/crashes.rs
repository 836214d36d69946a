//! `kill -9` under load.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use strop_node::identity::Identifier;
use strop_node::member::{JoinError, Member};
use strop_node::ticket::Ticket;
use strop_store::on_both_engines;
use strop_store::testing::{Engine, TestDatabase};
use tokio::task::JoinSet;

use crate::process::soon;
use crate::watched::Watched;

on_both_engines!(kills_under_load_lose_no_confirmed_change_and_overspend_no_ticket);

const KILLS: usize = 6;
const USES: usize = 3;

/// What the server has confirmed.
#[derive(Default)]
struct Confirmed {
    /// By id, with the members that each has admitted.
    tickets: BTreeMap<String, Vec<String>>,
    added: BTreeSet<String>,
    removed: BTreeSet<String>,
    count: usize,
}

#[derive(Clone)]
struct Load(Arc<Watched>, Arc<Mutex<Confirmed>>);

impl Load {
    fn confirm(&self, note: impl FnOnce(&mut Confirmed)) {
        let mut confirmed = self.1.lock().unwrap();
        note(&mut confirmed);
        confirmed.count += 1;
    }

    /// Races more nodes for each ticket than it has uses, until the server is gone.
    async fn enroll(self) -> Option<()> {
        loop {
            let order = json!({ "usage_count": USES });
            let issued = self.0.call(Method::POST, "/tickets", order).await.ok()?;
            let id = issued["id"].as_str().unwrap().to_owned();
            let ticket: Ticket = issued["ticket"].as_str().unwrap().parse().unwrap();
            self.confirm(|confirmed| drop(confirmed.tickets.insert(id.clone(), Vec::new())));
            let join = || Member::builder().ticket(ticket.clone()).join();
            let mut racing: JoinSet<_> = std::iter::repeat_with(join).take(USES + 2).collect();
            while let Some(outcome) = racing.join_next().await {
                match outcome.unwrap() {
                    Ok(member) => self.confirm(|confirmed| {
                        let admitted = confirmed.tickets.get_mut(&id).unwrap();
                        admitted.push(member.identifier().to_string());
                    }),
                    Err(JoinError::TicketRefused(_) | JoinError::Unreachable(_)) => {}
                    Err(other) => panic!("{other}"),
                }
            }
        }
    }

    /// Adds members, and removes every other one, until the server is gone.
    async fn manage(self) -> Option<()> {
        loop {
            let member = Identifier::from_bytes(rand::random()).to_string();
            let path = format!("/members/{member}");
            self.0.call(Method::PUT, &path, json!({})).await.ok()?;
            if rand::random() {
                self.confirm(|confirmed| _ = confirmed.added.insert(member));
            } else {
                self.0.call(Method::DELETE, &path, json!({})).await.ok()?;
                self.confirm(|confirmed| _ = confirmed.removed.insert(member));
            }
        }
    }
}

async fn kills_under_load_lose_no_confirmed_change_and_overspend_no_ticket(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let arguments = ["--database-url", database.url()];
    let load = Load(Arc::new(Watched::new()), Arc::default());
    for _ in 0..KILLS {
        let server = load.0.start(&arguments).await;
        let goal = load.1.lock().unwrap().count + rand::random_range(10..40);
        let mut work = JoinSet::new();
        for _ in 0..2 {
            work.spawn(load.clone().enroll());
        }
        work.spawn(load.clone().manage());
        soon(async {
            while load.1.lock().unwrap().count < goal {
                tokio::time::sleep(Duration::from_millis(rand::random_range(1..20))).await;
            }
        })
        .await;
        assert!(!server.stop("KILL").await.success());
        soon(work.join_all()).await;
    }

    let _server = load.0.start(&arguments).await;
    let (tickets, members) = (load.0.list("ticket").await, load.0.list("member").await);
    let confirmed = load.1.lock().unwrap();
    let find = |member: &str| members.iter().find(|stored| stored["identifier"] == member);
    assert!(confirmed.added.iter().all(|member| find(member).is_some()));
    assert!(
        confirmed
            .removed
            .iter()
            .all(|member| find(member).is_none())
    );
    for (id, admitted) in &confirmed.tickets {
        assert!(
            tickets.iter().any(|ticket| ticket["id"] == *id),
            "{id} is lost"
        );
        assert!(
            admitted
                .iter()
                .all(|member| find(member).unwrap()["ticket_id"] == *id)
        );
    }
    for ticket in &tickets {
        let by_it = members
            .iter()
            .filter(|member| member["ticket_id"] == ticket["id"]);
        let count = by_it.count();
        assert!(
            ticket["used"] == count && count <= USES,
            "{count} members by {ticket}"
        );
    }
    assert!(
        confirmed
            .tickets
            .values()
            .any(|admitted| !admitted.is_empty())
    );
}
