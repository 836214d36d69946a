use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{Reply, Site, TestApp};
use crate::browser::{PASSWORD, link_token};
use crate::controller::person::{NONE, World};

const EMAIL: &str = "developer@example.com";
const WEEK: Duration = Duration::from_secs(7 * 24 * 60 * 60);

on_both_engines!(
    each_start_gives_a_link_until_the_owner_has_a_password,
    a_link_works_once_and_lapses,
    a_session_ends_at_sign_out_at_a_new_password_and_with_time,
    wrong_passwords_are_throttled_for_each_address,
    signing_up_is_closed_by_default_and_claims_nothing,
    a_link_takes_an_unverified_account_from_whoever_signed_up
);

async fn each_start_gives_a_link_until_the_owner_has_a_password(engine: Engine) {
    let link = |app: &TestApp| app.server.owner_link().map(|(_, link)| link.to_owned());
    let app = TestApp::new(engine).await;
    let first = link(&app).unwrap();
    let app = app.stop().await.start().await;
    let mut browser = app.browser();
    browser
        .accept(&first, PASSWORD)
        .await
        .expect_problem(400, Some("token"), "replaced");
    let me = browser
        .accept(&link(&app).unwrap(), PASSWORD)
        .await
        .expect(200);
    assert_eq!(
        me["roles"],
        json!([{"role": "owner", "space": null, "project": null, "mapped": false}])
    );

    let cookies = browser.cookies;
    let app = app.stop().await.start().await;
    assert_eq!(link(&app), None);
    let mut browser = app.browser();
    browser.cookies = cookies;
    browser.get("/projects/default").await.expect(200);
}

async fn a_link_works_once_and_lapses(engine: Engine) {
    let app = TestApp::new(engine).await;
    let mut old_session = app.person(EMAIL).await;
    let make = async || {
        let made = app
            .send(
                Method::POST,
                &format!("/users/{EMAIL}/password-link"),
                json!({}),
            )
            .await;
        made.expect(201)["link"].as_str().unwrap().to_owned()
    };
    let (link, mut one, mut other) = (make().await, app.browser(), app.browser());
    let checked = one
        .send(
            Method::POST,
            "/password-links/check",
            json!({"token": link_token(&link)}),
        )
        .await;
    assert_eq!(checked.expect(200)["email"], EMAIL);
    one.accept(&link, "too short")
        .await
        .expect_problem(400, Some("password"), "12 to 256");
    for secret in [link_token(&link), PASSWORD] {
        assert!(!app.site.database.reveals(secret.as_bytes()).await);
    }
    assert!(app.site.database.reveals(b"$argon2id$").await);

    let (first, second) = tokio::join!(
        one.accept(&link, "the first new one"),
        other.accept(&link, "the second new one")
    );
    assert_eq!(
        (
            first.status.min(second.status),
            first.status.max(second.status)
        ),
        (200, 400)
    );
    old_session.get("/me").await.expect(401);

    let link = make().await;
    app.site.config.clock.advance(WEEK);
    one.accept(&link, PASSWORD)
        .await
        .expect_problem(400, Some("token"), "expired");
}

async fn a_session_ends_at_sign_out_at_a_new_password_and_with_time(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (mut first, mut second) = (app.person(EMAIL).await, app.browser());
    let mut copy = first.clone();
    first
        .send(Method::DELETE, "/session", json!({}))
        .await
        .expect(204);
    assert!(first.cookies.is_empty());
    copy.get("/me").await.expect(401);

    first
        .sign_in("Developer@Example.com", PASSWORD)
        .await
        .expect(200);
    second.sign_in(EMAIL, PASSWORD).await.expect(200);
    let change = |current| json!({"current_password": current, "new_password": "some other words"});
    let refusal = first
        .send(Method::PUT, "/me/password", change("a guess"))
        .await;
    refusal.expect_problem(400, Some("current_password"), "not the password");
    first
        .send(Method::PUT, "/me/password", change(PASSWORD))
        .await
        .expect(200);
    second.get("/me").await.expect(401);
    second.sign_in(EMAIL, PASSWORD).await.expect(401);

    let token = first.cookies["strop_session"].clone();
    let unsigned = &token[..=token.rfind('.').unwrap()];
    second
        .cookies
        .insert("strop_session".into(), unsigned.into());
    second.get("/me").await.expect(401);

    first.get("/me").await.expect(200);
    app.site.config.clock.advance(WEEK);
    first.get("/me").await.expect(401);
}

async fn wrong_passwords_are_throttled_for_each_address(engine: Engine) {
    let mut site = Site::new(engine).await;
    site.config.trusted_proxies = vec!["127.0.0.1".parse().unwrap()];
    let app = site.start().await;
    app.person(EMAIL).await;
    let attempt = |from: &str, email: &str, password: &str| {
        let request = app
            .client
            .post(app.url("/api/v1/session"))
            .header("x-forwarded-for", from);
        Reply::to(request.json(&json!({"email": email, "password": password})))
    };
    let unknown = attempt("192.0.2.1", "nobody@example.com", PASSWORD)
        .await
        .expect(401);
    attempt("192.0.2.1", EMAIL, PASSWORD).await.expect(200);

    let mut guesses = tokio::task::JoinSet::new();
    for number in 0..15 {
        guesses.spawn(attempt(
            &format!("10.0.0.{number}, 192.0.2.1:{number}"),
            EMAIL,
            "a guess",
        ));
    }
    let guesses = guesses.join_all().await;
    assert_eq!(
        guesses.iter().filter(|reply| reply.body == unknown).count(),
        10
    );
    attempt("192.0.2.1", &EMAIL.to_uppercase(), PASSWORD)
        .await
        .expect_problem(429, None, "too many");
    attempt("192.0.2.2", EMAIL, PASSWORD).await.expect(200);
    app.site.config.clock.advance(Duration::from_secs(600));
    attempt("192.0.2.1", EMAIL, PASSWORD).await.expect(200);
}

