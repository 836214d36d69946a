use std::collections::HashSet;

use serde_json::json;
use strop_node::channel::ChannelOptions;
use strop_node::identity::ChangeHistory;
use strop_node::multiaddr::AccessRoute;
use strop_node::relay;
use strop_store::testing::Engine;
use strop_store::{Role, on_both_engines};

use super::person::{NONE, World, column, text};
use crate::app::soon;

on_both_engines!(
    the_controller_makes_shows_and_deletes,
    rest_makes_renames_and_deletes,
    no_two_names_in_a_users_lists_are_equal,
    a_role_from_a_stranger_does_not_take_a_name_over,
    deleting_closes_connections_and_frees_the_name,
    another_tenant_and_a_narrow_token_change_nothing
);

async fn the_controller_makes_shows_and_deletes(engine: Engine) {
    let world = World::new(engine).await;
    let (user, own_space, _) = world.enrolled("user@example.com").await;
    let order = json!({"1": "team", "2": ["peer@example.com", "USER@example.com"]});
    let team = user.send("spaces POST /v0/", order.clone()).await;
    assert_eq!(team["3"], json!(["user@example.com", "peer@example.com"]));
    let space = text(&team["1"]);
    assert_eq!(user.ask(&format!("spaces GET /v0/{space}")).await, team);

    let mut project = user.create_project(&space, "second").await;
    let id = text(&project["1"]);
    let operation = project.as_object_mut().unwrap().remove("15").unwrap();
    let line = format!("projects GET /v1/operations/{}", text(&operation));
    assert_eq!(user.ask(&line).await, json!({"1": operation, "2": 1}));
    assert_eq!(user.ask(&format!("projects GET /v0/{id}")).await, project);
    for (route, history) in [("5", "17"), ("9", "10")] {
        let route: AccessRoute = text(&project[route]).parse().unwrap();
        let link = user.node.connect(&route, ChannelOptions::default()).await;
        let history: ChangeHistory = text(&project[history]).parse().unwrap();
        assert_eq!(link.unwrap().peer().unwrap().history(), history);
    }
    let addons = user.ask(&format!("projects GET /v0/{id}/addons")).await;
    assert_eq!(
        (&addons[1]["1"], &addons[1]["3"]),
        (&json!("okta"), &json!(false))
    );

    let create = format!("projects POST /v1/spaces/{space}/projects");
    let addon = format!("projects POST /v1/projects/{id}");
    for (line, body, status, words) in [
        ("spaces POST /v0/", order, 409, "already have"),
        (
            "spaces POST /v0/",
            json!({"1": "a", "2": ["x"]}),
            400,
            "NAME@DOMAIN",
        ),
        ("spaces GET /v0//admins", NONE, 404, "ockam space list"),
        ("spaces PUT /v0/", NONE, 400, "has no PUT"),
        (&create, json!({"1": "second"}), 409, "already has"),
        (&create, json!({"1": "a,b"}), 400, "a name is"),
        (
            &format!("projects DELETE /v0/{own_space}/{id}"),
            NONE,
            404,
            "no such",
        ),
        (
            &format!("{addon}/configure_addon/confluent"),
            NONE,
            501,
            "kafka-outlet",
        ),
        (
            &format!("{addon}/disable_addon"),
            json!({"1": "other"}),
            404,
            "no such addon",
        ),
    ] {
        user.is_refused(line, body, status, words).await;
    }

    user.ask(&format!("projects DELETE /v0/{space}/{id}")).await;
    assert_eq!(
        column(&user.ask("projects GET /v0").await, "2"),
        ["default"]
    );
    user.ask(&format!("spaces DELETE /v0/{space}")).await;
    assert_eq!(column(&user.ask("spaces GET /v0/").await, "2"), ["user"]);
}

async fn rest_makes_renames_and_deletes(engine: Engine) {
    let world = World::new(engine).await;
    let user = world.signed_in("user@example.com").await;
    let named = async |line: &str, name: &str| user.rest(line, json!({ "name": name })).await;
    let space = named("POST /spaces", "team").await.expect(201);
    named("POST /spaces", "default").await.expect(201);
    for name in ["one", "two"] {
        let project = named("POST /spaces/team/projects", name).await.expect(201);
        assert_eq!(project["space_id"], space["id"]);
    }
    for (line, taken) in [
        ("POST /spaces", "team"),
        ("PATCH /spaces/team", "default"),
        ("POST /spaces/team/projects", "one"),
        ("PATCH /projects/one", "two"),
    ] {
        named(line, taken)
            .await
            .expect_problem(409, None, "another name");
        for bad in ["", "a b", &text(&space["id"])] {
            named(line, bad)
                .await
                .expect_problem(400, Some("name"), "a name");
        }
    }
    named("PATCH /spaces/team", "crew").await.expect(200);
    named("PATCH /projects/one", "first").await.expect(200);
    let first = user.rest("GET /projects/first", NONE).await.expect(200);
    assert_eq!(first["space_name"], "crew");
    for (line, status) in [
        ("DELETE /projects/first", 204),
        ("GET /projects/first", 404),
        ("GET /projects/two", 200),
        ("DELETE /spaces/crew", 204),
        ("GET /projects/two", 404),
    ] {
        user.rest(line, NONE).await.expect(status);
    }
}

