use serde_json::Value;
use strop_store::testing::Engine;

use crate::app::{Reply, TestApp};

#[tokio::test]
async fn the_reference_has_every_operation_and_needs_nothing_from_outside() {
    let app = TestApp::new(Engine::Sqlite).await;
    let reply = Reply::to(app.client.get(app.url("/api/reference"))).await;
    let policy = reply.headers["content-security-policy"]
        .to_str()
        .unwrap()
        .to_owned();
    assert!(
        policy.contains("default-src 'none'") && !policy.contains("unsafe"),
        "{policy}"
    );
    let page = reply.expect(200);
    let page = page.as_str().unwrap();
    assert!(
        !["<script", "<style", " style=", " src="]
            .iter()
            .any(|forbidden| page.contains(forbidden))
    );

    let document: Value = serde_json::from_str(&strop_server::openapi_json()).unwrap();
    let paths = document["paths"].as_object().unwrap().values();
    for operation in paths.flat_map(|methods| methods.as_object().unwrap().values()) {
        let id = operation["operationId"].as_str().unwrap();
        assert_eq!(page.matches(&format!("id=\"{id}\"")).count(), 1, "{id}");
    }
    for link in page
        .split("href=\"")
        .skip(1)
        .filter_map(|rest| rest.split('"').next())
    {
        match link.strip_prefix('#') {
            Some(id) => assert!(page.contains(&format!("id=\"{id}\"")), "{link}"),
            None => drop(
                Reply::to(app.client.get(app.url(&format!("/api/{link}"))))
                    .await
                    .expect(200),
            ),
        }
    }
}
