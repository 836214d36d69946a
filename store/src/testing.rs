//! Fresh databases for tests, on each engine.
//!
//! PostgreSQL is found through `STROP_TEST_POSTGRES_URL`, which `scripts/test` sets. Without it the
//! PostgreSQL tests fail; they are never skipped. Everything here panics on failure.

use sqlx::{AssertSqlSafe, Connection, PgConnection};
use strop_node::Timestamp;
use strop_node::identity::Identifier;
use tempfile::TempDir;

use crate::backup::connection::Lone;
use crate::sql::query;
use crate::{Database, Name, Project, ProjectId, Role, Scope, Store, UserId};

/// Turns each `async fn name(engine: Engine)` into the tests `name::sqlite` and `name::postgres`.
#[macro_export]
macro_rules! on_both_engines {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn sqlite() {
                super::$test($crate::testing::Engine::Sqlite).await;
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn postgres() {
                super::$test($crate::testing::Engine::Postgres).await;
            }
        }
    )+};
}

/// A database engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// A file in a temporary folder.
    Sqlite,
    /// A new database on the server that `STROP_TEST_POSTGRES_URL` names.
    Postgres,
}

/// An empty database, which is deleted when this is dropped.
#[derive(Debug)]
pub struct TestDatabase {
    url: String,
    place: Place,
}

#[derive(Debug)]
enum Place {
    Folder(TempDir),
    Server { url: String, name: String },
}

impl TestDatabase {
    /// Makes the database.
    pub async fn new(engine: Engine) -> Self {
        match engine {
            Engine::Sqlite => {
                let folder = TempDir::new().expect("a temporary folder");
                let url = format!("sqlite:{}", folder.path().join("test.db").display());
                Self {
                    url,
                    place: Place::Folder(folder),
                }
            }
            Engine::Postgres => {
                let server = std::env::var("STROP_TEST_POSTGRES_URL").expect(
                    "STROP_TEST_POSTGRES_URL is not set: run the tests with scripts/test, \
                     or set it to a PostgreSQL on which they may create databases",
                );
                let name = format!("strop_test_{:016x}", rand::random::<u64>());
                administer(&server, format!("CREATE DATABASE {name}"))
                    .await
                    .expect("STROP_TEST_POSTGRES_URL must name a PostgreSQL that lets us create databases");
                let separator = if server.contains('?') { '&' } else { '?' };
                let url = format!("{server}{separator}dbname={name}");
                Self {
                    url,
                    place: Place::Server { url: server, name },
                }
            }
        }
    }

    /// The database's URL, as `--database-url` takes it.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The database's location.
    pub fn database(&self) -> Database {
        self.url.parse().expect("a valid URL")
    }

    /// Opens the database, as often as a test likes.
    pub async fn open(&self) -> Store {
        Store::open(&self.database())
            .await
            .expect("the test database opens")
    }

    /// Whether someone who stole the database would find `secret` in it, as it is or in hex.
    pub async fn reveals(&self, secret: &[u8]) -> bool {
        let contents = self.contents().await;
        // PostgreSQL prints bytes in hex, so there a secret that was stored in hex is in hex twice.
        let in_hex = hex::encode(secret);
        [secret, in_hex.as_bytes(), hex::encode(&in_hex).as_bytes()]
            .iter()
            .any(|needle| {
                contents
                    .windows(needle.len())
                    .any(|window| window == *needle)
            })
    }

    /// SQLite's files, or the text of all of PostgreSQL's rows.
    pub async fn contents(&self) -> Vec<u8> {
        match &self.place {
            Place::Folder(folder) => std::fs::read_dir(folder.path())
                .expect("the folder lists")
                .flat_map(|file| std::fs::read(file.expect("an entry").path()).unwrap_or_default())
                .collect(),
            Place::Server { .. } => self.dump_postgres().await.into_bytes(),
        }
    }

    /// A backup of the database.
    pub async fn backup(&self) -> String {
        let mut backup = Vec::new();
        self.database()
            .back_up(&mut backup)
            .await
            .expect("a backup");
        String::from_utf8(backup).expect("text")
    }

