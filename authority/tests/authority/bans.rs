use std::time::Duration;

use strop_authority::{Caller, Error, MemberChange};
use strop_store::testing::Engine;
use strop_store::{Attempt, Cause, on_both_engines};

use crate::rig::{ENROLLER, Rig};

on_both_engines!(
    an_enroller_can_neither_ban_nor_get_round_a_ban,
    the_stock_way_to_replace_a_member_keeps_its_name_and_expiry
);

async fn an_enroller_can_neither_ban_nor_get_round_a_ban(engine: Engine) {
    let rig = Rig::new(engine).await;
    let (enroller, banned) = (rig.member(ENROLLER).await, rig.member(&[]).await.id());
    let (admin, caller) = (
        Caller::Identity(rig.admin.id()),
        Caller::Identity(enroller.id()),
    );
    assert!(matches!(
        rig.authority.ban(&caller, banned, None).await,
        Err(Error::Forbidden { .. })
    ));
    rig.authority.ban(&admin, banned, None).await.unwrap();
    assert!(matches!(
        rig.authority.lift_ban(&caller, banned).await,
        Err(Error::Forbidden { .. })
    ));

    rig.add(&enroller, banned, &[]).await.unwrap_err();
    assert_eq!(rig.member_count().await, 1);
    rig.store.flush_notes().await;
    let [refusal] = rig
        .authority
        .refusals(&admin)
        .await
        .unwrap()
        .try_into()
        .unwrap();
    assert_eq!(
        (refusal.identifier, refusal.attempt, refusal.cause),
        (enroller.id(), Attempt::ManageMembers, Cause::BadRequest)
    );
}

async fn the_stock_way_to_replace_a_member_keeps_its_name_and_expiry(engine: Engine) {
    let rig = Rig::new(engine).await;
    let (admin, member) = (Caller::Identity(rig.admin.id()), rig.stranger().id());
    let content = MemberChange {
        name: Some(Some("visitor".parse().unwrap())),
        lifetime: Some(Some(Duration::from_secs(600))),
        ..MemberChange::default()
    };
    let before = rig
        .authority
        .put_member(&admin, member, content)
        .await
        .unwrap();
    rig.add(&rig.admin, member, &[("a", "b")]).await.unwrap();
    let after = rig.authority.member(&admin, &member).await.unwrap();
    assert_eq!(
        (after.name, after.expires_at, after.attributes.len()),
        (before.name, before.expires_at, 1)
    );
}
