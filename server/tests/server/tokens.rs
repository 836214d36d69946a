use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{Reply, TICKETS, TestApp};

on_both_engines!(
    a_token_shows_its_last_use_and_ends_when_it_expires_or_is_revoked,
    a_token_cannot_get_past_its_limits
);

async fn make(app: &TestApp, order: Value) -> Value {
    app.send(Method::POST, "/tokens", order).await.expect(201)
}

async fn call(app: &TestApp, token: &Value, method: Method, path: &str, body: Value) -> Reply {
    let request = app
        .client
        .request(method, app.url(&format!("/api/v1{path}")));
    Reply::to(
        request
            .bearer_auth(token["token"].as_str().unwrap())
            .json(&body),
    )
    .await
}

async fn a_token_shows_its_last_use_and_ends_when_it_expires_or_is_revoked(engine: Engine) {
    let app = TestApp::new(engine).await;
    let token = make(&app, json!({"name": "deploy", "expires_in": 100})).await;
    let secret = token["token"].as_str().unwrap();
    assert_eq!(
        (&token["prefix"], &token["last_used_at"]),
        (&json!(secret[..12]), &Value::Null)
    );
    assert!(!app.site.database.reveals(secret.as_bytes()).await);
    for (wait, status, last_use) in [
        (0, 200, "00:00"),
        (59, 200, "00:00"),
        (1, 200, "01:00"),
        (40, 401, "01:00"),
    ] {
        app.site.config.clock.advance(Duration::from_secs(wait));
        call(&app, &token, Method::GET, "/me", json!({}))
            .await
            .expect(status);
        let listed = &app.items("/users/me/tokens").await[1];
        assert_eq!(listed["last_used_at"], format!("2027-01-15T08:{last_use}Z"));
        assert_eq!(listed.get("token"), None);
    }

    let token = make(&app, json!({"name": "deploy"})).await;
    let path = format!("/tokens/{}", token["id"].as_str().unwrap());
    let mut stranger = app.person("developer@example.com").await;
    stranger
        .send(Method::DELETE, &path, json!({}))
        .await
        .expect_problem(404, None, "no such token");
    app.delete(&path).await.expect(204);
    call(&app, &token, Method::GET, "/me", json!({}))
        .await
        .expect(401);

    for (field, value) in [
        ("name", json!("a b")),
        ("role", json!("root")),
        ("expires_in", json!(0)),
    ] {
        let mut order = json!({"name": "x"});
        order[field] = value;
        app.send(Method::POST, "/tokens", order)
            .await
            .expect_problem(400, Some(field), "");
    }
}

async fn a_token_cannot_get_past_its_limits(engine: Engine) {
    let app = TestApp::new(engine).await;
    let asked = app.ask("strop-cli").await;
    let approve = format!(
        "/authorizations/{}/approve",
        asked["user_code"].as_str().unwrap()
    );
    let viewer = make(
        &app,
        json!({"name": "x", "role": "viewer", "project": "default", "expires_in": 60}),
    )
    .await;
    let admin = make(&app, json!({"name": "x", "role": "admin"})).await;
    let in_project = make(&app, json!({"name": "x", "project": "default"})).await;
    for token in [&viewer, &admin, &in_project] {
        for path in [&approve, "/users", "/users/me/password-link"] {
            let reply = call(
                &app,
                token,
                Method::POST,
                path,
                json!({"email": "new@example.com"}),
            )
            .await;
            reply.expect_problem(403, None, "limited");
        }
        let child = call(&app, token, Method::POST, "/tokens", json!({"name": "y"}))
            .await
            .expect(201);
        for limit in ["role", "project_id", "expires_at"] {
            assert_eq!(child[limit], token[limit]);
        }
    }
    call(&app, &viewer, Method::POST, TICKETS, json!({}))
        .await
        .expect(403);
    for order in [
        json!({"name": "y", "role": "enroller"}),
        json!({"name": "y", "expires_in": 61}),
    ] {
        call(&app, &viewer, Method::POST, "/tokens", order)
            .await
            .expect_problem(403, None, "cannot make");
    }
    call(&app, &viewer, Method::DELETE, "/tokens/current", json!({}))
        .await
        .expect(204);

    let brief = make(&app, json!({"name": "x", "expires_in": 60})).await;
    call(&app, &brief, Method::POST, &approve, json!({}))
        .await
        .expect(200);
    assert_eq!(
        app.poll("strop-cli", &asked).await.expect(200)["expires_in"],
        60
    );
}
