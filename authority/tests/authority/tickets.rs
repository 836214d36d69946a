use std::sync::Arc;
use std::time::Duration;

use strop_authority::Caller;
use strop_node::api::Method;
use strop_node::api::Status::Forbidden;
use strop_store::testing::Engine;
use strop_store::{Author, on_both_engines};
use tokio::sync::Barrier;
use tokio::task::JoinSet;

use crate::rig::{Code, ENROLLER, Order, Rig, START, assert_refused, attributes, post};

on_both_engines!(
    a_ticket_makes_a_member_with_its_attributes,
    fifty_at_once_on_three_uses_admit_three,
    two_hundred_redeem_at_once_and_some_hang_up,
    one_identity_racing_itself_takes_one_use,
    after_a_lost_reply_only_the_same_identity_succeeds,
    a_member_spends_no_ticket_and_gains_nothing,
    a_refusal_says_what_became_of_the_ticket,
    enrollers_issue_and_only_admins_make_enrollers,
    extreme_numbers_do_not_overflow,
);

async fn a_ticket_makes_a_member_with_its_attributes(engine: Engine) {
    let rig = Rig::new(engine).await;
    let (enroller, newcomer) = (rig.member(ENROLLER).await, rig.stranger());
    let code = rig
        .issue(&enroller, Order::with(&[("db", "true")]))
        .await
        .unwrap();
    let ticket = rig.tickets().await.remove(0);
    assert_eq!(
        (ticket.usage_count, ticket.expires_at.since(START).as_secs()),
        (1, 600)
    );

    // The ticket outlives its issuer's membership.
    rig.manage(&rig.admin, Method::Delete, &format!("/{}", enroller.id()))
        .await
        .unwrap();
    rig.redeem(&newcomer, code).await.unwrap();
    let member = rig.stored(&newcomer).await.unwrap();
    assert_eq!(member.attributes, attributes(&[("db", "true")]));
    assert_eq!(
        (member.added_by, member.ticket),
        (Author::Identity(enroller.id()), Some(ticket.id))
    );
    assert_eq!(rig.changes.0.lock().last(), Some(&newcomer.id()));
}

async fn fifty_at_once_on_three_uses_admit_three(engine: Engine) {
    let rig = Arc::new(Rig::new(engine).await);
    let code = rig
        .issue(
            &rig.admin,
            Order {
                usage_count: Some(3),
                ..Order::default()
            },
        )
        .await
        .unwrap();
    let start = Arc::new(Barrier::new(50));
    let mut attempts = JoinSet::new();
    for _ in 0..50 {
        let (rig, start) = (rig.clone(), start.clone());
        attempts.spawn(async move {
            let channel = rig.connect(&rig.stranger()).await;
            start.wait().await;
            strop_node::api::call(
                &channel,
                ["enrollment_token_acceptor"],
                post("/").with_body(&code),
            )
            .await
        });
    }
    let refusals: Vec<_> = attempts
        .join_all()
        .await
        .into_iter()
        .filter_map(Result::err)
        .collect();
    assert_eq!(refusals.len(), 47);
    assert!(
        refusals
            .iter()
            .all(|refusal| refusal.to_string().contains("spent")),
        "{refusals:?}"
    );
    assert_eq!(
        (rig.member_count().await, rig.tickets().await[0].used),
        (3, 3)
    );
}

async fn two_hundred_redeem_at_once_and_some_hang_up(engine: Engine) {
    let rig = Arc::new(Rig::new(engine).await);
    let order = Order {
        usage_count: Some(200),
        ..Order::default()
    };
    let code = rig.issue(&rig.admin, order).await.unwrap();
    let (start, mut attempts) = (Arc::new(Barrier::new(200)), JoinSet::new());
    for number in 0..200 {
        let (rig, start, client) = (rig.clone(), start.clone(), rig.stranger());
        let channel = rig.connect(&client).await;
        attempts.spawn(async move {
            start.wait().await;
            let request = post("/").with_body(&code);
            let redeeming = strop_node::api::call(&channel, ["enrollment_token_acceptor"], request);
            if number % 3 != 0 {
                return drop(redeeming.await.unwrap());
            }
            // One poll sends the request.
            let _ = tokio::time::timeout(Duration::ZERO, redeeming).await;
            drop(channel);
            if let Err(failure) = rig.redeem(&client, code).await {
                assert_eq!(failure.message(), "already a member");
            }
        });
    }
    attempts.join_all().await;
    assert_eq!(
        (rig.member_count().await, rig.tickets().await[0].used),
        (200, 200)
    );
}

async fn one_identity_racing_itself_takes_one_use(engine: Engine) {
    let rig = Rig::new(engine).await;
    let code = rig
        .issue(
            &rig.admin,
            Order {
                usage_count: Some(5),
                ..Order::default()
            },
        )
        .await
        .unwrap();
    let client = rig.stranger();
    let redeem = || rig.redeem(&client, code);
    let outcomes: [_; 4] = tokio::join!(redeem(), redeem(), redeem(), redeem()).into();
    let refusals: Vec<_> = outcomes
        .iter()
        .filter_map(|outcome| Some(outcome.as_ref().err()?.message()))
        .collect();
    assert_eq!(refusals, ["already a member"; 3]);
    assert_eq!(rig.tickets().await[0].used, 1);
}