    /// The rows of all lasting tables, in a form and an order that are the same on both engines.
    pub async fn rows(&self) -> Vec<String> {
        let backup = self.backup().await;
        let mut rows: Vec<_> = backup
            .lines()
            .filter(|line| line.starts_with('['))
            .map(String::from)
            .collect();
        rows.sort();
        rows
    }

    /// Runs a statement on the database as it is, without migrating it first.
    pub async fn execute(&self, sql: &'static str) {
        let mut connection = Lone::open(&self.database()).await.expect("a connection");
        connection
            .execute(sql.into(), Vec::new())
            .await
            .expect("the statement runs");
        connection.close().await;
    }

    /// Runs a statement behind the store's back, to damage or to age a database.
    pub async fn tamper(&self, sql: &'static str) {
        let store = self.open().await;
        let mut transaction = store.begin().await.expect("a transaction");
        query(sql)
            .execute(&mut transaction)
            .await
            .expect("the statement runs");
        transaction.commit().await.expect("a commit");
        store.close().await;
    }

    async fn dump_postgres(&self) -> String {
        let mut connection = PgConnection::connect(&self.url)
            .await
            .expect("a connection");
        let tables: Vec<String> = sqlx::query_scalar(
            "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = 'public'",
        )
        .fetch_all(&mut connection)
        .await
        .expect("the tables list");
        let mut dump = String::new();
        for table in tables {
            let rows: Vec<String> =
                sqlx::query_scalar(AssertSqlSafe(format!("SELECT t::text FROM {table} t")))
                    .fetch_all(&mut connection)
                    .await
                    .expect("the table reads");
            dump.extend(rows);
        }
        dump
    }
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        let Place::Server { url, name } = &self.place else {
            return;
        };
        // A destructor cannot await, nor start a runtime on a thread that already has one.
        let dropped = std::thread::scope(|scope| {
            let task = scope.spawn(|| {
                let runtime = tokio::runtime::Builder::new_current_thread()
                    .enable_all()
                    .build()?;
                runtime.block_on(administer(
                    url,
                    format!("DROP DATABASE {name} WITH (FORCE)"),
                ))
            });
            task.join()
        });
        if !matches!(dropped, Ok(Ok(()))) {
            eprintln!("the test database {name} was left behind: {dropped:?}");
        }
    }
}

/// Adds a project, in a space of its own.
pub async fn add_project(store: &Store, now: Timestamp) -> Project {
    let mut transaction = store.begin().await.expect("a transaction");
    let space = transaction
        .create_space(&Name::default(), now)
        .await
        .expect("a space");
    let project = transaction
        .create_project(space.id, &Name::default(), now)
        .await
        .expect("a project");
    transaction.commit().await.expect("a commit");
    project
}

/// Adds a user with a role.
pub async fn add_user(store: &Store, scope: Scope, role: Role, now: Timestamp) -> UserId {
    let email = format!("{}@example.com", UserId::generate())
        .parse()
        .expect("an address");
    let mut transaction = store.begin().await.expect("a transaction");
    let user = transaction.create_user(&email, now).await.expect("a user");
    transaction
        .grant(user.id, scope, role)
        .await
        .expect("a grant");
    transaction.commit().await.expect("a commit");
    user.id
}

/// Adds a user who administers a project, and lets `device` act for them.
pub async fn add_admin(
    store: &Store,
    project: ProjectId,
    device: &Identifier,
    now: Timestamp,
) -> UserId {
    let user = add_user(store, Scope::Project(project), Role::Admin, now).await;
    let mut transaction = store.begin().await.expect("a transaction");
    transaction
        .bind_device(device, user, now)
        .await
        .expect("a device");
    transaction.commit().await.expect("a commit");
    user
}

async fn administer(server: &str, statement: String) -> Result<(), sqlx::Error> {
    let mut connection = PgConnection::connect(server).await?;
    sqlx::raw_sql(AssertSqlSafe(statement))
        .execute(&mut connection)
        .await?;
    connection.close().await
}
