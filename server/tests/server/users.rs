use reqwest::Method;
use serde_json::json;
use strop_node::relay;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, START, TestApp, soon};

const EMAIL: &str = "developer@example.com";

on_both_engines!(
    only_owners_see_and_manage_other_users,
    the_last_owner_stays_even_when_two_remove_each_other,
    losing_its_user_or_their_role_cuts_a_device_off
);

async fn only_owners_see_and_manage_other_users(engine: Engine) {
    let app = TestApp::new(engine).await;
    let mut user = app.person(EMAIL).await;
    app.person("auditor@example.com").await;
    for (method, path, status) in [
        (Method::GET, "/users/me", 200),
        (Method::GET, "/users/me/devices", 200),
        (Method::GET, "/users", 403),
        (Method::GET, "/owners", 403),
        (Method::POST, "/users", 403),
        (Method::PUT, "/owners/me", 403),
        (Method::POST, "/users/me/verify", 403),
        (Method::POST, "/users/me/password-link", 403),
        (Method::GET, "/users/admin@localhost", 404),
        (Method::GET, "/users/admin@localhost/tokens", 404),
        (Method::POST, "/users/admin@localhost/password-link", 404),
        (Method::DELETE, "/users/auditor@example.com", 404),
        (Method::GET, "/projects/default", 404),
    ] {
        user.send(method, path, json!({"email": "new@example.com"}))
            .await
            .expect(status);
    }
    let again = app
        .send(
            Method::POST,
            "/users",
            json!({"email": EMAIL.to_uppercase()}),
        )
        .await;
    again.expect_problem(409, None, "has an account");
    let users = app.items("/users").await;
    let owners: Vec<_> = users.iter().map(|user| &user["owner"]).collect();
    assert_eq!(owners, [true, false, false]);

    app.delete(&format!("/users/{}", users[1]["id"].as_str().unwrap()))
        .await
        .expect(204);
    user.get("/me").await.expect(401);
}

async fn the_last_owner_stays_even_when_two_remove_each_other(engine: Engine) {
    let app = TestApp::new(engine).await;
    for path in ["/owners/me", "/users/me"] {
        app.delete(path)
            .await
            .expect_problem(409, None, "last owner");
    }
    let mut other = app.person(EMAIL).await;
    let (first, second) = ("/owners/admin@localhost", &*format!("/owners/{EMAIL}"));
    app.send(Method::PUT, second, json!({})).await.expect(200);
    for (ours, theirs) in [(first, second), (second, first)].repeat(5) {
        let (one, two) = tokio::join!(
            app.delete(ours),
            other.send(Method::DELETE, theirs, json!({}))
        );
        assert!(
            (one.status == 204) != (two.status == 204),
            "{one:?} {two:?}"
        );
        let (one, two) = (
            app.send(Method::PUT, second, json!({})).await,
            other.send(Method::PUT, first, json!({})).await,
        );
        assert!(one.status == 200 || two.status == 200);
        assert_eq!(app.items("/owners").await.len(), 2);
    }
}

async fn losing_its_user_or_their_role_cuts_a_device_off(engine: Engine) {
    let app = TestApp::new(engine).await;
    let store = app.site.database.open().await;
    let invited = app
        .send(Method::POST, "/users", json!({ "email": EMAIL }))
        .await
        .expect(201);
    let user = invited["user_id"].as_str().unwrap().parse().unwrap();
    for removal in ["/users/USER/devices/DEVICE", "/owners/USER", "/users/USER"] {
        app.send(Method::PUT, &format!("/owners/{EMAIL}"), json!({}))
            .await
            .expect(200);
        let device = app.member().await;
        let id = device.identifier().to_string();
        let mut transaction = store.begin().await.unwrap();
        transaction
            .bind_device(&device.identifier(), user, START)
            .await
            .unwrap();
        transaction.commit().await.unwrap();
        // From here on, only its user's role lets it in.
        app.delete(&format!("{MEMBERS}/{id}")).await.expect(204);
        let link = device.connect_to_project().await.unwrap();
        relay::register(&link, "db").await.unwrap();
        let devices = app.items(&format!("/users/{EMAIL}/devices")).await;
        assert!(devices.iter().any(|device| device["identifier"] == id));

        app.delete(&removal.replace("USER", EMAIL).replace("DEVICE", &id))
            .await
            .expect(204);
        app.get("/projects/default/relays/db").await.expect(404);
        soon(link.closed()).await;
    }
}