async fn after_a_lost_reply_only_the_same_identity_succeeds(engine: Engine) {
    let rig = Rig::new(engine).await;
    let code = rig.issue(&rig.admin, Order::default()).await.unwrap();
    let client = rig.stranger();

    // The client sends its request and hangs up while the lock keeps the authority from answering.
    let mut lock = rig.store.begin().await.unwrap();
    lock.lock_project(rig.project).await.unwrap();
    let channel = rig.connect(&client).await;
    let call = strop_node::api::call(
        &channel,
        ["enrollment_token_acceptor"],
        post("/").with_body(&code),
    );
    assert!(tokio::time::timeout(Duration::ZERO, call).await.is_err());
    drop(channel);
    drop(lock);
    let enrolled = async {
        while rig.stored(&client).await.is_none() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), enrolled)
        .await
        .unwrap();

    assert_refused(
        rig.redeem(&client, code).await,
        Forbidden,
        "already a member",
    );
    rig.claims(&client).await.unwrap();
    assert_refused(rig.redeem(&rig.stranger(), code).await, Forbidden, "spent");
}

async fn a_member_spends_no_ticket_and_gains_nothing(engine: Engine) {
    let rig = Rig::new(engine).await;
    let member = rig.member(&[("team", "blue")]).await;
    let code = rig.issue(&rig.admin, Order::with(ENROLLER)).await.unwrap();
    for code in [code, Code([0; 32])] {
        assert_refused(
            rig.redeem(&member, code).await,
            Forbidden,
            "already a member",
        );
    }
    assert_eq!(
        rig.stored(&member).await.unwrap().attributes,
        attributes(&[("team", "blue")])
    );
    assert_eq!(rig.tickets().await[0].used, 0);
}

async fn a_refusal_says_what_became_of_the_ticket(engine: Engine) {
    let rig = Rig::new(engine).await;
    let brief = rig
        .issue(
            &rig.admin,
            Order {
                lifetime: Some(10),
                usage_count: Some(2),
                ..Order::default()
            },
        )
        .await
        .unwrap();
    let revoked = rig.issue(&rig.admin, Order::default()).await.unwrap();
    rig.authority
        .revoke_ticket(&Caller::Identity(rig.admin.id()), rig.tickets().await[0].id)
        .await
        .unwrap();

    rig.clock.advance(Duration::from_secs(9));
    rig.redeem(&rig.stranger(), brief).await.unwrap();
    rig.clock.advance(Duration::from_secs(1));
    for (code, word) in [
        (brief, "expired"),
        (revoked, "revoked"),
        (Code([7; 32]), "unknown"),
    ] {
        assert_refused(rig.redeem(&rig.stranger(), code).await, Forbidden, word);
    }
    assert_eq!(rig.member_count().await, 1);
}

async fn enrollers_issue_and_only_admins_make_enrollers(engine: Engine) {
    let rig = Rig::new(engine).await;
    for outsider in [
        rig.stranger(),
        rig.member(&[]).await,
        rig.member(&[("ockam-role", "Enroller")]).await,
    ] {
        assert_refused(
            rig.issue(&outsider, Order::default()).await,
            Forbidden,
            "only an enroller",
        );
    }
    let enroller = rig.member(ENROLLER).await;
    assert_refused(
        rig.issue(&enroller, Order::with(ENROLLER)).await,
        Forbidden,
        "only an admin",
    );
    assert_eq!(rig.tickets().await, []);

    rig.issue(&enroller, Order::with(&[("ockam-relay", "*")]))
        .await
        .unwrap();
    rig.issue(&rig.admin, Order::with(ENROLLER)).await.unwrap();
    let revoked = rig
        .authority
        .revoke_ticket(&Caller::Identity(enroller.id()), rig.tickets().await[0].id)
        .await;
    assert!(revoked.unwrap_err().to_string().contains("only an admin"));
}

async fn extreme_numbers_do_not_overflow(engine: Engine) {
    let rig = Rig::new(engine).await;
    let endless = Order {
        lifetime: Some(u64::MAX),
        usage_count: Some(u64::MAX),
        ..Order::default()
    };
    let endless = rig.issue(&rig.admin, endless).await.unwrap();
    let zero = rig
        .issue(
            &rig.admin,
            Order {
                usage_count: Some(0),
                ..Order::default()
            },
        )
        .await
        .unwrap();
    for code in [endless, endless, zero] {
        rig.redeem(&rig.stranger(), code).await.unwrap();
    }
    assert_refused(rig.redeem(&rig.stranger(), zero).await, Forbidden, "spent");
}
