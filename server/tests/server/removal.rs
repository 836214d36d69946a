use std::time::Duration;

use reqwest::Method;
use serde_json::json;
use strop_node::member::{Member, Status};
use strop_store::on_both_engines;
use strop_store::testing::{Engine, add_admin};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use crate::app::{MEMBERS, START, TICKETS, TestApp, soon};
use crate::governed::{Client, PROJECT, Service, path_of, refusal, until};

on_both_engines!(
    no_byte_passes_after_either_end_is_removed,
    a_changed_attribute_cuts_until_the_credential_is_new,
    an_expiry_cuts_an_idle_member_whose_credential_outlasts_it,
    a_credential_ends_with_the_membership,
    a_ban_closes_every_door_until_it_is_lifted,
    a_ban_outranks_being_an_admins_device,
    a_removal_is_applied_though_its_client_hangs_up,
    an_evicted_relay_drops_its_traffic_and_returns
);

const MINUTE: Duration = Duration::from_secs(60);

async fn no_byte_passes_after_either_end_is_removed(engine: Engine) {
    let app = TestApp::new(engine).await;
    let service = Service::start(&app, "db").await;
    let mut removed = Client::start(&app, json!({}), "db").await;
    let mut other = Client::start(&app, json!({}), "db").await;

    app.delete(&path_of(&removed.member)).await.expect(204);
    assert!(!removed.echoes().await);
    assert!(other.echoes().await);
    let identifier = removed.member.identifier().to_string();
    let cut = refusal(
        &app,
        json!({"identifier": identifier, "attempt": "connect"}),
    )
    .await;
    assert_eq!(
        (&cut["cause"], &cut["known"]),
        (&json!("not_a_member"), &json!(true))
    );
    refusal(
        &app,
        json!({"identifier": identifier, "attempt": "get_credential"}),
    )
    .await;

    app.delete(&path_of(&service.member)).await.expect(204);
    assert!(!other.echoes().await);
}

async fn a_changed_attribute_cuts_until_the_credential_is_new(engine: Engine) {
    let app = TestApp::new(engine).await;
    let _service = Service::start(&app, "db").await;
    let mut client = Client::start(&app, json!({"attributes": {"team": "blue"}}), "db").await;
    let path = path_of(&client.member);

    let harmless = json!({"name": "laptop", "expires_in": 600, "attributes": {"floor": "2"}});
    app.send(Method::PATCH, &path, harmless).await.expect(200);
    assert!(client.echoes().await);

    app.send(Method::PATCH, &path, json!({"attributes": {"team": "red"}}))
        .await
        .expect(200);
    assert!(!client.echoes().await);
    client.recovers().await;
    assert_eq!(client.member.attributes()["team"], "red");
    refusal(
        &app,
        json!({"name": "laptop", "cause": "credential_outdated"}),
    )
    .await;
}

async fn an_expiry_cuts_an_idle_member_whose_credential_outlasts_it(engine: Engine) {
    let app = TestApp::new(engine).await;
    let _service = Service::start(&app, "db").await;
    let mut clients = Vec::new();
    for seconds in [60, 120] {
        let client = Client::start(&app, json!({}), "db").await;
        app.send(
            Method::PATCH,
            &path_of(&client.member),
            json!({"expires_in": seconds}),
        )
        .await
        .expect(200);
        clients.push(client);
    }
    for client in &mut clients {
        assert!(client.echoes().await);
        app.site.config.clock.advance(MINUTE);
        client.ends().await;
        assert_eq!(
            app.get(&path_of(&client.member)).await.expect(200)["state"],
            "expired"
        );
    }
    refusal(
        &app,
        json!({"cause": "membership_expired", "attempt": "connect"}),
    )
    .await;

    app.send(
        Method::PATCH,
        &path_of(&clients[0].member),
        json!({"expires_in": null}),
    )
    .await
    .expect(200);
    clients[0].recovers().await;
}

async fn a_credential_ends_with_the_membership(engine: Engine) {
    let app = TestApp::new(engine).await;
    let ticket = app
        .ticket(json!({"member_expires_in": 120, "relay": "db"}))
        .await;
    app.site.config.clock.advance(MINUTE);
    let member = app.join(ticket).await.unwrap();
    assert_eq!(
        app.get(&path_of(&member)).await.expect(200)["expires_at"],
        "2027-01-15T08:03:00Z"
    );

    let relay = member.relay("db");
    soon(relay.status().connected()).await;
    let channel = app.member().await.connect_via("db").await.unwrap();
    assert_eq!(
        channel.peer().unwrap().claims().unwrap().valid.until,
        START + MINUTE * 3
    );
}

