use strop_node::relay;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, TestApp, soon};

on_both_engines!(relays_are_listed_until_their_owner_is_removed);

const RELAYS: &str = "/projects/default/relays";

async fn relays_are_listed_until_their_owner_is_removed(engine: Engine) {
    let app = TestApp::new(engine).await;
    let member = app.member().await;
    let link = member.connect_to_project().await.unwrap();
    for name in ["web", "cache", "db"] {
        relay::register(&link, name).await.unwrap();
    }
    let names: Vec<_> = app
        .items(RELAYS)
        .await
        .iter()
        .map(|relay| relay["name"].clone())
        .collect();
    assert_eq!(names, ["cache", "db", "web"]);
    assert_eq!(
        app.get(&format!("{RELAYS}/db")).await.expect(200)["owner"],
        member.identifier().to_string()
    );

    app.delete(&format!("{MEMBERS}/{}", member.identifier()))
        .await
        .expect(204);
    app.get(&format!("{RELAYS}/db"))
        .await
        .expect_problem(404, None, "no such relay");
    soon(link.closed()).await;
}
