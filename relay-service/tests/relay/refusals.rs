use std::time::Duration;

use strop_node::relay;
use strop_node::routing::ReasonKind;
use strop_store::testing::{Engine, TestDatabase};
use strop_store::{Attempt, Cause, Refusal, on_both_engines};

use crate::rig::{Rig, reach};

on_both_engines!(
    repeats_share_an_entry_until_it_is_a_week_old,
    nobody_pushes_a_members_entry_out
);

async fn repeats_share_an_entry_until_it_is_a_week_old(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let rig = Rig::new(&database.open().await).await;
    let (link, start) = (rig.connect(&rig.member(&[]).await).await, rig.clock.now());
    for _ in 0..2 {
        for _ in 0..3 {
            relay::register(&link, "db").await.unwrap_err();
        }
        rig.store.flush_notes().await;
        rig.clock.advance(Duration::from_secs(60));
    }
    reach(&link, [format!("forward_to_a\0\n{}", "e".repeat(420))])
        .await
        .unwrap_err();

    let [missing, repeated] = stored(&rig).await.try_into().unwrap();
    assert_eq!(
        (
            repeated.attempt,
            repeated.cause,
            repeated.count,
            repeated.is_known
        ),
        (Attempt::RegisterRelay, Cause::RelayNotGranted, 6, true)
    );
    assert_eq!(
        (repeated.first_at, repeated.last_at),
        (start, start + Duration::from_secs(60))
    );
    assert_eq!(
        (missing.cause, missing.relay),
        (Cause::NoSuchRelay, Some(format!("a  {}", "e".repeat(397))))
    );

    rig.clock.advance(Duration::from_secs(7 * 24 * 3600));
    assert_eq!(stored(&rig).await, []);
}

async fn nobody_pushes_a_members_entry_out(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let rig = Rig::new(&database.open().await).await;
    let (quiet, noisy) = (rig.member(&[]).await, rig.member(&[]).await);
    relay::register(&*rig.connect(&quiet).await, "db")
        .await
        .unwrap_err();
    rig.clock.advance(Duration::from_secs(1));

    let mut links = vec![(rig.connect(&noisy).await, ReasonKind::NotFound)];
    for _ in 0..8 {
        links.push((rig.connect(&rig.stranger()).await, ReasonKind::Credential));
    }
    for name in 0..80 {
        for (link, kind) in &links {
            assert_eq!(
                reach(link, [format!("forward_to_{name}")]).await,
                Err(*kind)
            );
        }
        if name % 2 == 0 {
            rig.store.flush_notes().await;
        }
    }
    let refusals = stored(&rig).await;
    let of = |member: &strop_node::Node| {
        refusals
            .iter()
            .filter(|refusal| refusal.identifier == member.identifier())
            .count()
    };
    assert_eq!(
        (of(&quiet), of(&noisy), refusals.len()),
        (1, 20, 1 + 20 + 100)
    );
}

async fn stored(rig: &Rig) -> Vec<Refusal> {
    rig.store.flush_notes().await;
    rig.store
        .reader()
        .refusals(rig.project, rig.clock.now())
        .await
        .unwrap()
}
