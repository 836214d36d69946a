//! `strop outlet`, `strop inlet` and `strop node run`.

use std::process::Stdio;

use tokio::io::AsyncWriteExt;

use crate::process::{Machine, Running, assert_has};
use crate::traffic::{Echo, echoing, free_port, until_echoing};

const DB: [&str; 4] = ["--attribute", "db", "--relay", "postgres"];
const APP: [&str; 2] = ["--attribute", "app"];

fn outlet(machine: &Machine, to: &str, more: &[&str]) -> Running {
    machine.start(
        &[
            &[
                "outlet", "--to", to, "--relay", "postgres", "--allow", "app",
            ],
            more,
        ]
        .concat(),
    )
}

async fn inlet(machine: &Machine, more: &[&str]) -> (Running, String) {
    let mut inlet = machine.start(
        &[
            &["inlet", "--from", "0", "--via", "postgres", "--allow", "db"],
            more,
        ]
        .concat(),
    );
    let port = inlet.inlet_port().await;
    (inlet, port)
}

async fn members(machine: &Machine) -> usize {
    machine
        .json(&["member", "list"])
        .await
        .as_array()
        .unwrap()
        .len()
}

#[tokio::test]
async fn the_main_job_outlives_restarts_of_every_part() {
    let (machine, echo, listen) = (Machine::new(), Echo::start().await, free_port());
    let serve = || Running::server(machine.command(["serve", "--listen", &listen, "--http", "0"]));
    let server = serve().await;
    machine.write("db.ticket", machine.ticket(&DB).await);
    machine.write("app.ticket", machine.ticket(&APP).await);

    let (mut app, port) = inlet(&machine, &["--ticket", "app.ticket"]).await;
    app.wait_for("no such relay as 'postgres'").await;
    let db = outlet(&machine, &echo.port, &["--ticket", "db.ticket"]);
    until_echoing(&port).await;

    db.stop("KILL").await;
    let mut db = outlet(&machine, &echo.port, &["--ticket", "db.ticket"]);
    db.wait_for("already a member").await;
    until_echoing(&port).await;

    server.stop("KILL").await;
    db.wait_for("cannot connect to").await;
    assert!(app.stop("TERM").await.success());
    let mut app = machine.start(&["inlet", "--from", "0", "--via", "postgres", "--allow", "db"]);
    app.wait_for("trying again").await;
    let _server = serve().await;
    until_echoing(&app.inlet_port().await).await;
    assert_eq!(members(&machine).await, 2);
}

#[tokio::test]
async fn nodes_say_why_they_are_not_connected() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let (db_ticket, app_ticket) = (machine.ticket(&DB).await, machine.ticket(&APP).await);
    assert_has(
        &machine.fail(&["inlet", "--from", "0"]).await,
        "needs a ticket",
    );
    assert_has(
        &machine
            .fail(&["inlet", "--from", "0", "--ticket", "lost.ticket"])
            .await,
        "cannot open the ticket file lost.ticket",
    );
    assert_has(
        &machine
            .fail(&["inlet", "--from", "0", "--allow", "a or"])
            .await,
        "--allow",
    );

    let mut wrong_name = machine.start(&[
        "outlet", "--to", "1", "--relay", "redis", "--ticket", &db_ticket,
    ]);
    assert_has(
        &wrong_name.wait_for("'redis' is not granted").await,
        "only 'postgres'",
    );
    wrong_name.stop("INT").await;

    let mut db = outlet(&machine, &free_port(), &["--ticket", &db_ticket]);
    db.wait_for("is connected").await;
    assert_has(
        &Machine::new()
            .fail(&["inlet", "--from", "0", "--ticket", &db_ticket])
            .await,
        "the ticket is spent",
    );
    let (mut app, port) = inlet(&machine, &["--ticket", &app_ticket]).await;
    app.wait_for("is connected").await;
    assert!(echoing(&port).await.is_none());
    app.wait_for("target refuses: connection refused").await;
    db.wait_for("refuses: connection refused").await;

    let (mut other, port) = inlet(&machine, &["--ticket", &machine.ticket(&[]).await]).await;
    other.wait_for("is connected").await;
    assert!(echoing(&port).await.is_none());
    other.wait_for("does not admit this member").await;
    db.wait_for("does not pass the policy 'app'").await;

    let mut choosy = machine.start(&[
        "inlet",
        "--from",
        "0",
        "--via",
        "postgres",
        "--allow",
        "cache",
        "--ticket",
        &machine.ticket(&APP).await,
    ]);
    choosy.wait_for("does not pass the policy 'cache'").await;
    let busy = machine
        .fail(&[
            "inlet",
            "--from",
            &port,
            "--ticket",
            &machine.ticket(&APP).await,
        ])
        .await;
    assert_has(&busy, "address already in use");
}

