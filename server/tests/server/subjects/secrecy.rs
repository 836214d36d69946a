//! Who learns what.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use serde_json::json;
use strop_node::channel::ChannelOptions;
use strop_node::member::Member;
use strop_node::relay;
use strop_node::routing::Port;
use strop_store::testing::Engine;
use strop_subjects::{Allow, Audience, Outgoing, Sender, Subject};

use super::proxies::Tap;
use super::{INTENTS, handle, listening, member, next, subject, until_peers};
use crate::app::{TestApp, soon};
use crate::governed::{set_policy, until};

const BRIEF: Duration = Duration::from_millis(300);

/// Sends brief messages until one fails with these words.
async fn until_failing(sender: &Sender, words: &str) {
    until(async || {
        let outcome = sender.send("never").await;
        outcome
            .unwrap_err()
            .to_string()
            .contains(words)
            .then_some(())
    })
    .await;
}

fn allowing(name: &str, policy: &str) -> Subject {
    Subject::new(name, Allow::policy(policy.parse().unwrap()))
}

#[tokio::test]
async fn the_relay_sees_no_content_and_no_name() {
    let app = TestApp::new(Engine::Sqlite).await;
    let taps = [Tap::start(&app, "a").await, Tap::start(&app, "b").await];
    let secret = b"hidden: the shared secret";
    for audience in [Audience::Public, Audience::Private(secret.into())] {
        let subject = subject("hidden: name").audience(audience);
        let subject = subject.attribute("shown", "an attribute of the intent");
        let mut receiver =
            listening(&subject.clone().group("hidden: group"), &taps[1].member).await;
        let sender = subject.sender(&taps[0].member).unwrap();
        let message = Outgoing::new("hidden: body".repeat(1000)).with_id("hidden: id");
        let request = sender.request(message.with_attribute("hidden: key", "hidden: value"));
        next(&mut receiver).await.reply("hidden: reply").unwrap();
        assert_eq!(soon(request).await.unwrap().text(), Some("hidden: reply"));
        assert!(
            !json!(app.items(INTENTS).await)
                .to_string()
                .contains("hidden")
        );
    }
    for tap in &taps {
        assert!(tap.has_seen("an attribute of the intent") && tap.largest() > 12_000);
        assert!(!tap.has_seen("hidden"));
    }
}

#[tokio::test]
async fn a_refused_receiver_gets_nothing() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (spy, bank) = (Tap::start(&app, "spy").await, member(&app, "bank").await);
    let mut spying = listening(&subject("payments").group("books"), &spy.member).await;
    let payments = allowing("payments", "books").sender(&bank).unwrap();
    let delivery = payments.send("x".repeat(20_000));
    let brief = allowing("payments", "books")
        .lifetime(BRIEF)
        .sender(&bank)
        .unwrap();
    until_failing(&brief, "this node does not admit it").await;
    drop(brief);

    let books = member(&app, "books").await;
    let mut receiver = listening(&subject("payments").group("books"), &books).await;
    assert_eq!(handle(&mut receiver).await.len(), 20_000);
    assert_eq!(soon(delivery).await, Ok(()));
    assert!(spy.largest() < 2000 && spying.senders().current().is_empty());
    assert!(spying.recv().now_or_never().is_none());
}

#[tokio::test]
async fn a_refused_sender_is_told_only_that() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (intruder, books) = (member(&app, "intruder").await, member(&app, "books").await);
    let mut receiver = listening(&allowing("payments", "bank"), &books).await;
    let sender = subject("payments")
        .lifetime(BRIEF)
        .sender(&intruder)
        .unwrap();
    let told = format!(
        "no channel to {}: it does not admit this member",
        books.identifier()
    );
    until_failing(&sender, &told).await;
    assert!(sender.receivers().current().is_empty());
    assert!(receiver.recv().now_or_never().is_none());
}

