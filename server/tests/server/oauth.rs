use std::time::Duration;

use reqwest::{Method, Url};
use serde_json::{Value, json};
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{Reply, TestApp};

const CALLBACK: &str = "http://localhost:8000/callback";
/// The pair of RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

on_both_engines!(
    an_approved_device_gets_one_short_lived_token,
    a_denied_or_lapsed_device_gets_none,
    an_authorization_code_needs_its_verifier_and_works_once,
    guessing_user_codes_is_throttled
);

impl TestApp {
    pub(crate) async fn post_form(&self, path: &str, form: &[(&str, &str)]) -> Reply {
        Reply::to(self.client.post(self.url(path)).form(form)).await
    }

    /// The answer to a device's first request.
    pub(crate) async fn ask(&self, client: &str) -> Value {
        let form = [("client_id", client), ("scope", "profile openid email")];
        self.post_form("/oauth/device/code", &form)
            .await
            .expect(200)
    }

    pub(crate) async fn poll(&self, client: &str, asked: &Value) -> Reply {
        let form = [
            ("client_id", client),
            ("grant_type", "urn:ietf:params:oauth:grant-type:device_code"),
            ("device_code", asked["device_code"].as_str().unwrap()),
        ];
        self.post_form("/oauth/token", &form).await
    }

    async fn answer(&self, code: &str, verb: &str) -> Reply {
        self.send(
            Method::POST,
            &format!("/authorizations/{code}/{verb}"),
            json!({}),
        )
        .await
    }

    async fn authorize(&self, redirect_uri: &str) -> Reply {
        let query = [
            ("client_id", "ockam-cli"),
            ("response_type", "code"),
            ("code_challenge_method", "S256"),
            ("code_challenge", CHALLENGE),
            ("redirect_uri", redirect_uri),
            ("state", "a b&c"),
        ];
        Reply::to(self.client.get(self.url("/authorize")).query(&query)).await
    }
}

#[track_caller]
fn assert_refused(reply: Reply, status: u16, error: &str) {
    let body = reply.expect(status);
    assert_eq!(body["error"], error, "{body}");
    assert!(body["error_description"].is_string(), "{body}");
}

async fn an_approved_device_gets_one_short_lived_token(engine: Engine) {
    let app = TestApp::new(engine).await;
    let asked = app.ask("ockam-cli").await;
    assert_eq!(asked["verification_uri"], app.url("/device"));
    assert_refused(
        app.poll("ockam-cli", &asked).await,
        400,
        "authorization_pending",
    );

    let code = asked["user_code"].as_str().unwrap();
    let shown = app
        .get(&format!("/authorizations/{code}"))
        .await
        .expect(200);
    assert_eq!(
        (&shown["client"], &shown["address"]),
        (&json!("ockam"), &json!("127.0.0.1"))
    );
    app.answer(&code.to_lowercase().replace('-', ""), "approve")
        .await
        .expect(200);
    app.answer(code, "deny")
        .await
        .expect_problem(409, None, "already");

    // Approved as an enrollment, it must not be collected as a login.
    assert_refused(app.poll("strop-cli", &asked).await, 400, "invalid_grant");
    let granted = app.poll("ockam-cli", &asked).await.expect(200);
    assert_eq!(granted["token_type"], "Bearer");
    assert_refused(app.poll("ockam-cli", &asked).await, 400, "expired_token");

    let token = granted["access_token"].as_str().unwrap();
    let get = |path| Reply::to(app.client.get(app.url(path)).bearer_auth(token));
    let info = get("/userinfo").await.expect(200);
    assert_eq!(
        (&info["email"], &info["email_verified"]),
        (&json!("admin@localhost"), &json!(true))
    );
    for field in ["sub", "nickname", "name", "picture", "updated_at"] {
        assert!(info[field].is_string(), "{field}");
    }
    get("/api/v1/projects").await.expect(401);
    for secret in [token, asked["device_code"].as_str().unwrap()] {
        assert!(!app.site.database.reveals(secret.as_bytes()).await);
    }
    app.site.config.clock.advance(Duration::from_secs(15 * 60));
    assert_refused(get("/userinfo").await, 401, "invalid_token");
}