async fn signing_up_is_closed_by_default_and_claims_nothing(engine: Engine) {
    let sign_up = async |app: &TestApp, email: &str| {
        let body = json!({"email": email, "password": PASSWORD});
        app.browser().send(Method::POST, "/sign-up", body).await
    };
    let app = TestApp::new(engine).await;
    sign_up(&app, EMAIL)
        .await
        .expect_problem(403, None, "invitation");

    let mut site = app.stop().await;
    site.config.allow_sign_up = true;
    let app = site.start().await;
    sign_up(&app, "ADMIN@localhost")
        .await
        .expect_problem(409, None, "has an account");
    let me = sign_up(&app, EMAIL).await.expect(200);
    assert_eq!((&me["verified"], &me["roles"]), (&json!(false), &json!([])));

    let owner = format!("/owners/{EMAIL}");
    app.send(Method::PUT, &owner, json!({}))
        .await
        .expect_problem(409, None, "verify");
    app.send(Method::POST, &format!("/users/{EMAIL}/verify"), json!({}))
        .await
        .expect(200);
    app.send(Method::PUT, &owner, json!({})).await.expect(200);
}

async fn a_link_takes_an_unverified_account_from_whoever_signed_up(engine: Engine) {
    let world = World::new(engine).await;
    let (app, link) = (&world.app, format!("/users/{EMAIL}/password-link"));
    let (earlier, ..) = world.enrolled(EMAIL).await;
    let use_a_link = async || {
        let made = app.send(Method::POST, &link, json!({})).await.expect(201);
        let link = made["link"].as_str().unwrap();
        app.browser().accept(link, PASSWORD).await.expect(200);
    };
    use_a_link().await;
    earlier.rest("GET /me", NONE).await.expect(200);
    earlier.ask("spaces GET /v0/").await;

    let doubt = "UPDATE users SET is_verified = 0 WHERE email = 'developer@example.com'";
    app.site.database.tamper(doubt).await;
    use_a_link().await;
    earlier.rest("GET /me", NONE).await.expect(401);
    earlier
        .is_refused("spaces GET /v0/", NONE, 401, "not enrolled")
        .await;
}

#[tokio::test]
async fn a_write_with_the_cookie_must_come_from_the_servers_own_pages() {
    let app = TestApp::new(Engine::Sqlite).await;
    let mut browser = app.person(EMAIL).await;
    for (header, value, status) in [
        ("accept", "*/*", 403),
        ("origin", "null", 403),
        ("origin", "http://127.0.0.1:1", 403),
        ("sec-fetch-site", "same-site", 403),
        ("origin", &app.url(""), 201),
    ] {
        let request = app
            .client
            .post(app.url("/api/v1/tokens"))
            .header(header, value);
        browser
            .call(request.json(&json!({"name": "x"})))
            .await
            .expect(status);
    }
    let forged = app
        .client
        .post(app.url("/api/v1/session"))
        .header("sec-fetch-site", "cross-site");
    Reply::to(forged.json(&json!({"email": EMAIL, "password": PASSWORD})))
        .await
        .expect(403);
}

#[tokio::test]
async fn under_https_the_cookie_is_secure_and_pages_keep_the_urls_path() {
    let mut site = Site::new(Engine::Sqlite).await;
    site.config.public_url = Some("https://strop.example.com/net".parse().unwrap());
    site.config.console = false;
    let app = site.start().await;
    let mut browser = app.browser();
    assert_eq!(
        browser.open(&app.url("/sign-up")).await.location(),
        "/net/sign-in"
    );
    let reply = browser
        .accept(app.server.owner_link().unwrap().1, PASSWORD)
        .await;
    let cookie = reply.headers["set-cookie"].to_str().unwrap();
    assert!(
        cookie.starts_with("__Host-strop_session=")
            && cookie.ends_with("HttpOnly; SameSite=Lax; Secure")
    );
    let request = app
        .client
        .delete(app.url("/api/v1/session"))
        .header("origin", "https://strop.example.com");
    browser.call(request).await.expect(204);
}

#[tokio::test]
async fn an_untrusted_peer_cannot_name_its_own_address() {
    let app = TestApp::new(Engine::Sqlite).await;
    let request = app
        .client
        .post(app.url("/oauth/device/code"))
        .header("x-forwarded-for", "192.0.2.1");
    let asked = Reply::to(request.form(&[("client_id", "ockam-cli")]))
        .await
        .expect(200);
    let shown = app
        .get(&format!(
            "/authorizations/{}",
            asked["user_code"].as_str().unwrap()
        ))
        .await;
    assert_eq!(shown.expect(200)["address"], "127.0.0.1");
}
