use strop_store::testing::Engine;

use crate::app::TestApp;
use crate::browser::{PASSWORD, link_token};

#[tokio::test]
async fn the_front_page_says_how_to_get_the_console() {
    let app = TestApp::without_console(Engine::Sqlite).await;
    assert!(!app.server.has_console());
    for mut browser in [app.browser(), app.person("someone@example.com").await] {
        browser
            .open(&app.url("/"))
            .await
            .expect_page(200, "install Node.js");
    }
}

#[tokio::test]
async fn the_pages_lead_from_the_first_link_to_an_approved_device() {
    let app = TestApp::without_console(Engine::Sqlite).await;
    let (mut browser, (_, link)) = (app.browser(), app.server.owner_link().unwrap());
    browser.open(link).await.expect_page(200, "admin@localhost");
    let form = |password| [("token", link_token(link)), ("password", password)];
    browser
        .submit("/set-password", &form("short"))
        .await
        .expect_page(400, "12 to 256");
    assert_eq!(
        browser
            .submit("/set-password", &form(PASSWORD))
            .await
            .location(),
        "/"
    );
    browser.open(link).await.expect_page(400, "was used");
    assert_eq!(
        browser.submit("/sign-out", &[]).await.location(),
        "/sign-in"
    );

    let asked = app.ask("strop-cli").await;
    let code = asked["user_code"].as_str().unwrap();
    let detour = browser
        .open(asked["verification_uri_complete"].as_str().unwrap())
        .await;
    let next = format!("/device?code={code}");
    browser
        .open(&app.url(detour.location()))
        .await
        .expect_page(200, &next);
    let form = [
        ("email", "admin@localhost"),
        ("password", PASSWORD),
        ("next", &next),
    ];
    assert_eq!(browser.submit("/sign-in", &form).await.location(), next);
    browser
        .open(&app.url(&next))
        .await
        .expect_page(200, "strop login</code><dt>From<dd>127.0.0.1");
    app.poll("strop-cli", &asked).await.expect(400);

    let done = browser
        .submit("/device", &[("code", code), ("answer", "approve")])
        .await;
    browser
        .open(&app.url(done.location()))
        .await
        .expect_page(200, "Approved");
    app.poll("strop-cli", &asked).await.expect(200);
}

#[tokio::test]
async fn text_stays_text_and_next_stays_on_this_server() {
    let app = TestApp::without_console(Engine::Sqlite).await;
    let email = "\"><b>{}@example.com";
    let mut browser = app.person(email).await;
    browser
        .open(&app.url("/"))
        .await
        .expect_page(200, "&#34;&#62;&#60;b&#62;{}@example.com");
    for next in [
        "//example.com",
        "/\\example.com",
        "/\t/example.com",
        "https://example.com",
    ] {
        let form = [("email", email), ("password", PASSWORD), ("next", next)];
        assert_eq!(browser.submit("/sign-in", &form).await.location(), "/");
    }
}
