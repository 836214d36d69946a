use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use reqwest::Method;
use serde_json::{Value, json};
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use super::{actions, export, records};
use crate::app::TestApp;
use crate::browser::PASSWORD;
use crate::governed::{path_of, set_policy};
use crate::ledger::Events;

on_both_engines!(
    a_record_says_who_what_when_and_from_where,
    sign_ins_are_recorded_without_secrets,
    a_deleted_projects_trail_remains
);

async fn a_record_says_who_what_when_and_from_where(engine: Engine) {
    let app = TestApp::new(engine).await;
    let mut live = Events::open(app.request(
        Method::GET,
        "/audit/default/records?action=member&after=end",
    ))
    .await;
    let member = app
        .join(
            app.ticket(json!({"label": "=cmd()", "attributes": {"a": "b"}}))
                .await,
        )
        .await
        .unwrap();
    app.site.config.clock.advance(Duration::from_secs(60));
    set_policy(&app, "=1+1", "app").await;
    app.delete(&path_of(&member)).await.expect(204);
    app.delete(&path_of(&member)).await.expect(404);

    let all = records(&app, "default", "").await;
    assert_eq!(
        actions(&all),
        "project.created ticket.issued member.enrolled policy.set member.removed"
    );
    let (user, id) = (
        app.get("/users/me").await.expect(200)["id"].clone(),
        member.identifier().to_string(),
    );
    let token = app.items("/users/me/tokens").await[0]["id"].clone();
    let gist = |record: &Value| {
        json!([
            record["actor"],
            record["door"],
            record["address"],
            record["at"],
            record["target"]
        ])
    };
    let node = json!({"user": null, "email": null, "token": null, "identifier": id});
    let owner =
        json!({"user": user, "email": "admin@localhost", "token": token, "identifier": null});
    assert_eq!(
        gist(&all[2]),
        json!([node, "ockam", "127.0.0.1", "2027-01-15T08:00:00Z", id])
    );
    assert_eq!(
        gist(&all[4]),
        json!([owner, "rest", "127.0.0.1", "2027-01-15T08:01:00Z", id])
    );
    assert_eq!(
        all[2]["details"],
        json!({"name": "=cmd()", "attributes": {"a": "b"}, "expires_at": null, "ticket": all[1]["target"]})
    );
    assert_eq!(
        (&all[0]["door"], &all[0]["address"]),
        (&json!("host"), &Value::Null)
    );
    for number in [3, 5] {
        assert_eq!(
            live.next().await,
            Some(("record".into(), number.to_string(), all[number - 1].clone()))
        );
    }

    for (filter, expected) in [
        (
            "action=member&action=policy.set",
            "member.removed policy.set member.enrolled",
        ),
        ("action=mem", ""),
        (
            "actor=ADMIN@localhost&until=2027-01-15T08:01:00Z",
            "ticket.issued",
        ),
        (&format!("actor={id}"), "member.enrolled"),
        (
            &format!("target={id}&since=2027-01-15T08:00:01Z"),
            "member.removed",
        ),
        ("actor=%00&target=%00", ""),
    ] {
        assert_eq!(
            actions(&app.items(&format!("/audit/default/records?{filter}")).await),
            expected,
            "{filter}"
        );
    }
    let table = export(&app, "default", "?format=csv&action=policy").await;
    let rows: Vec<_> = csv::Reader::from_reader(table.as_bytes())
        .into_records()
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        (rows.len(), &rows[0][3], &rows[0][10]),
        (1, "'=1+1", r#"{"allow":"app"}"#)
    );
}

async fn sign_ins_are_recorded_without_secrets(engine: Engine) {
    let app = TestApp::new(engine).await;
    let mut browser = app.person("ada@example.com").await;
    browser
        .send(Method::DELETE, "/session", json!({}))
        .await
        .expect(204);
    browser
        .sign_in("ada@example.com", "not the password")
        .await
        .expect(401);
    browser
        .sign_in("typed-password@example.com", PASSWORD)
        .await
        .expect(401);
    browser
        .sign_in("ada@example.com", PASSWORD)
        .await
        .expect(200);
    let token = browser
        .send(Method::POST, "/tokens", json!({"name": "ci"}))
        .await
        .expect(201);
    let link = strop_server::reset_password(&app.site.config, &"ada@example.com".parse().unwrap())
        .await
        .unwrap();
    let ticket = app.ticket(json!({})).await;

    let all = records(&app, "server", "").await;
    assert_eq!(
        actions(&all),
        "user.created owner.added token.created password.link_made user.created password.link_made password.set session.started \
         session.ended password.refused password.refused session.started token.created password.link_made"
    );
    assert_eq!(
        (&all[9]["target"], &all[10]["target"]),
        (&all[4]["target"], &json!(""))
    );
    assert_eq!(
        (&all[11]["actor"]["email"], &all[11]["details"]),
        (&json!("ada@example.com"), &json!({"method": "password"}))
    );
    assert_eq!(all[13]["door"], "host");

    let decoded = |record: &Value| {
        STANDARD
            .decode(record["encoded"].as_str().unwrap())
            .unwrap()
    };
    let bytes: Vec<u8> = all
        .iter()
        .chain(&records(&app, "default", "").await)
        .flat_map(decoded)
        .collect();
    let code = hex::encode(ticket.code().as_bytes());
    let secrets = [
        PASSWORD,
        "not the password",
        "typed-password",
        &app.token,
        token["token"].as_str().unwrap(),
        &code,
    ];
    for secret in secrets.into_iter().chain(link.rsplit('=').next()) {
        assert!(
            !String::from_utf8_lossy(&bytes).contains(secret),
            "{secret}"
        );
    }
}

async fn a_deleted_projects_trail_remains(engine: Engine) {
    let app = TestApp::new(engine).await;
    let project = app.get("/projects/default").await.expect(200);
    let (id, space) = (
        project["id"].as_str().unwrap(),
        project["space_id"].as_str().unwrap(),
    );
    let mut admin = app.person("ada@example.com").await;
    app.send(
        Method::PUT,
        "/spaces/default/roles/ada@example.com",
        json!({"role": "admin"}),
    )
    .await
    .expect(200);
    admin.get(&format!("/audit/{id}")).await.expect(200);
    admin
        .send(Method::DELETE, "/spaces/default", json!({}))
        .await
        .expect(204);

    admin.get(&format!("/audit/{id}")).await.expect(404);
    assert_eq!(
        actions(&records(&app, id, "").await),
        "project.created project.deleted"
    );
    assert_eq!(
        actions(&records(&app, space, "").await),
        "space.created project.created role.given project.deleted space.deleted"
    );
    let trails = app.items("/audit").await;
    let gist: Vec<_> = trails
        .iter()
        .map(|trail| json!([trail["kind"], trail["name"], trail["deleted"]]))
        .collect();
    assert_eq!(
        gist,
        [
            json!(["project", "default", true]),
            json!(["server", "server", false]),
            json!(["space", "default", true])
        ]
    );
}
