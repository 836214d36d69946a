use futures_util::future::join_all;
use serde_json::json;
use strop_store::testing::Engine;

use super::{POINTS, post};
use crate::app::{TestApp, soon};
use crate::limits::app_with;

const LOCK_UNTIL_A_TICKET_IS_MADE: &str = "DO $$ BEGIN LOCK TABLE points;
    WHILE NOT EXISTS (SELECT 1 FROM tickets) LOOP PERFORM pg_sleep(0.05); END LOOP; END $$";
const UNTIL_LOCKED: &str = "DO $$ BEGIN WHILE NOT EXISTS (SELECT 1 FROM pg_locks, pg_database d
    WHERE database = d.oid AND datname = current_database() AND relation = 'points'::regclass
    AND mode = 'AccessExclusiveLock') LOOP PERFORM pg_sleep(0.05); END LOOP; END $$";
const UNTIL_FOUR_WAIT: &str = "DO $$ BEGIN WHILE 4 > (SELECT COUNT(*) FROM pg_locks, pg_database d
    WHERE database = d.oid AND datname = current_database() AND relation = 'points'::regclass
    AND NOT granted) LOOP PERFORM pg_sleep(0.05); END LOOP; END $$";

#[tokio::test]
async fn a_busy_ledger_leaves_the_database_to_others() {
    let app = TestApp::new(Engine::Postgres).await;
    let database = &app.site.database;
    let crowd = async {
        database.tamper(UNTIL_LOCKED).await;
        // Either kind alone outnumbers the server's connections.
        let scans = join_all((0..12).map(async |_| app.get(POINTS).await.expect(200)));
        let saves = join_all(
            (0..12).map(async |_| post(&app, json!({"place": "d:pub:/"})).await.expect(201)),
        );
        let bystander = async {
            database.tamper(UNTIL_FOUR_WAIT).await;
            app.ticket(json!({})).await
        };
        tokio::join!(scans, saves, bystander)
    };
    soon(async { tokio::join!(database.tamper(LOCK_UNTIL_A_TICKET_IS_MADE), crowd) }).await;
    assert_eq!(app.items(POINTS).await.len(), 12);
}

#[tokio::test]
async fn the_operators_limits_hold_whatever_a_project_has_set() {
    let app = app_with(
        Engine::Sqlite,
        &[("ledger_points", 1), ("ledger_bytes", 100)],
    )
    .await;
    let put = async |size| post(&app, json!({"group": "pub", "data": "x".repeat(size)})).await;
    put(93).await.expect_problem(
        409,
        None,
        "101 bytes, and the server's --limit-ledger-bytes is 100",
    );
    put(92).await.expect(201);
    put(0).await.expect_problem(
        409,
        None,
        "2 points, and the server's --limit-ledger-points is 1",
    );
    app.assert_refusals(&[("ledger_points", 1), ("ledger_bytes", 1)])
        .await;
}
