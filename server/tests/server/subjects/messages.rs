use std::time::{Duration, SystemTime};

use strop_store::on_both_engines;
use strop_store::testing::Engine;
use strop_subjects::{Ack, MAX_BODY_BYTES, Outgoing, SendError, Value};

use super::{handle, listening, member, next, subject, until_peers};
use crate::app::{TestApp, soon};

#[expect(
    dead_code,
    reason = "its main only joins with the tickets in its arguments"
)]
#[path = "../../../../subjects/examples/thermometer.rs"]
mod thermometer;
#[expect(dead_code, reason = "as above")]
#[path = "../../../../subjects/examples/workers.rs"]
mod workers;

on_both_engines!(a_message_arrives_whole_with_its_sender, the_examples_run);

async fn a_message_arrives_whole_with_its_sender(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (shop, packer) = (member(&app, "shop").await, member(&app, "packer").await);
    let sender = subject("orders")
        .attribute("till", "3")
        .sender(&shop)
        .unwrap();
    let before = SystemTime::now() - Duration::from_millis(1);
    let body: Vec<u8> = (0..251).collect::<Vec<u8>>().repeat(MAX_BODY_BYTES / 250);
    let order = Outgoing::new(&body[..MAX_BODY_BYTES]).with_id("order-7");
    let delivery = sender.send(order.with_attribute("count", 2));
    let refusal = sender.send(&body[..=MAX_BODY_BYTES]).await.unwrap_err();
    assert_eq!(refusal.to_string(), "the message is larger than 8 MiB");

    let mut receiver = listening(&subject("orders"), &packer).await;
    let message = next(&mut receiver).await;
    assert!(message.body() == &body[..MAX_BODY_BYTES]);
    assert_eq!(
        (message.id(), message.is_request()),
        ("order-7".into(), false)
    );
    assert_eq!(message.attributes()["count"], Value::Integer(2));
    assert!((before..=SystemTime::now()).contains(&message.sent_at()));
    let from = message.sender();
    assert_eq!(from.identifier, shop.identifier());
    assert_eq!(
        [&from.credential["shop"], &from.attributes["till"]],
        ["true", "3"]
    );
    message.ack();
    assert_eq!(soon(delivery).await, Ok(()));
}

async fn the_examples_run(engine: Engine) {
    let app = TestApp::new(engine).await;
    let pair = [member(&app, "sensor").await, member(&app, "display").await];
    let reply = soon(thermometer::run(&pair[0], &pair[1])).await.unwrap();
    assert_eq!(reply, "showing kitchen and cellar");

    let boss = member(&app, "boss").await;
    let results = soon(workers::run(&boss, &pair)).await.unwrap();
    assert_eq!(results.len(), 2);
    let mut squares: Vec<_> = results.into_values().flatten().collect();
    squares.sort_unstable();
    assert_eq!(squares, Vec::from_iter((1..=20).map(|n| n * n)));
}

#[tokio::test]
async fn a_handler_rejects_drops_or_replies() {
    let app = TestApp::new(Engine::Sqlite).await;
    let both = member(&app, "any").await;
    let mut receiver = listening(&subject("jobs"), &both).await;
    let sender = subject("jobs").sender(&both).unwrap();

    let delivery = sender.send("bad");
    let dropped = next(&mut receiver).await.id();
    let again = next(&mut receiver).await;
    assert_eq!(again.id(), dropped);
    again.reject("no such job");
    let error = soon(delivery).await.unwrap_err().to_string();
    assert_eq!(
        error,
        format!("{} rejected it: no such job", both.identifier())
    );

    let [answered, unanswered, oversized] = ["a", "b", "c"].map(|text| sender.request(text));
    next(&mut receiver).await.reply("done").unwrap();
    next(&mut receiver).await.ack();
    let too_much = vec![0; MAX_BODY_BYTES + 1];
    next(&mut receiver).await.reply(too_much).unwrap_err();
    assert_eq!(soon(answered).await.unwrap().text(), Some("done"));
    assert_eq!(soon(unanswered).await.unwrap_err(), SendError::NoReply);
    let error = soon(oversized).await.unwrap_err().to_string();
    assert!(error.contains("its reply cannot be sent"), "{error}");
}

#[tokio::test]
async fn every_receiver_gets_a_stream_in_order_whatever_the_acknowledgement() {
    let app = TestApp::new(Engine::Sqlite).await;
    let source = member(&app, "source").await;
    let mut receivers = Vec::new();
    for name in ["first", "second"] {
        receivers
            .push(listening(&subject("stream").in_flight(100), &member(&app, name).await).await);
    }
    for ack in [Ack::None, Ack::Node, Ack::Handler] {
        let sender = subject("stream").ack(ack).sender(&source).unwrap();
        until_peers(sender.receivers(), 2).await;
        let deliveries: Vec<_> = (0..1000).map(|n| sender.send(n.to_string())).collect();
        drop(sender);
        for receiver in &mut receivers {
            for number in 0..1000 {
                assert_eq!(handle(receiver).await, number.to_string());
            }
        }
        for delivery in deliveries {
            assert_eq!(soon(delivery).await, Ok(()));
        }
    }
}

#[tokio::test]
async fn a_receiver_that_closes_hands_over_what_it_has_not_taken() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (source, sink) = (member(&app, "source").await, member(&app, "sink").await);
    let first = listening(&subject("jobs"), &sink).await;
    let sender = subject("jobs").ack(Ack::Node).sender(&source).unwrap();
    let request = sender.request("goes back");
    assert_eq!(soon(sender.send("has arrived")).await, Ok(()));

    let rest = soon(first.close()).await;
    assert_eq!(
        Vec::from_iter(rest.iter().map(|m| m.text())),
        [Some("has arrived")]
    );
    let mut second = listening(&subject("jobs"), &source).await;
    assert_eq!(handle(&mut second).await, "goes back");
    assert_eq!(soon(request).await.unwrap_err(), SendError::NoReply);
}

#[tokio::test]
async fn messages_pass_after_both_ends_have_new_keys() {
    let app = TestApp::new(Engine::Sqlite).await;
    let (source, sink) = (member(&app, "source").await, member(&app, "sink").await);
    let mut receiver = listening(&subject("news"), &sink).await;
    let sender = subject("news").sender(&source).unwrap();
    until_peers(sender.receivers(), 1).await;
    for rotating in [&source, &sink] {
        soon(rotating.rotate_key()).await.unwrap();
        let delivery = sender.send("still here");
        assert_eq!(handle(&mut receiver).await, "still here");
        assert_eq!(soon(delivery).await, Ok(()));
    }
}
