use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{Reply, TICKETS, TestApp};

on_both_engines!(
    a_ticket_enrolls_a_node_and_records_it,
    tickets_are_listed_with_their_state,
    a_bad_order_names_its_field_and_changes_nothing
);

async fn a_ticket_enrolls_a_node_and_records_it(engine: Engine) {
    let app = TestApp::new(engine).await;
    let order = json!({"attributes": {"db": "true"}, "relay": "postgres", "usage_count": 2, "expires_in": 90});
    let reply = app.send(Method::POST, TICKETS, order).await;
    assert_eq!(reply.headers["cache-control"], "no-store");
    let issued = reply.expect(201);
    assert_eq!(issued["expires_at"], "2027-01-15T08:01:30Z");

    let member = app
        .join(issued["ticket"].as_str().unwrap().parse().unwrap())
        .await
        .unwrap();
    assert_eq!(
        (
            &*member.attributes()["db"],
            &*member.attributes()["ockam-relay"]
        ),
        ("true", "postgres")
    );

    let path = format!("{TICKETS}/{}", issued["id"].as_str().unwrap());
    let record = app.get(&path).await.expect(200);
    assert_eq!(
        (&record["state"], &record["used"], record.get("ticket")),
        (&json!("active"), &json!(1), None)
    );
    assert_eq!(
        app.items(&format!("{path}/redemptions")).await,
        [
            json!({"identifier": member.identifier().to_string(), "redeemed_at": "2027-01-15T08:00:00Z"})
        ]
    );
}

async fn tickets_are_listed_with_their_state(engine: Engine) {
    let app = TestApp::new(engine).await;
    let spent = app.ticket(json!({})).await;
    app.join(spent.clone()).await.unwrap();
    let expired = app.ticket(json!({"expires_in": 5})).await;
    app.site.config.clock.advance(Duration::from_secs(5));
    let revoked = app
        .ticket(json!({"expires_in": u64::MAX, "usage_count": u64::MAX}))
        .await;
    let path = format!(
        "{TICKETS}/{}",
        app.items(TICKETS).await[0]["id"].as_str().unwrap()
    );
    for _ in 0..2 {
        assert_eq!(
            app.delete(&path).await.expect(200)["revoked_at"],
            "2027-01-15T08:00:05Z"
        );
        app.site.config.clock.advance(Duration::from_secs(1));
    }
    Reply::to(app.request(Method::POST, TICKETS))
        .await
        .expect(201);

    let states: Vec<_> = app
        .items(TICKETS)
        .await
        .iter()
        .map(|ticket| ticket["state"].clone())
        .collect();
    assert_eq!(states, ["active", "revoked", "expired", "spent"]);
    for (ticket, word) in [(spent, "spent"), (expired, "expired"), (revoked, "revoked")] {
        let refusal = app.join(ticket).await.unwrap_err().to_string();
        assert!(refusal.contains(word), "{refusal}");
    }
}

async fn a_bad_order_names_its_field_and_changes_nothing(engine: Engine) {
    let app = TestApp::new(engine).await;
    for (order, field, words) in [
        (json!({"usage_count": 0}), "usage_count", "at least 1"),
        (json!({"usage_count": -1}), "usage_count", "whole number"),
        (json!({"expires_in": 0}), "expires_in", "at least 1"),
        (json!({"expires_in": "10m"}), "expires_in", "whole number"),
        (json!({"expires": 60}), "expires", "expires_in"),
        (json!({"relay": ""}), "relay", "leave it out"),
        (
            json!({"relay": "a", "attributes": {"ockam-relay": "b"}}),
            "relay",
            "only one",
        ),
        (
            json!({"attributes": {"db": true}}),
            "attributes.db",
            "expected a string",
        ),
        (
            json!({"attributes": {"identifier": "x"}}),
            "attributes",
            "reserved",
        ),
        (
            json!({"attributes": {"has_credential": "true"}}),
            "attributes",
            "reserved",
        ),
    ] {
        app.send(Method::POST, TICKETS, order)
            .await
            .expect_problem(400, Some(field), words);
    }
    for (body, status, words) in [
        (b"{".to_vec(), 400, "not valid JSON"),
        (b"{} {}".to_vec(), 400, "not valid JSON"),
        (b"{\"relay\": \"\xff\"}".to_vec(), 400, "not valid JSON"),
        (vec![b'['; 60_000], 400, "not valid JSON"),
        (b"[null, null, null, null]".to_vec(), 400, "JSON object"),
        (vec![b' '; 65_537], 413, "at most"),
    ] {
        Reply::to(app.request(Method::POST, TICKETS).body(body))
            .await
            .expect_problem(status, None, words);
    }
    assert!(app.items(TICKETS).await.is_empty());
}
