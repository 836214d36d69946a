use std::process::Stdio;

use strop_store::testing::Engine;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::process::{assert_has, soon};
use crate::team::{Team, curl, names};

#[tokio::test]
async fn the_owner_enrolls_by_the_authorization_code_flow() {
    let team = Team::new(Engine::Sqlite).await;
    let (_tenant, owner) = (team.enrolled("tenant@example.com").await, team.client());
    let mut command = owner.command("enroll --authorization-code-flow --no-input");
    let enrolling = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn();

    let url = soon(owner.opened_url()).await;
    let mut browser = tokio::process::Command::new("curl");
    browser.args(["-s", "--noproxy", "*", "-w", "%{redirect_url}", &url]);
    let page = String::from_utf8(soon(browser.output()).await.unwrap().stdout).unwrap();
    let (_, code) = page.rsplit_once("code=").expect(&page);
    let approved = team.server.json(&["device", "approve", code]).await;
    soon(async {
        while !curl(approved["redirect_to"].as_str().unwrap())
            .await
            .status
            .success()
        {}
    })
    .await;
    let output = soon(enrolling.unwrap().wait_with_output()).await.unwrap();
    assert!(output.status.success(), "{output:?}");

    let projects = owner.json("project list").await;
    assert_eq!(names(&projects), ["default", "tenant.default"]);
    let ticket = owner.run("project ticket").await;
    let first = team.server.json(&["project", "show"]).await;
    assert_has(&ticket, first["access_route"].as_str().unwrap());
    let echo = "message send hi --project tenant.default --to /project/tenant.default/service/echo";
    assert_eq!(owner.run(echo).await.trim(), "hi");
}

#[tokio::test]
async fn an_enroll_that_is_killed_at_any_call_can_be_run_again() {
    let team = std::sync::Arc::new(Team::new(Engine::Sqlite).await);
    let mut attempts = JoinSet::new();
    // It makes six: sign-in, spaces, projects, creation, its operation and the project.
    for calls in 0..6 {
        let team = team.clone();
        attempts.spawn(async move { kill_and_retry(&team, calls).await });
    }
    attempts.join_all().await;
}

/// Lets `calls` connections through to the controller, and kills the client as it makes the next.
async fn kill_and_retry(team: &Team, calls: usize) {
    const ADDRESS: &str = "OCKAM_CONTROLLER_ADDR";
    let token = team.user(&format!("user{calls}@example.com")).await;
    let mut client = team.client();
    let gate = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = gate.local_addr().unwrap().port();
    let through_gate = format!("/dnsaddr/127.0.0.1/tcp/{port}/service/api");
    let direct = client
        .variables
        .insert(ADDRESS.into(), through_gate)
        .unwrap();
    let server = format!("127.0.0.1:{}", direct.split('/').nth(4).unwrap());

    let mut enrolling = team.start_enrolling(&client, &token).await;
    for _ in 0..calls {
        let (mut near, _) = soon(gate.accept()).await.unwrap();
        let mut far = TcpStream::connect(&server).await.unwrap();
        tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
    }
    let _held = soon(gate.accept()).await.unwrap();
    enrolling.kill().await.unwrap();

    client.variables.insert(ADDRESS.into(), direct);
    team.enroll(&client, &token).await;
    for (kind, name) in [
        ("space", format!("user{calls}")),
        ("project", "default".into()),
    ] {
        let list = team.server.json(&[kind, "list", "--token", &token]).await;
        assert_eq!(names(&list), [name], "after {calls} calls");
    }
}

#[tokio::test]
async fn admins_shares_and_addons() {
    let team = Team::new(Engine::Sqlite).await;
    let (user, guest) = tokio::join!(
        team.enrolled("user@example.com"),
        team.enrolled("guest@example.com")
    );
    let project = user.json("project show default").await;
    let field = |name: &str| project[name].as_str().unwrap();
    let id = field("id");
    assert_has(&user.run("project information").await, id);
    let space = format!("space show {}", field("space_name"));
    assert_has(&user.json(&space).await.to_string(), field("space_id"));

    for kind in ["space-admin", "project-admin"] {
        user.run(&format!("{kind} add Guest@Example.com")).await;
        let list = format!("{kind} list");
        assert_has(&user.run(&list).await, "guest@example.com");
        user.run(&format!("{kind} delete guest@example.com --yes"))
            .await;
        assert!(!user.run(&list).await.contains("guest@"));
    }
    // Each of these addresses would break the client's own database.
    for (email, role) in [
        ("o'clock@example.com", "viewer"),
        ("été@example.com", "admin"),
    ] {
        team.server
            .run(&["role", "set", email, role, "--project", id])
            .await;
    }
    assert_eq!(
        user.json("project show default").await["users"],
        project["users"]
    );

    let sent = user
        .json(&format!("share create project {id} guest@example.com"))
        .await;
    let invitation = sent["id"].as_str().unwrap();
    assert_has(&guest.run("share list").await, invitation);
    guest.run(&format!("share accept {invitation}")).await;
    assert_eq!(
        names(&guest.json("project list").await),
        ["default", "user.default"]
    );

    let (node, route) = (field("identity"), field("access_route"));
    let (access, ticket) = (format!("{node} {route}"), user.run("project ticket").await);
    let share = format!("share service {id} guest@example.com {access} {access} {access} {ticket}");
    let sent = user.json(&share).await;
    let invitation = sent["id"].as_str().unwrap();
    guest.run(&format!("share accept {invitation}")).await;
    let shown = guest.json(&format!("share show {invitation}")).await;
    assert_has(&shown.to_string(), &ticket);

    assert_has(
        &user.run("project addon list --project default").await,
        "okta",
    );
    for (line, words) in [
        (
            "project addon configure confluent --bootstrap-server 127.0.0.1:1",
            "kafka-outlet",
        ),
        (
            "project addon disable --project default --addon other",
            "no such addon",
        ),
        (&format!("subscription show {id}"), "no subscriptions"),
    ] {
        assert_has(&user.fail(line).await, words);
    }
    assert_has(
        &user.run("project version").await,
        env!("CARGO_PKG_VERSION"),
    );
}