async fn a_ban_closes_every_door_until_it_is_lifted(engine: Engine) {
    let app = TestApp::new(engine).await;
    let _service = Service::start(&app, "db").await;
    let mut client = Client::start(&app, json!({"label": "laptop"}), "db").await;
    let identifier = client.member.identifier().to_string();
    let (path, ban) = (
        path_of(&client.member),
        format!("{PROJECT}/bans/{identifier}"),
    );

    let banned = app
        .send(Method::PUT, &ban, json!({"reason": "stolen"}))
        .await
        .expect(200);
    assert!(!client.echoes().await);
    assert_eq!(
        (&banned["name"], &banned["reason"]),
        (&json!("laptop"), &json!("stolen"))
    );
    assert_eq!(app.items(&format!("{PROJECT}/bans")).await, [banned]);
    app.get(&path).await.expect(404);
    app.send(Method::PUT, &path, json!({}))
        .await
        .expect_problem(403, None, "banned");

    let again = Member::builder()
        .identity(client.member.node().identity())
        .clock(app.site.config.clock.clone())
        .ticket(app.ticket(json!({})).await);
    let error = again.clone().join().await.unwrap_err().to_string();
    assert!(error.contains("banned"), "{error}");
    assert_eq!(app.items(TICKETS).await[0]["used"], 0);
    let entry = refusal(
        &app,
        json!({"attempt": "enroll", "cause": "banned", "known": true}),
    )
    .await;
    assert_eq!(entry["name"], "laptop");

    app.delete(&ban).await.expect(204);
    app.delete(&ban)
        .await
        .expect_problem(404, None, "no such ban");
    app.get(&path).await.expect(404);
    again.join().await.unwrap();
    client.recovers().await;
}

async fn a_ban_outranks_being_an_admins_device(engine: Engine) {
    let app = TestApp::new(engine).await;
    let _service = Service::start(&app, "db").await;
    let mut client = Client::start(&app, json!({}), "db").await;
    let project = app.get(PROJECT).await.expect(200)["id"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let (store, identifier) = (app.site.database.open().await, client.member.identifier());
    add_admin(&store, project, &identifier, START).await;
    app.delete(&path_of(&client.member)).await.expect(204);
    assert!(client.echoes().await, "it is still an admin");

    app.send(
        Method::PUT,
        &format!("{PROJECT}/bans/{identifier}"),
        json!({}),
    )
    .await
    .expect(200);
    assert!(!client.echoes().await);
    refusal(
        &app,
        json!({"attempt": "get_credential", "cause": "banned"}),
    )
    .await;
    let rights = strop_authority::Caller::Identity(identifier)
        .rights(&mut store.reader(), project, START)
        .await;
    assert!(!rights.unwrap().include(strop_store::Role::Viewer));
}

async fn a_removal_is_applied_though_its_client_hangs_up(engine: Engine) {
    let app = TestApp::new(engine).await;
    let _service = Service::start(&app, "db").await;
    let mut client = Client::start(&app, json!({}), "db").await;
    let path = path_of(&client.member);
    let request = format!(
        "DELETE /api/v1{path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\r\n",
        app.token
    );
    // Each client stays a little longer, so that the first whose removal commits leaves just after that.
    for patience in 0.. {
        let mut http = TcpStream::connect(app.server.http_address()).await.unwrap();
        http.write_all(request.as_bytes()).await.unwrap();
        tokio::time::sleep(Duration::from_millis(patience)).await;
        drop(http);
        if app.items(MEMBERS).await.len() == 1 {
            break;
        }
        assert!(patience < 2000, "the removal never commits");
    }
    client.ends().await;
}

async fn an_evicted_relay_drops_its_traffic_and_returns(engine: Engine) {
    let app = TestApp::new(engine).await;
    let (service, _other) = (
        Service::start(&app, "db").await,
        Service::start(&app, "web").await,
    );
    let mut client = Client::start(&app, json!({}), "db").await;
    let mut bystander = Client::start(&app, json!({}), "web").await;
    assert_eq!(app.items(&format!("{PROJECT}/pairings")).await.len(), 2);
    let [pairing] = app
        .items(&format!("{PROJECT}/pairings?relay=db"))
        .await
        .try_into()
        .unwrap();
    assert_eq!(pairing["visitor"], client.member.identifier().to_string());
    assert_eq!(pairing["owner"], service.member.identifier().to_string());
    assert!(pairing["bytes_to_owner"].as_u64() > Some(0));

    let Status::Connected(registration) = service.relay.status().current() else {
        panic!("not registered")
    };
    app.delete(&format!("{PROJECT}/relays/db"))
        .await
        .expect(204);
    assert!(!client.echoes().await);
    assert!(bystander.echoes().await);
    assert!(
        soon(registration.closed())
            .await
            .unwrap()
            .to_string()
            .contains("evicted")
    );
    until(async || (app.get(&format!("{PROJECT}/relays/db")).await.status == 200).then_some(()))
        .await;
    client.recovers().await;
    app.delete(&format!("{PROJECT}/relays/none"))
        .await
        .expect_problem(404, None, "no such relay");
}
