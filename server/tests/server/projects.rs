use reqwest::Method;
use serde_json::json;
use strop_node::api::{self, Request};
use strop_node::channel::ChannelOptions;
use strop_node::identity::Credential;
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::app::{START, TestApp};

on_both_engines!(
    the_first_start_makes_a_space_and_a_project,
    the_credential_lifetime_is_a_setting_with_a_floor
);

async fn the_first_start_makes_a_space_and_a_project(engine: Engine) {
    let app = TestApp::new(engine).await;
    let space = app.get("/spaces/default").await.expect(200);
    let project = app.get("/projects/default").await.expect(200);
    let (space_id, id) = (
        space["id"].as_str().unwrap(),
        project["id"].as_str().unwrap(),
    );
    assert_eq!(
        (&project["space_id"], &project["credential_lifetime"]),
        (&space["id"], &json!(3600))
    );
    assert_eq!(
        app.get(&format!("/projects/{id}")).await.expect(200),
        project
    );
    assert_eq!(app.items("/spaces").await, std::slice::from_ref(&space));
    for list in ["/projects", &format!("/spaces/{space_id}/projects")] {
        assert_eq!(app.items(list).await, std::slice::from_ref(&project));
    }

    let port = app.server.node_address().port();
    assert_eq!(
        project["access_route"],
        format!("/dnsaddr/127.0.0.1/tcp/{port}/service/{id}/service/api")
    );
    let ticket = app.ticket(json!({})).await;
    assert_eq!(
        project["authority_access_route"],
        ticket.project().authority_route.to_string()
    );
    assert_eq!(
        project["authority_identifier"],
        ticket.project().authority_history.identifier().to_string()
    );
    assert_eq!(
        project["identifier"],
        ticket.project().history.identifier().to_string()
    );
}

async fn the_credential_lifetime_is_a_setting_with_a_floor(engine: Engine) {
    let app = TestApp::new(engine).await;
    let member = app.member().await;
    let change = |seconds: u64| {
        app.send(
            Method::PATCH,
            "/projects/default",
            json!({"credential_lifetime": seconds}),
        )
    };
    assert_eq!(change(300).await.expect(200)["credential_lifetime"], 300);
    for seconds in [299, u64::MAX] {
        change(seconds)
            .await
            .expect_problem(400, Some("credential_lifetime"), "5 minutes");
    }
    app.send(Method::PATCH, "/projects/default", json!({}))
        .await
        .expect(200);

    let authority = member
        .node()
        .connect(&member.project().authority_route, ChannelOptions::default())
        .await
        .unwrap();
    let response = api::call(
        &authority,
        ["credential_issuer"],
        Request::new(api::Method::Post, "/"),
    )
    .await
    .unwrap();
    let credential: Credential = response.body().unwrap();
    let claims = credential
        .verify(
            &member.project().authority_history,
            &member.identifier(),
            START,
        )
        .unwrap();
    assert_eq!(claims.valid.until.since(START).as_secs(), 300);
}
