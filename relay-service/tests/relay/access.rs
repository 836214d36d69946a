use strop_node::api::{self, Method, Request, Response};
use strop_node::relay;
use strop_node::routing::{ReasonKind, Route};
use strop_store::on_both_engines;
use strop_store::testing::{Engine, TestDatabase, add_admin};

use crate::rig::{HOUR, Rig, reach, soon};

on_both_engines!(
    strangers_other_projects_and_unpaired_members_reach_nothing,
    an_owner_replaces_its_dead_connection,
    a_credential_counts_only_as_far_as_the_store_agrees,
    an_expired_credential_frees_its_relay,
);

const DB: [&str; 2] = ["forward_to_db", "echo"];
const ANY_RELAY: [(&str, &str); 1] = [("ockam-relay", "*")];

async fn strangers_other_projects_and_unpaired_members_reach_nothing(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let store = database.open().await;
    let (ours, theirs) = (Rig::new(&store).await, Rig::new(&store).await);
    let _owner = ours.register(&ours.member(&ANY_RELAY).await, "db").await;
    let direct = Route::from([
        ours.node.local_relay("db").unwrap().owner.address().clone(),
        "echo".into(),
    ]);

    let foreigner = theirs.member(&ANY_RELAY).await;
    for outsider in [ours.stranger(), foreigner.clone()] {
        let link = ours.connect(&outsider).await;
        assert_eq!(reach(&link, ["echo"]).await, Err(ReasonKind::Credential));
        assert_eq!(reach(&link, DB).await, Err(ReasonKind::Credential));
        assert_eq!(
            reach(&link, direct.clone()).await,
            Err(ReasonKind::NotFound)
        );
        assert!(relay::register(&link, "db").await.is_err());
        assert_eq!(
            api::call(&link, ["grpc_forwarder"], Request::new(Method::Post, "/")).await,
            Ok(Response::empty())
        );
    }
    let at_home = theirs.connect(&foreigner).await;
    assert_eq!(reach(&at_home, DB).await, Err(ReasonKind::NotFound));
    assert_eq!(
        reach(&at_home, direct.clone()).await,
        Err(ReasonKind::NotFound)
    );

    let member = ours.connect(&ours.member(&[]).await).await;
    assert_eq!(reach(&member, ["echo"]).await, Ok(()));
    assert_eq!(
        reach(&member, direct.clone()).await,
        Err(ReasonKind::NotFound)
    );
    assert!(ours.node.local_pairings().is_empty());
    assert_eq!(reach(&member, DB).await, Ok(()));
    assert_eq!(reach(&member, direct).await, Ok(()));
}

async fn an_owner_replaces_its_dead_connection(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let rig = Rig::new(&database.open().await).await;
    let owner = rig.member(&[("ockam-relay", "db")]).await;
    let dead = rig.register(&owner, "db").await;
    let dead_at_server = rig.node.local_relay("db").unwrap().owner;
    let _new = rig.register(&owner, "db").await;
    assert_ne!(rig.node.local_relay("db").unwrap().owner, dead_at_server);

    drop(dead);
    soon(dead_at_server.closed()).await;
    assert_eq!(
        reach(&*rig.connect(&rig.member(&[]).await).await, DB).await,
        Ok(())
    );
}

async fn a_credential_counts_only_as_far_as_the_store_agrees(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let rig = Rig::new(&database.open().await).await;
    let admin = rig.stranger();
    rig.vouch_for(&admin, &ANY_RELAY);
    assert_eq!(
        reach(&*rig.connect(&admin).await, ["echo"]).await,
        Err(ReasonKind::Credential),
        "no row"
    );
    add_admin(
        &rig.store,
        rig.project,
        &admin.identifier(),
        rig.clock.now(),
    )
    .await;
    let _owner = rig.register(&admin, "db").await;

    let member = rig.member(&[("team", "blue")]).await;
    let link = rig.connect(&member).await;
    assert_eq!(reach(&link, DB).await, Ok(()));
    rig.record(&member, &[("team", "blue"), ("floor", "2")])
        .await;
    assert_eq!(
        reach(&link, DB).await,
        Ok(()),
        "a further attribute cuts nothing"
    );
    rig.record(&member, &[("team", "red")]).await;
    assert_eq!(
        soon(link.closed()).await.unwrap().kind(),
        ReasonKind::Credential
    );
    assert_eq!(
        reach(&*rig.connect(&member).await, DB).await,
        Err(ReasonKind::Credential)
    );
    rig.vouch_for(&member, &[("team", "red")]);
    assert_eq!(reach(&*rig.connect(&member).await, DB).await, Ok(()));
}

async fn an_expired_credential_frees_its_relay(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    let rig = Rig::new(&database.open().await).await;
    let link = rig.register(&rig.member(&ANY_RELAY).await, "db").await;
    let at_server = rig.node.local_relay("db").unwrap().owner;
    rig.clock.advance(HOUR);
    assert_eq!(reach(&link, ["echo"]).await, Err(ReasonKind::Credential));
    soon(async {
        while rig.node.local_relay("db").is_some() {
            tokio::task::yield_now().await;
        }
    })
    .await;
    assert!(at_server.is_closed());
}
