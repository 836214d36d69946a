use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};
use strop_store::testing::{Engine, add_project, add_user};
use strop_store::{ApiToken, Name, ProjectId, Role, Scope, TokenSecret, on_both_engines};

use crate::app::{MEMBERS, Reply, START, TICKETS, TestApp, identifier};

on_both_engines!(
    every_route_but_the_open_ones_needs_a_token,
    a_token_does_the_least_of_its_role_and_its_users,
    another_tenant_sees_nothing
);

/// From here on the client uses a new token, of a new user who has `role` in `scope`.
pub(crate) async fn sign_in(
    app: &mut TestApp,
    scope: Scope,
    role: Role,
    limit: impl FnOnce(&mut ApiToken),
) {
    let store = app.site.database.open().await;
    let secret = TokenSecret::generate();
    let mut token = ApiToken::new(
        &secret,
        add_user(&store, scope, role, START).await,
        Name::default(),
        Role::Owner,
        START,
    );
    limit(&mut token);
    let mut transaction = store.begin().await.unwrap();
    transaction.insert_api_token(&token, &secret).await.unwrap();
    transaction.commit().await.unwrap();
    app.token = secret.expose().to_owned();
}

async fn default_project(app: &TestApp) -> ProjectId {
    app.get("/projects/default").await.expect(200)["id"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap()
}

async fn every_route_but_the_open_ones_needs_a_token(engine: Engine) {
    let mut app = TestApp::new(engine).await;
    sign_in(&mut app, Scope::Server, Role::Owner, |token| {
        token.expires_at = Some(START + Duration::from_secs(1))
    })
    .await;
    app.get("/projects").await.expect(200);
    app.site.config.clock.advance(Duration::from_secs(1));

    let document: Value = serde_json::from_str(&strop_server::openapi_json()).unwrap();
    for (path, operations) in document["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys() {
            let request = || {
                app.client
                    .request(method.to_uppercase().parse().unwrap(), app.url(path))
            };
            let reply = Reply::to(request()).await;
            let open = match (method.as_str(), path.trim_start_matches("/api/v1")) {
                ("get", "/healthz" | "/readyz" | "/openapi.json" | "/sign-in-methods") => Some(200),
                (
                    "post",
                    "/session" | "/sign-up" | "/password-links/check" | "/password-links/accept",
                ) => Some(400),
                _ => None,
            };
            if let Some(status) = open {
                reply.expect(status);
                continue;
            }
            assert_eq!(reply.headers["www-authenticate"], "Bearer");
            reply.expect_problem(401, None, "admin.token");
            for token in [&app.token, TokenSecret::generate().expose()] {
                Reply::to(request().bearer_auth(token))
                    .await
                    .expect_problem(401, None, "unknown");
            }
        }
    }
}

async fn a_token_does_the_least_of_its_role_and_its_users(engine: Engine) {
    let mut app = TestApp::new(engine).await;
    let project = Scope::Project(default_project(&app).await);
    let member = format!("{MEMBERS}/{}", identifier(1));
    for (user, token, expected) in [
        (Role::Viewer, Role::Owner, [200, 403, 403, 403, 403]),
        (Role::Admin, Role::Viewer, [200, 403, 403, 403, 403]),
        (Role::Enroller, Role::Owner, [200, 201, 200, 403, 403]),
        (Role::Admin, Role::Admin, [200, 201, 200, 201, 200]),
    ] {
        sign_in(&mut app, project, user, |limited| limited.role = token).await;
        let replies = [
            app.get(MEMBERS).await,
            app.send(Method::POST, TICKETS, json!({})).await,
            app.send(Method::PUT, &member, json!({})).await,
            app.send(
                Method::POST,
                TICKETS,
                json!({"attributes": {"ockam-role": "enroller"}}),
            )
            .await,
            app.send(Method::PATCH, "/projects/default", json!({}))
                .await,
        ];
        assert_eq!(
            replies.map(|reply| reply.status),
            expected,
            "user {user:?}, token {token:?}"
        );
    }
}

async fn another_tenant_sees_nothing(engine: Engine) {
    let mut app = TestApp::new(engine).await;
    let ours = default_project(&app).await;
    let theirs = add_project(&app.site.database.open().await, START).await;
    assert_eq!(default_project(&app).await, ours);
    sign_in(&mut app, Scope::Server, Role::Owner, |_| ()).await;
    app.get("/projects/default")
        .await
        .expect_problem(400, Some("project"), "give its id");

    for (scope, only) in [
        (Scope::Space(theirs.space), None),
        (Scope::Server, Some(theirs.id)),
    ] {
        sign_in(&mut app, scope, Role::Admin, |token| token.project = only).await;
        assert_eq!(
            app.get("/spaces/default").await.expect(200)["id"],
            theirs.space.to_string()
        );
        for resource in ["", "/tickets", "/members", "/relays"] {
            app.get(&format!("/projects/{ours}{resource}"))
                .await
                .expect_problem(404, None, "no such project");
        }
        app.send(
            Method::POST,
            &format!("/projects/{ours}/tickets"),
            json!({}),
        )
        .await
        .expect(404);
    }
}
