//! Subjects, from the library's API through real servers.

mod faults;
mod intents;
mod messages;
mod proxies;
mod secrecy;

use std::time::Duration;

use serde_json::json;
use strop_node::member::Member;
use strop_subjects::{Allow, Message, Peers, Receiver, Subject};

use crate::app::{TestApp, soon};

const INTENTS: &str = "/projects/default/intents";

fn subject(name: &str) -> Subject {
    Subject::new(name, Allow::members()).lifetime(Duration::from_secs(120))
}

/// A member with this attribute, and no right to any relay.
async fn member(app: &TestApp, attribute: &str) -> Member {
    let ticket = app.ticket(json!({"attributes": {attribute: "true"}})).await;
    app.join(ticket).await.unwrap()
}

async fn listening(subject: &Subject, member: &Member) -> Receiver {
    let receiver = subject.receiver(member).unwrap();
    soon(receiver.status().connected()).await.unwrap();
    receiver
}

async fn next(receiver: &mut Receiver) -> Message {
    soon(receiver.recv()).await.unwrap()
}

/// Acknowledges the next message, and gives its text.
async fn handle(receiver: &mut Receiver) -> String {
    let message = next(receiver).await;
    let text = message.text().unwrap().to_owned();
    message.ack();
    text
}

async fn until_peers(mut peers: Peers, count: usize) {
    soon(peers.wait_for(|peers| peers.len() == count))
        .await
        .unwrap();
}
