use std::time::Duration;

use minicbor::bytes::ByteVec;
use strop_node::api::Method;
use strop_node::api::Status::Forbidden;
use strop_node::identity::{Attestation, CredentialIssuer, Signature};
use strop_store::testing::Engine;
use strop_store::{CredentialLifetime, ProjectSettings, on_both_engines};

use crate::rig::{ENROLLER, Order, Rig, START, assert_refused, attributes};

on_both_engines!(
    members_and_admins_get_credentials_and_nobody_else,
    a_credential_ends_with_the_membership,
    credentials_keep_their_full_lifetime_for_twelve_years,
);

async fn members_and_admins_get_credentials_and_nobody_else(engine: Engine) {
    let rig = Rig::new(engine).await;
    let project = rig.project.to_string();
    let member = rig.member(&[("db", "true")]).await;
    rig.clock.advance(Duration::from_secs(77));
    let claims = rig.claims(&member).await.unwrap();
    assert_eq!(
        *claims.attributes,
        attributes(&[("db", "true"), ("trust_context_id", &project)])
    );
    assert_eq!((claims.schema, claims.valid.from), (1, rig.clock.now()));
    assert_eq!(claims.valid.until.since(claims.valid.from).as_secs(), 3600);

    rig.add(&rig.admin, rig.admin.id(), ENROLLER).await.unwrap();
    assert_eq!(
        *rig.claims(&rig.admin).await.unwrap().attributes,
        attributes(&[
            ("trust_context_id", &project),
            ("ockam-relay", "*"),
            ("ockam-tls-certificate", "true")
        ]),
        "an admin's row is ignored"
    );

    rig.manage(&rig.admin, Method::Delete, &format!("/{}", member.id()))
        .await
        .unwrap();
    for outsider in [member, rig.stranger()] {
        assert_refused(rig.claims(&outsider).await, Forbidden, "not a member");
    }
}

async fn a_credential_ends_with_the_membership(engine: Engine) {
    let rig = Rig::new(engine).await;
    let client = rig.member(ENROLLER).await;
    let mut member = rig.stored(&client).await.unwrap();
    member.expires_at = Some(START + Duration::from_secs(500));
    let mut transaction = rig.store.begin().await.unwrap();
    transaction.put_member(rig.project, &member).await.unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(
        Some(rig.claims(&client).await.unwrap().valid.until),
        member.expires_at
    );

    rig.clock.advance(Duration::from_secs(500));
    assert_refused(rig.claims(&client).await, Forbidden, "not a member");
    assert_refused(
        rig.issue(&client, Order::default()).await,
        Forbidden,
        "only an enroller",
    );
    rig.redeem(
        &client,
        rig.issue(&rig.admin, Order::default()).await.unwrap(),
    )
    .await
    .unwrap();
    rig.claims(&client).await.unwrap();
}

async fn credentials_keep_their_full_lifetime_for_twelve_years(engine: Engine) {
    let rig = Rig::new(engine).await;
    let mut settings = ProjectSettings::default();
    settings.credential_lifetime = CredentialLifetime::MAX;
    let mut transaction = rig.store.begin().await.unwrap();
    transaction
        .set_project_settings(rig.project, &settings)
        .await
        .unwrap();
    transaction.commit().await.unwrap();

    let subject = rig.admin.0.identity();
    let year = CredentialLifetime::MAX.duration();
    for _ in 0..24 {
        rig.clock.advance(year / 2);
        let credential = rig
            .authority
            .issue_credential(subject.history())
            .await
            .unwrap();
        let last_day = rig.clock.now() + year;
        let claims = credential.verify(
            rig.authority.identity().history(),
            &subject.identifier(),
            last_day,
        );
        assert_eq!(claims.unwrap().valid.from, rig.clock.now());
    }
}

/// The protocol cannot revoke a signing key, so one that leaks must soon be worthless.
#[tokio::test]
async fn a_signing_key_is_used_for_a_day_and_ends_with_its_last_credential() {
    let rig = Rig::new(Engine::Sqlite).await;
    let key_period = async || {
        let subject = rig.admin.0.identity();
        let credential = rig
            .authority
            .issue_credential(subject.history())
            .await
            .unwrap();
        let (_, attestation): ((ByteVec, Signature), Attestation) =
            minicbor::decode(&credential.to_bytes()).unwrap();
        CredentialIssuer::open(rig.authority.identity(), attestation)
            .unwrap()
            .valid()
    };
    let hour = Duration::from_secs(3600);
    let first = key_period().await;
    assert_eq!(first.until, START + hour * 25);
    rig.clock.advance(hour * 23);
    assert_eq!(key_period().await, first);
    rig.clock.advance(hour);
    assert_eq!(key_period().await.until, START + hour * 49);
}