async fn a_denied_or_lapsed_device_gets_none(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (denied, lapsed) = (app.ask("ockam-cli").await, app.ask("ockam-cli").await);
    app.answer(denied["user_code"].as_str().unwrap(), "deny")
        .await
        .expect(200);
    assert_refused(app.poll("ockam-cli", &denied).await, 400, "access_denied");

    app.site.config.clock.advance(Duration::from_secs(10 * 60));
    app.answer(lapsed["user_code"].as_str().unwrap(), "approve")
        .await
        .expect_problem(404, None, "no such code");
    assert_refused(app.poll("ockam-cli", &lapsed).await, 400, "expired_token");

    assert_refused(
        app.post_form("/oauth/device/code", &[("client_id", "a\0")])
            .await,
        400,
        "invalid_request",
    );
    assert_refused(
        app.post_form("/oauth/token", &[("grant_type", "password")])
            .await,
        400,
        "unsupported_grant_type",
    );
}

async fn an_authorization_code_needs_its_verifier_and_works_once(engine: Engine) {
    let app = TestApp::new(engine).await;
    for elsewhere in [
        "http://example.com/callback",
        "http://localhost.example.com/",
        "http://localhost@example.com/",
        "http://localhost:8000/callback?next=1",
        "javascript://localhost/",
    ] {
        assert_refused(app.authorize(elsewhere).await, 400, "invalid_request");
    }

    let page = app.authorize(CALLBACK).await;
    let (_, user_code) = page.headers["location"]
        .to_str()
        .unwrap()
        .split_once("/device?code=")
        .unwrap();
    let answered = app.answer(user_code, "approve").await.expect(200);
    let back: Url = answered["redirect_to"].as_str().unwrap().parse().unwrap();
    let pairs: Vec<_> = back.query_pairs().collect();
    assert!(back.as_str().starts_with(&format!("{CALLBACK}?code=")));
    assert_eq!(pairs[1], ("state".into(), "a b&c".into()));

    let redeem = async |verifier, redirect_uri| {
        let form = [
            ("client_id", "ockam-cli"),
            ("grant_type", "authorization_code"),
            ("code", &pairs[0].1),
            ("code_verifier", verifier),
            ("redirect_uri", redirect_uri),
        ];
        app.post_form("/oauth/token", &form).await
    };
    assert_refused(redeem(CHALLENGE, CALLBACK).await, 400, "invalid_grant");
    assert_refused(
        redeem(VERIFIER, "http://localhost:8001/callback").await,
        400,
        "invalid_grant",
    );
    assert_refused(
        app.poll("ockam-cli", &json!({"device_code": pairs[0].1}))
            .await,
        400,
        "invalid_grant",
    );
    redeem(VERIFIER, CALLBACK).await.expect(200);
    assert_refused(redeem(VERIFIER, CALLBACK).await, 400, "invalid_grant");
}

async fn guessing_user_codes_is_throttled(engine: Engine) {
    let app = TestApp::new(engine).await;
    for _ in 0..20 {
        app.answer("BBBB-BBBB", "deny").await.expect(404);
    }
    let asked = app.ask("ockam-cli").await;
    let refusal = app
        .answer(asked["user_code"].as_str().unwrap(), "deny")
        .await;
    assert_eq!(refusal.headers["retry-after"], "600");
    refusal.expect_problem(429, None, "10 min");

    app.site.config.clock.advance(Duration::from_secs(600));
    app.answer("BBBB-BBBB", "deny").await.expect(404);
}

#[tokio::test]
async fn one_address_gets_a_bounded_number_of_device_codes() {
    let app = TestApp::new(Engine::Sqlite).await;
    for _ in 0..300 {
        app.ask("ockam-cli").await;
    }
    assert_refused(
        app.post_form("/oauth/device/code", &[("client_id", "ockam-cli")])
            .await,
        429,
        "slow_down",
    );
}
