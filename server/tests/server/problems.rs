use reqwest::Method;
use serde_json::json;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, Reply, TICKETS, TestApp};

on_both_engines!(
    every_wrong_request_gets_a_problem,
    a_database_failure_does_not_leak_its_cause
);

async fn every_wrong_request_gets_a_problem(engine: Engine) {
    let app = TestApp::new(engine).await;
    for (path, status, field, words) in [
        ("/nowhere", 404, None, "openapi.json"),
        ("/projects/other", 404, None, "no such project"),
        ("/projects/a%00b/members", 404, None, "no such project"),
        (
            "/spaces/00000000-0000-0000-0000-000000000000",
            404,
            None,
            "no such space",
        ),
        ("/projects/%ff", 400, None, "UTF-8"),
        (&format!("{TICKETS}/7"), 400, Some("ticket"), "UUID"),
        (
            &format!("{TICKETS}/00000000-0000-0000-0000-000000000000/redemptions"),
            404,
            None,
            "no such ticket",
        ),
        (
            &format!("{MEMBERS}?limit=0"),
            400,
            Some("limit"),
            "1 to 1000",
        ),
        (
            &format!("{MEMBERS}?limit=1001"),
            400,
            Some("limit"),
            "1 to 1000",
        ),
        (&format!("{MEMBERS}?after=x"), 400, Some("after"), "`next`"),
        (&format!("{MEMBERS}?page=2"), 400, Some("page"), "`after`"),
    ] {
        app.get(path).await.expect_problem(status, field, words);
    }
    let reply = Reply::to(app.request(Method::DELETE, MEMBERS)).await;
    assert_eq!(reply.headers["allow"], "GET,HEAD");
    reply.expect_problem(405, None, "DELETE");
}

async fn a_database_failure_does_not_leak_its_cause(engine: Engine) {
    let app = TestApp::new(engine).await;
    app.site
        .database
        .tamper("ALTER TABLE members RENAME TO gone")
        .await;
    app.get(MEMBERS)
        .await
        .expect_problem(500, None, "its log has the cause");
    app.get(TICKETS).await.expect(200);
}

#[tokio::test]
async fn a_server_without_its_database_is_alive_but_not_ready() {
    let TestApp {
        server,
        site,
        client,
        ..
    } = TestApp::new(Engine::Postgres).await;
    let probe = |path| Reply::to(client.get(format!("http://{}{path}", server.http_address())));
    probe("/readyz").await.expect(200);
    drop(site.database);
    probe("/readyz").await.expect_problem(503, None, "database");
    probe("/healthz").await.expect(200);
}

#[tokio::test]
async fn a_missing_field_is_named_and_a_whole_number_may_have_a_point() {
    let app = TestApp::new(Engine::Sqlite).await;
    let create = |order| app.send(Method::POST, "/tokens", order);
    create(json!({}))
        .await
        .expect_problem(400, Some("name"), "missing");
    let token = create(json!({"name": "ci", "expires_in": 600.0})).await;
    assert_eq!(token.expect(201)["expires_at"], "2027-01-15T08:10:00Z");
    for number in [0.5, -1.0, 1e30] {
        let refused = create(json!({"name": "ci", "expires_in": number})).await;
        refused.expect_problem(400, Some("expires_in"), "whole number");
    }
}
