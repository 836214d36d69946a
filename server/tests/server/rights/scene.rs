//! Two tenants, and the records and callers that the rows name. Each is made at its first use.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::{Value, json};
use strop_node::routing::OwnedLink;
use strop_node::ticket::{ProjectAccess, Ticket};

use super::callers::Caller;
use super::{Door, doors, table};
use crate::app::{Reply, START};
use crate::browser::link_token;
use crate::controller::person::{World, text};

pub(super) struct Scene<'a> {
    pub(super) world: &'a World,
    pub(super) callers: HashMap<String, Caller>,
    pub(super) links: HashMap<String, OwnedLink>,
    kept: HashMap<String, String>,
    records: HashMap<String, String>,
}

impl<'a> Scene<'a> {
    pub(super) fn new(world: &'a World) -> Self {
        Self {
            world,
            callers: HashMap::new(),
            links: HashMap::new(),
            kept: HashMap::new(),
            records: HashMap::new(),
        }
    }

    /// For after a request that may have deleted or used up any of them.
    pub(super) fn forget_records(&mut self) {
        self.records.clear();
    }

    pub(super) fn is_named_in(&self, answer: &str) -> bool {
        let ids = ["space", "project"].into_iter();
        ids.filter_map(|name| self.kept.get(name))
            .any(|id| answer.contains(id))
    }

    /// Puts its value in the place of each `{name}`.
    pub(super) async fn fill(&mut self, template: &str) -> String {
        let mut pieces = template.split('{');
        let mut filled = pieces.next().unwrap().to_owned();
        for piece in pieces {
            match piece.split_once('}') {
                Some((name, rest)) if name.starts_with(|c: char| c.is_ascii_lowercase()) => {
                    filled += &self.value(name).await;
                    filled += rest;
                }
                _ => filled += &format!("{{{piece}"),
            }
        }
        filled
    }

    pub(super) async fn value(&mut self, name: &str) -> String {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        match name {
            "new" => return format!("n{number}"),
            "new_identifier" => return format!("I{number:064x}"),
            _ => {}
        }
        if let Some(value) = self.kept.get(name).or(self.records.get(name)) {
            return value.clone();
        }
        let (value, is_kept) = Box::pin(self.make(name)).await;
        match is_kept {
            true => self.kept.insert(name.to_owned(), value.clone()),
            false => self.records.insert(name.to_owned(), value.clone()),
        };
        value
    }

    /// The routes of the project that the ticket of this name is for.
    pub(super) async fn access(&mut self, ticket: &str) -> ProjectAccess {
        let ticket: Ticket = self.value(ticket).await.parse().unwrap();
        ticket.project().clone()
    }

    /// Makes a request as the server's first owner, which must succeed.
    pub(super) async fn arrange(&mut self, mut line: &str) -> Value {
        let (method, path) = (table::word(&mut line), table::word(&mut line));
        let (path, body) = (self.fill(path).await, self.fill(line).await);
        let app = &self.world.app;
        let request = doors::request(app, method, &path).bearer_auth(&app.token);
        let reply = Reply::to(request.body(body)).await;
        assert!(reply.status < 300, "{method} {path}: {}", reply.body);
        reply.body
    }

    async fn make(&mut self, name: &str) -> (String, bool) {
        for mut line in table::lines(include_str!("tables/values.txt")) {
            let is_kept = table::word(&mut line) == "keep";
            if table::word(&mut line) == name {
                let field = table::word(&mut line);
                let answer = self.arrange(line).await;
                let value = answer.get(field).unwrap_or_else(|| panic!("{answer}"));
                return (text(value), is_kept);
            }
        }
        if let Some(caller) = name.strip_prefix("email:") {
            return (self.caller(caller).await.email, true);
        }
        (self.make_by_hand(name).await, name == "person")
    }

    /// The values that no single request gives.
    async fn make_by_hand(&mut self, name: &str) -> String {
        let world = self.world;
        match name {
            "link_token" => link_token(&self.value("link").await).to_owned(),
            "ticket_code" => {
                let ticket: Ticket = self.value("fresh_ticket").await.parse().unwrap();
                let bytes = ticket.code().as_bytes().map(|byte| format!("{byte:02x}"));
                format!("I{}", bytes.concat())
            }
            "access_token" => {
                world
                    .signed_in(&self.value("email").await)
                    .await
                    .access_token
            }
            "device" => {
                let person = world.signed_in(&self.value("email").await).await;
                let device = person.node.identifier();
                let mut transaction = world.store.begin().await.unwrap();
                let bound = transaction.bind_device(&device, person.id, START);
                bound.await.unwrap();
                transaction.commit().await.unwrap();
                device.to_string()
            }
            "person" => {
                let email = self.fill("{new}@example.com").await;
                world.app.person(&email).await;
                email
            }
            "relay" => {
                let relay = self.value("new").await;
                let link = Door::Node.connect(self, "project-admin").await;
                strop_node::relay::register(&link, &relay).await.unwrap();
                self.links.insert(relay.clone(), link);
                relay
            }
            "device_code" => {
                let asked = json!({"client_id": "ockam-cli"});
                let request = doors::request(&world.app, "POST", "~/oauth/device/code");
                let answer = Reply::to(request.form(&asked)).await.expect(200);
                let approval = format!(
                    "POST /authorizations/{}/approve",
                    text(&answer["user_code"])
                );
                self.arrange(&approval).await;
                text(&answer["device_code"])
            }
            _ => panic!("tables/values.txt has no {name}"),
        }
    }
}