#[tokio::test]
async fn nodes_on_one_machine_keep_their_own_identities() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let start = async |via: &str, more: &[&str]| {
        let mut node = machine.start(&[&["inlet", "--from", "0", "--via", via], more].concat());
        let line = node.wait_for("with its state in").await;
        node.inlet_port().await;
        (node, line.split(" as ").nth(1).unwrap()[..65].to_owned())
    };
    let shared = machine.ticket(&["--usage-count", "2"]).await;
    let (a, first) = start("a", &["--ticket", &shared]).await;
    let (b, second) = start("b", &["--ticket", &shared]).await;
    assert_ne!(first, second);
    assert_has(
        &machine.fail(&["inlet", "--from", "0", "--via", "a"]).await,
        "running already",
    );
    tokio::join!(a.stop("KILL"), b.stop("KILL"));

    let (_b, again) = start("b", &["--ticket", &shared]).await;
    assert_eq!(again, second);
    let (a, again) = start("a", &[]).await;
    assert_eq!(again, first);
    a.stop("KILL").await;
    let (a, third) = start("a", &["--ticket", &machine.ticket(&[]).await]).await;
    assert_ne!(third, first, "a new ticket makes a new member");
    a.stop("KILL").await;
    assert_eq!(start("a", &[]).await.1, third);

    let (_named, _) = start(
        "c",
        &[
            "--state-dir",
            "named",
            "--ticket",
            &machine.ticket(&[]).await,
        ],
    )
    .await;
    assert_has(
        &machine
            .fail(&["inlet", "--from", "0", "--state-dir", "named"])
            .await,
        "another node is running from named",
    );
}

#[tokio::test]
async fn a_ticket_works_however_it_was_saved_or_passed() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let ticket = machine.ticket(&["--usage-count", "7"]).await;
    let command = |number: usize, more: &[&str]| {
        machine.command(
            [
                &["inlet", "--from", "0", "--state-dir", &number.to_string()],
                more,
            ]
            .concat(),
        )
    };

    let utf16: Vec<u8> = format!("\u{feff}{ticket}\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let wrapped = ticket
        .as_bytes()
        .chunks(72)
        .collect::<Vec<_>>()
        .join(&b"\r\n  "[..]);
    let files = [
        format!("{ticket}\n").into_bytes(),
        format!("\u{feff}\"{ticket}\"\r\n").into_bytes(),
        utf16,
        wrapped,
    ];
    for (number, content) in files.iter().enumerate() {
        machine.write("saved", content);
        Running::start(command(number, &["--ticket", "saved"]))
            .wait_for("enrolled in")
            .await;
    }
    let mut from_variable = command(4, &[]);
    from_variable.env("ENROLLMENT_TICKET", format!("{ticket}\n"));
    Running::start(from_variable).wait_for("enrolled in").await;

    let mut piped = command(5, &["--ticket", "-", "--output", "json"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    piped
        .stdin
        .take()
        .unwrap()
        .write_all(&files[2])
        .await
        .unwrap();
    let mut lines =
        tokio::io::AsyncBufReadExt::lines(tokio::io::BufReader::new(piped.stdout.take().unwrap()));
    let record: serde_json::Value =
        serde_json::from_str(&lines.next_line().await.unwrap().unwrap()).unwrap();
    assert_eq!(record["project"], "default");

    for cut in [60, 400, ticket.len() - 2] {
        machine.write("cut", &ticket[..cut]);
        for argument in ["cut", &ticket[..cut]] {
            let said = machine
                .fail(&["inlet", "--from", "0", "--ticket", argument])
                .await;
            assert_has(&said, "cut off");
            assert!(!said.contains(ticket.split(',').nth(3).unwrap()));
        }
    }
    assert_eq!(members(&machine).await, 6);
}

#[tokio::test]
async fn node_run_serves_several_portals_from_a_configuration() {
    let (machine, first, second) = (Machine::new(), Echo::start().await, Echo::start().await);
    let _server = machine.serve(&[]).await;
    std::fs::create_dir(machine.0.path().join("etc")).unwrap();
    machine.write("etc/db.ticket", machine.ticket(&DB).await);
    let yaml = format!(
        "\u{feff}name: db\r\nticket: db.ticket\r\nvariables:\r\n  PORT: {}\r\nrelay: postgres\r\ntcp-outlets:\r\n  outlet:\r\n    to: $PORT\r\n    allow: app\r\n  second:\r\n    to: localhost:{}\r\n",
        first.port, second.port
    );
    machine.write("etc/db.yaml", yaml);
    let _db = machine.start(&["node", "run", "etc/db.yaml"]);

    let inline = r#"{"ticket": "$ENROLLMENT_TICKET", "tcp-inlets": [{"from": 0, "via": "postgres"}, {"from": 0, "via": "postgres", "to": "second"}]}"#;
    let mut command = machine.command(["node", "run", inline]);
    command.env("ENROLLMENT_TICKET", machine.ticket(&APP).await);
    let mut app = Running::start(command);
    let ports = [app.inlet_port().await, app.inlet_port().await];
    until_echoing(&ports[1]).await;
    assert_eq!((first.connections(), second.connections() > 0), (0, true));
    until_echoing(&ports[0]).await;
    assert!(first.connections() > 0);

    assert_has(
        &machine
            .fail(&["node", "run", "{relay: a, kafka-inlet: {from: 1}}"])
            .await,
        "kafka-inlet",
    );
    assert_has(
        &machine
            .fail(&["node", "run", "{tcp-outlet: {to: 1}}"])
            .await,
        "no relay and no inlet",
    );
}
