//! How the console is served. What it does is tested in a browser, from web-ui/tests.

use strop_store::testing::Engine;

use crate::app::{Reply, Site, TestApp};

#[tokio::test]
async fn a_browser_gets_the_console_at_any_path_outside_the_api() {
    let app = TestApp::new(Engine::Sqlite).await;
    assert!(
        app.server.has_console(),
        "these tests need a build with the console"
    );
    let open = |path, accept| Reply::to(app.client.get(app.url(path)).header("accept", accept));
    for (path, accept) in [
        ("/", "*/*"),
        ("/device", "*/*"),
        ("/projects/default/members", "text/html,*/*;q=0.8"),
    ] {
        let page = open(path, accept).await;
        assert_eq!(page.headers["cache-control"], "no-store");
        let policy = page.headers["content-security-policy"].to_str().unwrap();
        assert!(
            !policy.contains("unsafe") && policy.contains("frame-ancestors 'none'"),
            "{policy}"
        );
        page.expect_page(200, r#"src="/assets/"#);
    }
    for (path, accept) in [
        ("/api/v1/nothing", "text/html"),
        ("/assets/gone.js", "*/*"),
        ("/projects", "application/json"),
    ] {
        open(path, accept)
            .await
            .expect_problem(404, None, "no such route");
    }
}

#[tokio::test]
async fn assets_keep_the_urls_path_and_are_cached_and_compressed() {
    let mut site = Site::new(Engine::Sqlite).await;
    site.config.public_url = Some("https://strop.example.com/net".parse().unwrap());
    let app = site.start().await;
    let page = app.browser().open(&app.url("/")).await.expect(200);
    let (_, rest) = page.as_str().unwrap().split_once(r#"src="/net"#).unwrap();
    let script = app.url(rest.split_once('"').unwrap().0);

    let licenses = app
        .browser()
        .open(&app.url("/licenses.txt"))
        .await
        .expect(200);
    assert!(licenses.as_str().unwrap().contains("SIL Open Font License"));

    for (accepted, is_packed) in [("br, gzip", true), ("gzip;q=0", false), ("identity", false)] {
        let reply = app
            .client
            .get(&script)
            .header("accept-encoding", accepted)
            .send()
            .await
            .unwrap();
        assert_eq!(
            reply.headers()["content-type"],
            "text/javascript; charset=utf-8"
        );
        assert!(
            reply.headers()["cache-control"]
                .to_str()
                .unwrap()
                .ends_with("immutable")
        );
        assert_eq!(reply.headers().contains_key("content-encoding"), is_packed);
        assert_eq!(
            reply.bytes().await.unwrap().starts_with(&[0x1f, 0x8b]),
            is_packed
        );
    }
}
