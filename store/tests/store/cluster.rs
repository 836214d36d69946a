//! Leases, the relay directory and notifications, which only PostgreSQL has.

use strop_node::Timestamp;
use strop_node::identity::Identifier;
use strop_store::testing::{Engine, TestDatabase};
use strop_store::{Change, ProjectId, RelayClaim, Roles, ServerRecord, ServerState, Store};

async fn join(database: &TestDatabase) -> Store {
    let store = database.open().await;
    assert!(!renew(&store).await);
    store
}

async fn renew(store: &Store) -> bool {
    let record = ServerRecord::new(
        store.server_id(),
        "a".into(),
        Roles::default(),
        "4000".parse().unwrap(),
        Timestamp::from_unix(1),
    );
    store.renew_lease(&record).await.unwrap()
}

#[tokio::test]
async fn the_newest_registration_wins_and_a_returning_server_cannot_displace_it() {
    let database = TestDatabase::new(Engine::Postgres).await;
    let (old, new, project) = (
        join(&database).await,
        join(&database).await,
        ProjectId::generate(),
    );
    let claim = |owner, registration: &str| RelayClaim {
        project,
        name: "db".into(),
        owner: Identifier::from_bytes([owner; 32]),
        registration: registration.into(),
    };
    let places = async || {
        new.relay_places(project, "db")
            .await
            .unwrap()
            .into_iter()
            .map(|place| place.registration)
            .collect::<Vec<_>>()
    };

    let epochs = [
        old.claim_relay(&claim(1, "first")).await.unwrap(),
        old.claim_relay(&claim(2, "other")).await.unwrap(),
    ];
    new.claim_relay(&claim(1, "second")).await.unwrap();
    assert_eq!(places().await, ["second", "other"]);
    old.release_relays(&["first".into(), "second".into()])
        .await
        .unwrap();
    assert_eq!(
        places().await,
        ["second", "other"],
        "a late close removes nothing newer"
    );

    database
        .tamper("UPDATE servers SET renewed_at = renewed_at - 1000")
        .await;
    assert!(renew(&new).await);
    assert_eq!(
        new.servers()
            .await
            .unwrap()
            .iter()
            .map(|server| server.state)
            .collect::<Vec<_>>(),
        [ServerState::Lost, ServerState::Ready]
    );
    assert_eq!(places().await, ["second"]);
    new.forget_lost_servers().await.unwrap();

    assert!(!renew(&old).await);
    old.restore_relay(&claim(1, "first"), epochs[0])
        .await
        .unwrap();
    old.restore_relay(&claim(2, "other"), epochs[1])
        .await
        .unwrap();
    assert_eq!(places().await, ["second", "other"]);
}

#[tokio::test]
async fn other_servers_hear_what_is_committed_and_nothing_else() {
    let database = TestDatabase::new(Engine::Postgres).await;
    let (speaker, listener, project) = (
        database.open().await,
        database.open().await,
        ProjectId::generate(),
    );
    let mut feed = listener.changes().await.unwrap().unwrap();
    let many: Vec<_> = (0..150)
        .map(|number| Identifier::from_bytes([number; 32]))
        .collect();
    let changes = [
        Change::Rights(Vec::new()),
        Change::Policies(project),
        Change::RelayEvicted(project, "a \"b\"".into()),
        Change::RelayMoved(project, "é".into()),
        Change::ProjectDeleted(project),
    ];

    speaker
        .begin()
        .await
        .unwrap()
        .announce(&changes[1])
        .await
        .unwrap();
    for store in [&listener, &speaker] {
        let mut transaction = store.begin().await.unwrap();
        for change in changes
            .iter()
            .chain([&Change::Members(project, many.clone())])
        {
            transaction.announce(change).await.unwrap();
        }
        transaction.commit().await.unwrap();
    }
    for change in changes.into_iter().chain(
        many.chunks(100)
            .map(|chunk| Change::Members(project, chunk.into())),
    ) {
        assert_eq!(feed.next().await.unwrap(), change);
    }
}