/// What the only receiver says to a well-formed greeting from one who has just its relay's name.
async fn greet_without_the_secret(app: &TestApp, caller: &Member) -> String {
    let intent = app.items(INTENTS).await.remove(0);
    let route = [
        relay::address(intent["relay"].as_str().unwrap()),
        "api".into(),
    ];
    let project = caller.connect_to_project().await.unwrap();
    let opening = caller
        .node()
        .open_channel(&project, route, ChannelOptions::default());
    let channel = opening.await.unwrap();
    let mut greeting = minicbor::Encoder::new(Vec::new());
    let fields = greeting.array(4).unwrap().bytes(&[0; 32]).unwrap();
    fields.u8(1).unwrap().u8(1).unwrap().map(0).unwrap();
    let mut port = Port::open(&channel);
    port.send(["strop_subject"], greeting.into_writer())
        .await
        .unwrap();
    soon(port.receive()).await.unwrap_err().to_string()
}

#[tokio::test]
async fn a_private_subject_takes_its_secret_and_a_protected_one_its_identity() {
    let app = TestApp::new(Engine::Sqlite).await;
    let [ann, bob, eve] = [
        member(&app, "a").await,
        member(&app, "b").await,
        member(&app, "e").await,
    ];
    let within = |audience| subject("chat").audience(audience);
    let private = |byte| within(Audience::Private(vec![byte; 16]));
    let protected = |member: &Member| within(Audience::Protected(member.identifier()));

    let mut receivers = vec![listening(&private(1), &bob).await];
    assert_eq!(
        greet_without_the_secret(&app, &eve).await,
        "it does not admit this member"
    );
    for (subject, member) in [
        (private(2), &bob),
        (subject("chat"), &bob),
        (protected(&ann), &bob),
        (protected(&eve), &eve),
    ] {
        receivers.push(listening(&subject, member).await);
    }
    let sending = [
        private(1),
        private(2),
        subject("chat"),
        protected(&bob),
        protected(&eve),
    ];
    for (index, (subject, receiver)) in sending.iter().zip(&mut receivers).enumerate() {
        let delivery = subject.sender(&ann).unwrap().send(index.to_string());
        assert_eq!(handle(receiver).await, index.to_string());
        assert_eq!(soon(delivery).await, Ok(()));
    }
    let uninvited = protected(&bob).lifetime(BRIEF).sender(&eve).unwrap();
    until_failing(&uninvited, "it does not admit this member").await;
    assert!(
        receivers
            .iter_mut()
            .all(|receiver| receiver.recv().now_or_never().is_none())
    );
}

#[tokio::test]
async fn a_callback_is_asked_again_about_a_new_credential() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (source, sink) = (member(&app, "source").await, member(&app, "sink").await);
    let (is_welcome, expected) = (Arc::new(AtomicBool::new(true)), source.identifier());
    let allow = Allow::callback({
        let is_welcome = is_welcome.clone();
        move |peer, credential| {
            *peer == expected && credential["source"] == "true" && is_welcome.load(Ordering::SeqCst)
        }
    });
    let mut receiver = listening(&Subject::new("news", allow), &sink).await;
    tokio::spawn(async move {
        while let Some(message) = receiver.recv().await {
            message.ack();
        }
    });
    let sender = subject("news").lifetime(BRIEF).sender(&source).unwrap();
    until(async || sender.send("welcome").await.ok()).await;

    is_welcome.store(false, Ordering::SeqCst);
    app.site.config.clock.advance(Duration::from_secs(31 * 60));
    until(async || {
        let _ = sender.send("until the renewal").await;
        sender.receivers().current().is_empty().then_some(())
    })
    .await;
}

#[tokio::test]
async fn the_projects_relay_policies_apply_and_a_subjects_relay_cannot_be_taken() {
    let app = TestApp::new(Engine::Sqlite).await;
    let _receiver = listening(&subject("news"), &member(&app, "sink").await).await;
    let name = app.items(INTENTS).await[0]["relay"].clone();
    let any_relay = app.member().await;
    let link = any_relay.connect_to_project().await.unwrap();
    let refusal = relay::register(&link, name.as_str().unwrap())
        .await
        .unwrap_err();
    assert!(refusal.to_string().contains("reserved"), "{refusal}");
    relay::register(&link, "subjects-archive").await.unwrap();

    set_policy(&app, "subjects-*", "source").await;
    let sender = subject("news").lifetime(BRIEF).sender(&any_relay).unwrap();
    until_failing(&sender, "the project's policy").await;
    let allowed = subject("news")
        .sender(&member(&app, "source").await)
        .unwrap();
    until_peers(allowed.receivers(), 1).await;
}
