//! The library's `Member` against a real server.

use std::time::Duration;

use serde_json::json;
use strop_node::Clock;
use strop_node::member::{JoinError, Member, Status};
use strop_node::routing::Port;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, START, TestApp, soon};

on_both_engines!(
    credentials_are_renewed_on_open_channels,
    a_state_folder_keeps_one_member,
    tickets_and_clocks_are_refused_in_plain_words
);

const MINUTE: Duration = Duration::from_secs(60);

async fn credentials_are_renewed_on_open_channels(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (owner, visitor) = (app.member().await, app.member().await);
    let relay = owner.relay("db");
    let registration = soon(relay.status().connected()).await.unwrap();
    let channel = visitor.connect_via("db").await.unwrap();
    let clock = &app.site.config.clock;

    for _ in 0..2 {
        clock.advance(MINUTE * 40);
        let mut port = Port::open(&channel);
        // The owner answers with how long the visitor's credential lasts, as it sees it.
        owner
            .services()
            .publish("until", |incoming: strop_node::routing::Incoming| {
                incoming.reply(
                    &incoming
                        .link
                        .peer()
                        .unwrap()
                        .claims()
                        .unwrap()
                        .valid
                        .until
                        .as_unix()
                        .to_be_bytes()[..],
                )
            });
        let renewed = clock.now() + MINUTE * 60;
        soon(async {
            loop {
                port.send(["until"], "").await.unwrap();
                let visitors =
                    *port.receive().await.unwrap().payload == renewed.as_unix().to_be_bytes();
                if visitors && channel.peer().unwrap().claims().unwrap().valid.until == renewed {
                    break;
                }
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        })
        .await;
    }
    assert_eq!(
        relay.status().current(),
        Status::Connected(registration),
        "it never had to reconnect"
    );
}

async fn a_state_folder_keeps_one_member(engine: Engine) {
    let (app, other_app) = (TestApp::new(engine).await, TestApp::new(engine).await);
    let folder = tempfile::tempdir().unwrap();
    let builder = || {
        Member::builder()
            .state_dir(folder.path())
            .clock(Clock::manual(START))
    };
    let join = async |builder: strop_node::member::MemberBuilder| loop {
        // A dropped member's background task lets go of the folder a moment later.
        match builder.clone().join().await {
            Err(JoinError::StateInUse(_)) => tokio::task::yield_now().await,
            outcome => return outcome,
        }
    };
    assert_eq!(builder().join().await.unwrap_err(), JoinError::NeedsTicket);
    let ticket = app.ticket(json!({"attributes": {"team": "blue"}})).await;
    let member = builder().ticket(ticket.clone()).join().await.unwrap();
    let identifier = member.identifier();
    assert!(member.redeemed_ticket());
    assert_eq!(
        builder().join().await.unwrap_err(),
        JoinError::StateInUse(folder.path().into())
    );
    drop(member);

    for builder in [builder().ticket(ticket), builder()] {
        let member = soon(join(builder)).await.unwrap();
        assert_eq!(
            (
                member.identifier(),
                member.redeemed_ticket(),
                &*member.attributes()["team"]
            ),
            (identifier, false, "blue")
        );
    }
    let foreign = soon(join(builder().ticket(other_app.ticket(json!({})).await))).await;
    assert!(
        matches!(foreign, Err(JoinError::OtherProject { .. })),
        "{foreign:?}"
    );

    app.delete(&format!("{MEMBERS}/{identifier}"))
        .await
        .expect(204);
    assert!(matches!(
        builder().join().await,
        Err(JoinError::NotAMember(_))
    ));
    assert_eq!(
        builder()
            .ticket(app.ticket(json!({})).await)
            .join()
            .await
            .unwrap()
            .identifier(),
        identifier
    );

    std::fs::write(folder.path().join("node.json"), r#"{"format": 2}"#).unwrap();
    assert!(
        soon(join(builder()))
            .await
            .unwrap_err()
            .to_string()
            .contains("from a newer Strop")
    );
}

async fn tickets_and_clocks_are_refused_in_plain_words(engine: Engine) {
    let app = TestApp::new(engine).await;
    let ticket = app.ticket(json!({"usage_count": 10})).await;
    let refusal = async |now| {
        Member::builder()
            .ticket(ticket.clone())
            .clock(Clock::manual(now))
            .wait_for_server()
            .join()
            .await
            .unwrap_err()
            .to_string()
    };
    let day = MINUTE * 60 * 24;
    for (now, words) in [
        (START - MINUTE * 15, "15 minutes behind"),
        (START + MINUTE * 90, "ahead"),
        (START - day * 400, "behind"),
        (START + day * 3, "ahead"),
        (START + day * 400, "ahead"),
    ] {
        let said = soon(refusal(now)).await;
        assert!(
            said.contains("clocks are apart") && said.contains(words),
            "{said}"
        );
    }
    app.site.config.clock.advance(MINUTE * 10);
    assert_eq!(
        refusal(START).await,
        "cannot enroll: the ticket has expired; ask for a new one"
    );
}
