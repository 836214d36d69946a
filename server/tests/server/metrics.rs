use reqwest::Method;
use serde_json::json;
use strop_store::testing::Engine;
use strop_store::{Role, Scope, on_both_engines};

use crate::access::sign_in;
use crate::app::{Reply, Site, TestApp};
use crate::governed::{Client, Service};

on_both_engines!(
    metrics_take_their_token_or_an_owner,
    metrics_follow_what_happens_and_hold_no_name
);

const TOKEN: &str = "0123456789abcdef";

impl TestApp {
    pub(crate) async fn metrics(&self) -> String {
        let request = self
            .client
            .get(self.url("/metrics"))
            .bearer_auth(&self.token);
        Reply::to(request)
            .await
            .expect(200)
            .as_str()
            .unwrap()
            .into()
    }
}

fn value(page: &str, series: &str) -> f64 {
    let value = page
        .lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value
        .unwrap_or_else(|| panic!("no {series} in:\n{page}"))
        .parse()
        .unwrap()
}

async fn metrics_take_their_token_or_an_owner(engine: Engine) {
    let mut site = Site::new(engine).await;
    site.config.metrics_token = Some(TOKEN.parse().unwrap());
    let mut app = site.start().await;
    let space = app.get("/spaces/default").await.expect(200)["id"]
        .as_str()
        .unwrap()
        .parse();
    sign_in(&mut app, Scope::Space(space.unwrap()), Role::Admin, |_| ()).await;
    let request = || app.client.get(app.url("/metrics"));
    Reply::to(request()).await.expect(401);
    for (token, status) in [(&*app.token, 403), (&TOKEN[1..], 401), (TOKEN, 200)] {
        Reply::to(request().bearer_auth(token)).await.expect(status);
    }
    app.token = TOKEN.into();
    app.get("/projects").await.expect(401);
    app.site
        .database
        .tamper("ALTER TABLE api_tokens RENAME TO lost")
        .await;
    assert!(
        app.metrics().await.ends_with("# EOF\n"),
        "its token needs no database"
    );
}

async fn metrics_follow_what_happens_and_hold_no_name(engine: Engine) {
    let app = TestApp::new(engine).await;
    let service = Service::start(&app, "secret-relay").await;
    let mut client = Client::start(&app, json!({}), "secret-relay").await;
    assert!(client.echoes().await);
    let spent = app.ticket(json!({})).await;
    app.join(spent.clone()).await.unwrap();
    app.join(spent).await.unwrap_err();
    for path in ["/projects/secret-project", "/secret-path"] {
        app.get(path).await.expect(404);
    }
    let odd = Method::from_bytes(b"secret-method").unwrap();
    Reply::to(app.request(odd, "/projects")).await.expect(405);

    let page = app.metrics().await;
    for (series, expected) in [
        ("strop_database_up", 1.0),
        ("strop_relays", 1.0),
        ("strop_pairings", 1.0),
        (r#"strop_refusals_total{cause="ticket_spent"}"#, 1.0),
        (
            r#"strop_authority_requests_total{request="enroll",outcome="served"}"#,
            3.0,
        ),
        (
            r#"strop_authority_requests_total{request="enroll",outcome="refused"}"#,
            1.0,
        ),
        (
            r#"strop_http_requests_total{method="GET",route="/api/v1/projects/{project}",status="404"}"#,
            1.0,
        ),
        (
            r#"strop_http_requests_total{method="GET",route="other",status="404"}"#,
            1.0,
        ),
    ] {
        assert_eq!(value(&page, series), expected, "{series}");
    }
    assert!(value(&page, "strop_connections") >= 2.0 && value(&page, "process_open_fds") > 4.0);
    for name in [
        "secret-",
        "127.0.0.1",
        &service.member.identifier().to_string(),
    ] {
        assert!(!page.contains(name), "{name}");
    }

    let relayed = r#"strop_relayed_bytes_total{direction="from_outlet"}"#;
    app.delete("/projects/default").await.expect(204);
    assert!(value(&app.metrics().await, relayed) >= value(&page, relayed).max(1.0));
}

#[tokio::test]
async fn a_request_has_an_id_which_only_a_trusted_proxy_can_choose() {
    for (proxy, given, is_kept) in [
        ("127.0.0.1", "edge-42", true),
        ("127.0.0.1", "a \"b", false),
        ("192.0.2.1", "edge-42", false),
    ] {
        let mut site = Site::new(Engine::Sqlite).await;
        site.config.trusted_proxies = vec![proxy.parse().unwrap()];
        let app = site.start().await;
        let reply = Reply::to(
            app.client
                .get(app.url("/api/v1/nothing"))
                .header("x-request-id", given),
        )
        .await;
        let id = reply.headers["x-request-id"].to_str().unwrap();
        assert!(if is_kept { id == given } else { id.len() == 32 }, "{id}");
    }
}

#[tokio::test]
async fn the_dashboard_the_alerts_and_the_manual_name_only_metrics_that_exist() {
    let app = TestApp::new(Engine::Sqlite).await;
    app.get("/projects").await.expect(200);
    let page = app.metrics().await;
    let exists = |name: &str| {
        let mut rests = page.lines().filter_map(|line| line.strip_prefix(name));
        rests.any(|rest| rest.starts_with([' ', '{']))
    };
    let manual = include_str!("../../../docs/monitoring.md");
    for text in [
        include_str!("../../../deploy/grafana/strop.json"),
        include_str!("../../../deploy/prometheus/alerts.yml"),
        &manual[manual.find("## Metrics").unwrap()..manual.find("## Nodes").unwrap()],
    ] {
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let names: Vec<_> = words
            .filter(|word| word.starts_with("strop_") || word.starts_with("process_"))
            .collect();
        assert!(names.len() >= 10);
        for name in names {
            assert!(exists(name), "{name}");
        }
    }
    for family in page
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
    {
        assert!(manual.contains(family), "the manual lacks {family}");
    }
}
