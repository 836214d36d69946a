use reqwest::Method;
use serde_json::json;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, TestApp, identifier};

on_both_engines!(
    members_are_added_paged_replaced_and_removed,
    a_bad_replacement_leaves_the_member_alone
);

async fn members_are_added_paged_replaced_and_removed(engine: Engine) {
    let app = TestApp::new(engine).await;
    for number in [3, 200, 1, 2, 0] {
        let path = format!("{MEMBERS}/{}", identifier(number));
        app.send(Method::PUT, &path, json!({"attributes": {"old": "x"}}))
            .await
            .expect(200);
    }
    let listed: Vec<_> = app
        .items(MEMBERS)
        .await
        .iter()
        .map(|member| member["identifier"].clone())
        .collect();
    assert_eq!(listed, [0, 1, 2, 3, 200].map(identifier));

    let path = format!("{MEMBERS}/{}", identifier(2));
    let attributes = json!({"o'brien\u{0}": "<b>\"\u{1b}[0m\" é"});
    app.send(Method::PUT, &path, json!({"attributes": attributes}))
        .await
        .expect(200);
    let member = app.get(&path).await.expect(200);
    assert_eq!(
        (&member["attributes"], &member["added_by"]["kind"]),
        (&attributes, &json!("user"))
    );

    app.delete(&path).await.expect(204);
    app.get(&path)
        .await
        .expect_problem(404, None, "no such member");
    app.delete(&path)
        .await
        .expect_problem(404, None, "no such member");
    assert_eq!(app.items(MEMBERS).await.len(), 4);
}

async fn a_bad_replacement_leaves_the_member_alone(engine: Engine) {
    let app = TestApp::new(engine).await;
    let path = format!("{MEMBERS}/{}", identifier(1));
    let before = app
        .send(Method::PUT, &path, json!({"attributes": {"a": "b"}}))
        .await
        .expect(200);
    for (content, field, words) in [
        (
            json!({"attributes": {"identifier": "x"}}),
            "attributes",
            "reserved",
        ),
        (json!({"attributes": ["a"]}), "attributes", "expected a map"),
        (json!({"atributes": {}}), "atributes", "`attributes`"),
    ] {
        app.send(Method::PUT, &path, content)
            .await
            .expect_problem(400, Some(field), words);
    }
    app.delete(&format!("{path}0"))
        .await
        .expect_problem(400, Some("identifier"), "64 hex digits");
    assert_eq!(app.items(MEMBERS).await, [before]);
}
