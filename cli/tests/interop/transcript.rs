//! A team's first day, with nothing but the stock client.

use serde_json::{Value, json};
use strop_store::on_both_engines;
use strop_store::testing::Engine;

use crate::process::{assert_has, soon};
use crate::team::{Client, Team, curl, names};
use crate::traffic::{connect, free_port};

on_both_engines!(a_team_runs_its_network);

const ECHO: &str = "message send hello --to /project/default/service/echo";

async fn a_team_runs_its_network(engine: Engine) {
    let team = Team::new(engine).await;
    let admin = team.enrolled("operator@example.com").await;
    let project = organise(&team, &admin).await;
    let db_ticket = admin
        .run("project ticket --attribute component=db --relay db")
        .await;
    let web_ticket = admin
        .run("project ticket --attribute component=web --usage-count 2 --expires-in 1h")
        .await;
    let other_ticket = admin
        .run("project ticket --attribute component=other")
        .await;
    let [db, late, web, web2, other, guest] = [(); 6].map(|()| {
        let client = team.client();
        client.write("db.ticket", &db_ticket);
        client.write("web.ticket", &web_ticket);
        client.write("other.ticket", &other_ticket);
        client.write("project.json", &project.to_string());
        client
    });

    // The service behind the outlet is the server's own HTTP port.
    let url = team.server.read("strop/server.url");
    let service = url.trim().trim_start_matches("http://");
    let page = curl(&format!("http://{service}{PAGE}")).await.stdout;
    assert!(page.starts_with(b"{"));
    db.run("project enroll db.ticket").await;
    db.run("project enroll db.ticket").await;
    db.run("node create db").await;
    db.run(&format!(
        r#"tcp-outlet create --at db --to {service} --allow '(= subject.component "web")'"#
    ))
    .await;
    assert_has(&db.run("relay create db --to db").await, "forward_to_db");
    let spent = late.output("project enroll db.ticket").await;
    assert_eq!(spent.status.code(), Some(70), "{spent:?}");

    let ports = [(); 3].map(|()| free_port());
    let from = ports.clone().map(|port| format!("127.0.0.1:{port}"));
    let allow = r#"(= subject.component "db")"#;
    web.run("project enroll web.ticket").await;
    web.run("node create web").await;
    web.run(&format!(
        "tcp-inlet create --at web --from {} --via db --allow '{allow}'",
        from[0]
    ))
    .await;
    assert_eq!(fetch(&from[0]).await, page);

    let inlet = format!(
        "tcp-inlet:\n  from: {}\n  via: db\n  allow: {allow}",
        from[1]
    );
    web2.write(
        "web2.yaml",
        &format!("name: web2\nticket: web.ticket\n{inlet}\n"),
    );
    web2.run("node create web2.yaml").await;
    assert_eq!(fetch(&from[1]).await, page);

    other
        .run("node create other --enrollment-ticket other.ticket")
        .await;
    other
        .run(&format!(
            "tcp-inlet create --at other --from {} --via db",
            from[2]
        ))
        .await;
    let refused = curl(&format!("http://{}{PAGE}", from[2])).await;
    assert_eq!(refused.status.code(), Some(28), "curl times out");

    admit_without_a_ticket(&admin, &guest).await;
    assert_has(&admin.run("status").await, env!("CARGO_PKG_VERSION"));
    for client in [&db, &web, &web2, &other] {
        client.run("node delete --all --yes").await;
    }
    soon(async {
        while team
            .server
            .json(&["relay", "list", "--project", id(&project)])
            .await
            != json!([])
        {}
        for port in &ports {
            while connect(port).await.is_ok() {}
        }
    })
    .await;
    admin.run("reset --all --yes").await;
    team.server.run(&["project", "show", id(&project)]).await;
}

const PAGE: &str = "/api/v1/openapi.json";

/// Tries spaces, projects and admins out, and returns the first project as the client exports it.
async fn organise(team: &Team, admin: &Client) -> Value {
    assert_eq!(names(&admin.json("space list").await), ["operator"]);
    admin.run("space create team -- deputy@example.com").await;
    let roles = team.server.run(&["role", "list", "--space", "team"]).await;
    assert_has(&roles, "deputy@example.com");
    admin.run("project create team second").await;
    assert_eq!(
        names(&admin.json("project list").await),
        ["default", "second"]
    );
    let project = admin.json("project show default").await;

    admin.run("project delete team second --yes").await;
    assert_has(
        &team.server.fail(&["project", "show", "second"]).await,
        "no such",
    );
    admin.run("space delete team --yes").await;
    assert_has(
        &team.server.fail(&["space", "show", "team"]).await,
        "no such",
    );
    admin.run("project-admin add deputy@example.com").await;
    let roles = team
        .server
        .run(&["role", "list", "--project", id(&project)])
        .await;
    assert_has(&roles, "deputy@example.com");
    assert_eq!(admin.run(ECHO).await.trim(), "hello");
    project
}

async fn admit_without_a_ticket(admin: &Client, guest: &Client) {
    guest
        .run("project import --project-file project.json")
        .await;
    let identifier = guest.run("identity create guest").await.trim().to_owned();
    admin
        .run(&format!(
            "project-member add {identifier} --attribute team=blue"
        ))
        .await;
    assert_eq!(guest.run(ECHO).await.trim(), "hello");
    let members = admin.json("project-member list").await;
    assert_eq!(members.as_array().unwrap().len(), 5);
    assert_has(&members.to_string(), &identifier);
    admin
        .run(&format!("project-member delete {identifier}"))
        .await;
    assert!(
        !admin
            .run("project-member list-ids")
            .await
            .contains(&identifier)
    );
}

/// A loaded machine may take longer than curl's patience, so it tries again.
async fn fetch(address: &str) -> Vec<u8> {
    soon(async {
        loop {
            let output = curl(&format!("http://{address}{PAGE}")).await;
            if output.status.success() {
                return output.stdout;
            }
        }
    })
    .await
}

fn id(project: &Value) -> &str {
    project["id"].as_str().unwrap()
}