async fn no_two_names_in_a_users_lists_are_equal(engine: Engine) {
    let world = World::new(engine).await;
    let mut others = Vec::new();
    for host in ["example.com", "example.org"] {
        others.push(world.enrolled(&format!("ops@{host}")).await);
    }
    let (user, space, own) = world.enrolled("user@example.com").await;
    user.create_project(&space, "ops.default").await;
    for (other, space, _) in &others {
        let line = format!("spaces PUT /v0/{space}/admins/user@example.com");
        other.ask(&line).await;
    }

    let projects = user.ask("projects GET /v0").await;
    assert_eq!(
        (text(&projects[0]["1"]), text(&projects[0]["2"])),
        (own.clone(), "default".into())
    );
    for (list, count) in [(&projects, 4), (&user.ask("spaces GET /v0/").await, 3)] {
        assert_eq!(HashSet::<String>::from_iter(column(list, "2")).len(), count);
    }
    for listed in projects.as_array().unwrap() {
        let line = format!("projects GET /v0/{}", text(&listed["1"]));
        assert_eq!(&user.ask(&line).await, listed);
    }
    let crowd = json!({"1": "crowd", "2": vec!["ops@example.com"; 101]});
    user.is_refused("spaces POST /v0/", crowd, 400, "100").await;
    let by_name = user.rest("GET /projects/default", NONE).await.expect(200);
    assert_eq!(by_name["id"], own);
    let tie = user.rest("DELETE /spaces/ops", NONE).await;
    tie.expect_problem(400, Some("space"), "give its id");
}

async fn a_role_from_a_stranger_does_not_take_a_name_over(engine: Engine) {
    let world = World::new(engine).await;
    let owner = world.signed_in("second@example.com").await;
    let promote = reqwest::Method::PUT;
    let promoted = world
        .app
        .send(promote, "/owners/second@example.com", json!({}));
    promoted.await.expect(200);
    let issue = || owner.rest("POST /projects/default/tickets", NONE);
    issue().await.expect(201);

    let (stranger, _, project) = world.enrolled("stranger@example.com").await;
    let line = format!("projects PUT /v0/{project}/admins/second@example.com");
    stranger.ask(&line).await;
    issue()
        .await
        .expect_problem(400, Some("project"), "give its id");
}

async fn deleting_closes_connections_and_frees_the_name(engine: Engine) {
    let world = World::new(engine).await;
    let app = &world.app;
    let owner = world.signed_in("admin@localhost").await;
    for path in ["/projects/default", "/spaces/default"] {
        let (member, unused) = (app.member().await, app.ticket(json!({})).await);
        let to_node = member.connect_to_project().await.unwrap();
        relay::register(&to_node, "db").await.unwrap();
        let route = &member.project().authority_route;
        let to_authority = member.node().connect(route, ChannelOptions::default());
        let to_authority = to_authority.await.unwrap();

        app.delete(path).await.expect(204);
        for link in [to_node, to_authority] {
            let reason = soon(link.closed()).await.unwrap();
            assert!(reason.to_string().contains("deleted"), "{reason}");
        }
        let name = json!({"name": "default"});
        if path.starts_with("/spaces") {
            owner.rest("POST /spaces", name.clone()).await.expect(201);
        }
        let again = owner.rest("POST /spaces/default/projects", name).await;
        assert_ne!(again.expect(201)["id"], unused.project().id.as_str());
        let briefly = ChannelOptions::default().with_timeout(std::time::Duration::from_millis(300));
        assert!(member.node().connect(route, briefly).await.is_err());
    }
}

async fn another_tenant_and_a_narrow_token_change_nothing(engine: Engine) {
    let world = World::new(engine).await;
    let (user, space, project) = world.enrolled("user@example.com").await;
    let (other, ..) = world.enrolled("other@example.com").await;
    let before = user.ask("projects GET /v0").await;
    let mut lines = vec![
        format!("spaces GET /v0/{space}"),
        format!("spaces DELETE /v0/{space}"),
        format!("projects POST /v1/spaces/{space}/projects"),
        format!("projects GET /v0/{project}"),
        format!("projects GET /v0/{project}/addons"),
        format!("projects GET /v1/operations/{project}"),
        format!("projects DELETE /v0/{space}/{project}"),
        format!("accounts GET /v0/project/{project}"),
    ];
    for (service, id) in [("spaces", &space), ("projects", &project)] {
        lines.push(format!("{service} GET /v0/{id}/admins"));
        lines.push(format!("{service} PUT /v0/{id}/admins/other@example.com"));
        lines.push(format!("{service} DELETE /v0/{id}/admins/user@example.com"));
    }
    for line in lines {
        let body = json!({"1": "default"});
        other.is_refused(&line, body, 404, "no such").await;
    }

    let mut narrow = user.clone();
    for (role, only) in [(Role::Enroller, None), (Role::Admin, project.parse().ok())] {
        let limit = world.token(user.id, |token| (token.role, token.project) = (role, only));
        narrow.api_token = limit.await;
        for line in [
            "POST /spaces",
            "POST /spaces/user/projects",
            "PATCH /spaces/user",
        ] {
            narrow.rest(line, json!({"name": "new"})).await.expect(403);
        }
        for line in [
            "DELETE /spaces/user",
            "DELETE /spaces/user/roles/user@example.com",
            "GET /invitations",
        ] {
            narrow.rest(line, NONE).await.expect(403);
        }
    }
    assert_eq!(user.ask("projects GET /v0").await, before);
}
