use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{MEMBERS, TICKETS, TestApp, identifier, soon};
use crate::governed::{path_of, refusal, until};

on_both_engines!(
    a_member_is_named_by_its_ticket_and_seen_while_it_is_connected,
    a_patch_changes_only_what_it_names,
    members_are_filtered,
    tickets_are_labelled_filtered_and_their_refusals_listed
);

async fn a_member_is_named_by_its_ticket_and_seen_while_it_is_connected(engine: Engine) {
    let app = TestApp::new(engine).await;
    let member = app
        .join(
            app.ticket(json!({"label": " orders ", "relay": "db"}))
                .await,
        )
        .await
        .unwrap();
    let shows = async |app: &TestApp, state: &str, time: &str| {
        let expected = [
            json!("orders"),
            json!(state),
            json!(format!("2027-01-15T{time}:00Z")),
        ];
        until(async || {
            let shown = app.get(&path_of(&member)).await.expect(200);
            (["name", "state", "last_seen_at"].map(|field| shown[field].clone()) == expected)
                .then_some(())
        })
        .await;
    };
    shows(&app, "offline", "08:00").await;

    let relay = member.relay("db");
    soon(relay.status().connected()).await;
    app.site.config.clock.advance(Duration::from_secs(60));
    shows(&app, "online", "08:01").await;
    drop(relay);
    shows(&app, "offline", "08:01").await;
    app.site.config.clock.advance(Duration::from_secs(60));
    shows(&app.stop().await.start().await, "offline", "08:01").await;
}

async fn a_patch_changes_only_what_it_names(engine: Engine) {
    let app = TestApp::new(engine).await;
    let path = format!("{MEMBERS}/{}", identifier(1));
    app.send(Method::PATCH, &path, json!({})).await.expect(404);
    let content = json!({"name": "web", "expires_in": 60, "attributes": {"a": "1", "b": "2"}});
    let mut expected = app.send(Method::PUT, &path, content).await.expect(200);
    assert_eq!(expected["expires_at"], "2027-01-15T08:01:00Z");
    app.site.config.clock.advance(Duration::from_secs(10));

    for (patch, field, value) in [
        (json!({}), "name", json!("web")),
        (
            json!({"attributes": {"a": null, "c": "3"}}),
            "attributes",
            json!({"b": "2", "c": "3"}),
        ),
        (json!({"name": null}), "name", Value::Null),
        (
            json!({"expires_in": u64::MAX}),
            "expires_at",
            json!("9999-01-01T00:00:00Z"),
        ),
        (json!({"expires_in": null}), "expires_at", Value::Null),
    ] {
        expected[field] = value;
        assert_eq!(
            app.send(Method::PATCH, &path, patch).await.expect(200),
            expected
        );
    }
    for (patch, field, words) in [
        (json!({"name": "a\nb"}), "name", "one line"),
        (
            json!({"name": "x", "expires_in": 0}),
            "expires_in",
            "at least 1",
        ),
        (
            json!({"name": "x", "attributes": {"identifier": "x"}}),
            "attributes",
            "reserved",
        ),
    ] {
        app.send(Method::PATCH, &path, patch)
            .await
            .expect_problem(400, Some(field), words);
    }
    assert_eq!(app.get(&path).await.expect(200), expected);
}

async fn members_are_filtered(engine: Engine) {
    let app = TestApp::new(engine).await;
    for (number, name, url) in [
        (1, "web-2", "a=b"),
        (2, "Web-1", "a=b"),
        (3, "db", "a=b"),
        (4, "web-0", "a"),
    ] {
        let content = json!({"name": name, "attributes": {"url": url, name: "true"}});
        app.send(
            Method::PUT,
            &format!("{MEMBERS}/{}", identifier(number)),
            content,
        )
        .await
        .expect(200);
    }
    for (query, expected) in [
        ("attribute=url=a=b", ["web-2", "Web-1", "db"].as_slice()),
        ("attribute=url=a=b&attribute=db", &["db"]),
        ("search=web", &["web-0", "Web-1", "web-2"]),
        ("search=I0303", &["db"]),
    ] {
        let found = app.items(&format!("{MEMBERS}?{query}")).await;
        assert_eq!(
            Vec::from_iter(found.iter().map(|member| &member["name"])),
            expected,
            "{query}"
        );
    }
    for (query, field, words) in [
        (
            "name=web",
            "name",
            "`search`, `attribute`, `limit` and `after`",
        ),
        ("search=a&search=b", "search", "only once"),
        ("attribute=a=1&attribute=a=2", "attribute", "two values"),
    ] {
        app.get(&format!("{MEMBERS}?{query}"))
            .await
            .expect_problem(400, Some(field), words);
    }
}

async fn tickets_are_labelled_filtered_and_their_refusals_listed(engine: Engine) {
    let app = TestApp::new(engine).await;
    let spent = app.ticket(json!({"label": "spent", "expires_in": 1})).await;
    app.join(spent.clone()).await.unwrap();
    let expired = app
        .ticket(json!({"label": "expired", "expires_in": 1}))
        .await;
    app.ticket(json!({"label": "active"})).await;
    let revoked = app.ticket(json!({})).await;
    let newest = format!(
        "{TICKETS}/{}",
        app.items(TICKETS).await[0]["id"].as_str().unwrap()
    );
    for patch in [json!({"label": "revoked"}), json!({})] {
        assert_eq!(
            app.send(Method::PATCH, &newest, patch).await.expect(200)["label"],
            "revoked"
        );
    }
    app.delete(&newest).await.expect(200);
    app.site.config.clock.advance(Duration::from_secs(1));

    for state in ["active", "spent", "expired", "revoked"] {
        let [ticket] = app
            .items(&format!("{TICKETS}?state={state}"))
            .await
            .try_into()
            .unwrap();
        assert_eq!(
            (&ticket["label"], &ticket["state"]),
            (&json!(state), &json!(state))
        );
    }
    app.get(&format!("{TICKETS}?state=used"))
        .await
        .expect_problem(400, Some("state"), "`spent`");
    for (ticket, cause) in [
        (spent, "ticket_spent"),
        (expired, "ticket_expired"),
        (revoked, "ticket_revoked"),
    ] {
        app.join(ticket).await.unwrap_err();
        let entry = refusal(
            &app,
            json!({"attempt": "enroll", "cause": cause, "known": false}),
        )
        .await;
        assert!(entry["cure"].as_str().unwrap().contains("new ticket"));
    }
}
