use std::time::Duration;

use serde_json::{Value, json};
use strop_node::Node;
use strop_node::identity::{Credential, KeyType};
use strop_store::on_both_engines;
use strop_store::testing::Engine;
use tokio::task::JoinSet;

use super::person::{ENROLL, NONE, Person, World, call_over, column, text};
use crate::app::START;

on_both_engines!(
    a_first_enrollment_gives_a_space_with_a_subscription,
    the_owner_enrolls_into_the_first_project,
    a_stranger_learns_only_the_version,
    an_admin_gets_a_credential_from_the_controller,
    a_retired_key_no_longer_acts_for_its_user,
    an_enrollment_cut_at_any_step_leaves_one_of_each,
    two_hundred_enroll_at_once_and_some_hang_up
);

async fn a_first_enrollment_gives_a_space_with_a_subscription(engine: Engine) {
    let world = World::new(engine).await;
    let (_, space, _) = world.enrolled("On.Call@example.com").await;
    let (second_device, ..) = world.enrolled("on.call@example.com").await;
    assert_eq!(
        second_device.ask("spaces GET /v0/").await,
        json!([{"1": space, "2": "on-call", "3": ["On.Call@example.com"], "4": {"1": "Self-hosted", "2": false}}])
    );
    assert_has_one_of_each(&second_device).await;
}

async fn the_owner_enrolls_into_the_first_project(engine: Engine) {
    let world = World::new(engine).await;
    let first = world.app.get("/projects/default").await.expect(200);
    world.enrolled("tenant@example.com").await;
    let (owner, space, project) = world.enrolled("admin@localhost").await;
    assert_eq!(
        [space, project],
        [text(&first["space_id"]), text(&first["id"])]
    );
    let projects = owner.ask("projects GET /v0").await;
    assert_eq!(column(&projects, "2"), ["default", "tenant.default"]);
    let admins = column(&projects[1]["16"], "1");
    assert_eq!(admins, ["tenant@example.com", "admin@localhost"]);
    assert_eq!(world.app.get("/projects/default").await.expect(200), first);
}

async fn a_stranger_learns_only_the_version(engine: Engine) {
    let world = World::new(engine).await;
    let stranger = world.signed_in("user@example.com").await;
    let version = env!("CARGO_PKG_VERSION");
    let versions = stranger.ask("version_info GET").await;
    assert_eq!(versions, json!({"1": version, "2": version}));
    assert_eq!(stranger.ask("grpc_forwarder POST /").await, NONE);

    let mistyped = json!({"1": 0, "2": "mistyped"});
    stranger.is_refused(ENROLL, mistyped, 403, "again").await;
    stranger.is_refused(ENROLL, NONE, 400, "malformed").await;
    world
        .app
        .site
        .config
        .clock
        .advance(Duration::from_secs(600));
    let late = stranger.sign_in();
    stranger.is_refused(ENROLL, late, 403, "expired").await;
    for service in ["spaces", "projects", "accounts", "users", "subscriptions"] {
        let line = format!("{service} GET /v0/");
        stranger.is_refused(&line, NONE, 401, "not enrolled").await;
    }
}

async fn an_admin_gets_a_credential_from_the_controller(engine: Engine) {
    let world = World::new(engine).await;
    let (admin, _, project) = world.enrolled("user@example.com").await;
    let controller = admin.connect().await.peer().unwrap().history();
    let variables = &admin.rest("GET /ockam-env", NONE).await.expect(200)["variables"];
    let identifier = controller.identifier().to_string();
    assert_eq!(variables["OCKAM_CONTROLLER_IDENTITY_ID"], identifier);

    let line = format!("accounts GET /v0/project/{project}");
    let credential: Credential = admin.call(&line, NONE).await.unwrap().body().unwrap();
    let claims = credential.verify(&controller, &admin.node.identifier(), START);
    let claims = claims.unwrap();
    assert_eq!(json!(*claims.attributes), json!({"project": project}));
    assert_eq!(claims.valid.until.since(START).as_secs(), 3600);
    for line in ["accounts GET /v0/account", "subscriptions GET /v0/"] {
        admin.is_refused(line, NONE, 501, "Strop").await;
    }
}

async fn a_retired_key_no_longer_acts_for_its_user(engine: Engine) {
    let world = World::new(engine).await;
    let (before, ..) = world.enrolled("user@example.com").await;
    let mut after = before.clone();
    let rotated = before.node.identity().rotate(KeyType::Ed25519, START);
    after.node = Node::new(rotated.unwrap(), before.node.clock().clone());
    assert_has_one_of_each(&after).await;

    // A running server would already refuse the handshake, from memory.
    let World { app, store } = world;
    let app = app.stop().await.start().await;
    let world = World { app, store };
    let mut retired = world.signed_in("user@example.com").await;
    retired.node = before.node;
    for (line, body) in [("spaces GET /v0/", NONE), (ENROLL, retired.sign_in())] {
        retired.is_refused(line, body, 403, "rotated").await;
    }
}

async fn an_enrollment_cut_at_any_step_leaves_one_of_each(engine: Engine) {
    let world = World::new(engine).await;
    for cut in 0..8 {
        let person = world.signed_in(&format!("user{cut}@example.com")).await;
        enroll_and_hang_up(&person, cut / 2, cut % 2 == 0).await;
        person.enroll().await;
        assert_has_one_of_each(&person).await;
    }
    // The retry saw no project, and the request of the attempt that was cut arrived first.
    let (person, space, project) = world.enrolled("slow@example.com").await;
    assert_eq!(person.create_project(&space, "default").await["1"], project);
    assert_has_one_of_each(&person).await;
}

async fn two_hundred_enroll_at_once_and_some_hang_up(engine: Engine) {
    let world = World::new(engine).await;
    let mut people = Vec::new();
    for number in 0..200 {
        // Each user enrolls two devices, which race for the one space and project.
        let email = format!("user{}@example.com", number / 2);
        people.push(world.signed_in(&email).await);
    }
    let mut enrolling = JoinSet::new();
    for (number, person) in people.into_iter().enumerate() {
        enrolling.spawn(async move {
            if number % 3 == 0 {
                enroll_and_hang_up(&person, number % 4, false).await;
            }
            person.enroll().await;
        });
    }
    enrolling.join_all().await;
    for list in ["/spaces?limit=1000", "/projects?limit=1000"] {
        let page = world.app.get(list).await.expect(200);
        assert_eq!(page["items"].as_array().unwrap().len(), 101, "{list}");
    }
}

/// Makes the calls of an enrollment up to `step`, and leaves during or after that one.
async fn enroll_and_hang_up(person: &Person, step: usize, is_answered: bool) {
    let mut space = String::new();
    for number in 0..=step {
        let create = format!("projects POST /v1/spaces/{space}/projects");
        let (line, body) = match number {
            0 => (ENROLL, person.sign_in()),
            1 => ("spaces GET /v0/", NONE),
            2 => ("projects GET /v0", NONE),
            _ => (create.as_str(), json!({"1": "default", "3": []})),
        };
        if number == step && !is_answered {
            let link = person.connect().await;
            // One poll sends the request.
            let _ = tokio::time::timeout(Duration::ZERO, call_over(&link, line, body)).await;
            return;
        }
        let answer: Value = person.send(line, body).await;
        if number == 1 {
            space = text(&answer[0]["1"]);
        }
    }
}

async fn assert_has_one_of_each(person: &Person) {
    assert_eq!(column(&person.ask("spaces GET /v0/").await, "2").len(), 1);
    let projects = person.ask("projects GET /v0").await;
    assert_eq!(column(&projects, "2"), ["default"]);
}
