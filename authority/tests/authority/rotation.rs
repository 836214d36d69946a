use strop_node::Node;
use strop_node::api::Status::Forbidden;
use strop_node::identity::KeyType;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::rig::{Client, ENROLLER, Order, Rig, START, assert_refused};

on_both_engines!(
    a_retired_key_is_refused_after_a_restart,
    a_strangers_history_is_stored_only_once_it_enrolls
);

fn rotated(rig: &Rig, client: &Client) -> Client {
    Client(Node::new(
        client.0.identity().rotate(KeyType::Ed25519, START).unwrap(),
        rig.clock.clone(),
    ))
}

async fn a_retired_key_is_refused_after_a_restart(engine: Engine) {
    let mut rig = Rig::new(engine).await;
    let old = rig.member(ENROLLER).await;
    let (new, rival) = (rotated(&rig, &old), rotated(&rig, &old));
    rig.claims(&new).await.unwrap();

    for refused in [&old, &rival] {
        rig.restart().await;
        assert_refused(rig.claims(refused).await, Forbidden, "rotated its key");
        assert_refused(
            rig.issue(refused, Order::default()).await,
            Forbidden,
            "rotated its key",
        );
    }
    rig.restart().await;
    rig.claims(&rotated(&rig, &new)).await.unwrap();
    rig.restart().await;
    assert_refused(rig.claims(&new).await, Forbidden, "rotated its key");
}

async fn a_strangers_history_is_stored_only_once_it_enrolls(engine: Engine) {
    let rig = Rig::new(engine).await;
    let client = rotated(&rig, &rig.stranger());
    assert_refused(rig.claims(&client).await, Forbidden, "not a member");
    assert_eq!(
        rig.store.reader().history(&client.id()).await.unwrap(),
        None
    );

    rig.redeem(
        &client,
        rig.issue(&rig.admin, Order::default()).await.unwrap(),
    )
    .await
    .unwrap();
    let stored = rig.store.reader().history(&client.id()).await.unwrap();
    assert_eq!(stored.as_ref(), Some(client.0.identity().history()));
}
