use strop_store::testing::{Engine, TestDatabase};
use strop_store::{CredentialLifetime, Database, Email, Error, Name, Store, on_both_engines};

use crate::store_with_project;

on_both_engines!(data_outlives_the_store, a_newer_schema_is_refused);

async fn data_outlives_the_store(engine: Engine) {
    let (database, store, project) = store_with_project(engine).await;
    store.close().await;
    assert!(matches!(store.ping().await, Err(Error::Unavailable(_))));
    assert!(
        database
            .open()
            .await
            .reader()
            .project(project)
            .await
            .unwrap()
            .is_some()
    );
}

async fn a_newer_schema_is_refused(engine: Engine) {
    let database = TestDatabase::new(engine).await;
    database
        .tamper(
            "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
             SELECT 999, description, success, checksum, 0 FROM _sqlx_migrations WHERE version = 1",
        )
        .await;
    assert!(matches!(
        Store::open(&database.database()).await,
        Err(Error::NewerSchema(999))
    ));
}

#[tokio::test]
async fn stores_that_open_one_postgres_at_once_all_succeed() {
    let database = TestDatabase::new(Engine::Postgres).await;
    let (first, second, third) = tokio::join!(database.open(), database.open(), database.open());
    for store in [first, second, third] {
        assert_eq!(store.reader().first_owner().await.unwrap(), None);
    }
}

#[test]
fn a_database_url_never_shows_its_password() {
    let database: Database = "postgres://strop:hunter2@127.0.0.1:5433/main"
        .parse()
        .unwrap();
    assert_eq!(
        format!("{database} {database:?}"),
        ["postgres://strop@127.0.0.1:5433/main"; 2].join(" ")
    );
    for url in [
        "mysql://a:hunter2@b/c",
        "postgres://a:hunter2@b:port/c",
        "sqlite:",
        "sqlite::memory:",
    ] {
        assert!(
            !url.parse::<Database>()
                .unwrap_err()
                .to_string()
                .contains("hunter2")
        );
    }
}

#[test]
fn values_keep_their_rules() {
    assert!("team-1.eu_west".parse::<Name>().is_ok());
    for name in ["", "-a", "a--b", "a/b", "a,b", "é", "a\0", &"a".repeat(65)] {
        assert!(name.parse::<Name>().is_err(), "{name:?}");
    }
    for email in ["", "a", "@b", "a@", "a@b@c", "a b@c", "a\0@b"] {
        assert!(email.parse::<Email>().is_err(), "{email:?}");
    }
    assert!(CredentialLifetime::from_secs(299).is_err());
    assert_eq!(
        CredentialLifetime::from_secs(300),
        Ok(CredentialLifetime::MIN)
    );
    assert!(CredentialLifetime::from_secs(u64::MAX).is_err());
}
