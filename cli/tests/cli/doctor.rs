//! `strop doctor`, with each fault that it finds.

use std::time::Duration;

use serde_json::Value;
use strop_node::Clock;
use strop_node::member::Member;
use strop_node::ticket::{OneTimeCode, Ticket};
use strop_server::{Config, Server};
use tokio::process::Command;

use crate::process::{Machine, Running, assert_has, soon};
use crate::traffic::{Echo, free_port};
use crate::watched::Watched;

struct Report(Value);

impl Report {
    async fn of(machine: &Machine, arguments: &[&str]) -> Self {
        Self::from(machine.command([&["doctor", "--output", "json"], arguments].concat())).await
    }

    async fn from(mut command: Command) -> Self {
        let output = soon(command.output()).await.unwrap();
        let report =
            Self(serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}")));
        assert_eq!(
            output.status.code(),
            Some(i32::from(report.0["faults"] != 0)),
            "{output:?}"
        );
        report
    }

    /// Refusals reach the server's list, and relays leave theirs, after a moment.
    async fn with_faults(count: u64, machine: &Machine) -> Self {
        soon(async {
            loop {
                let report = Self::of(machine, &[]).await;
                if report.0["faults"] == count {
                    return report;
                }
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        })
        .await
    }

    #[track_caller]
    fn has(&self, status: &str, check: &str, words: &str) -> &Value {
        let findings = self.0["findings"].as_array().unwrap();
        let found = findings.iter().find(|finding| {
            finding["status"] == status
                && finding["check"] == check
                && finding["detail"].as_str().unwrap().contains(words)
        });
        found.unwrap_or_else(|| panic!("no {status} of {check} with {words:?} in {:#}", self.0))
    }

    #[track_caller]
    fn has_one_fault(&self, check: &str, words: &str, cure: &str) {
        assert_has(
            self.has("fault", check, words)["cure"].as_str().unwrap(),
            cure,
        );
        assert_eq!(self.0["faults"], 1, "{:#}", self.0);
    }

    #[track_caller]
    fn is_sound(&self) -> &Self {
        assert_eq!(self.0["faults"], 0, "{:#}", self.0);
        self
    }
}

async fn outlet(machine: &Machine, to: &str) -> Running {
    let ticket = machine
        .ticket(&["--attribute", "db", "--relay", "postgres"])
        .await;
    let mut outlet = machine.start(&[
        "outlet", "--to", to, "--relay", "postgres", "--allow", "app", "--ticket", &ticket,
    ]);
    outlet.wait_for("is connected").await;
    outlet
}

/// Enrolls a member in the folder `name`, with that attribute, and leaves it stopped.
async fn enroll(machine: &Machine, name: &str) -> String {
    let ticket = machine.ticket(&["--attribute", name]).await;
    let builder = Member::builder().ticket(ticket.parse().unwrap());
    let member = builder.state_dir(machine.0.path().join(name)).join().await;
    member.unwrap().identifier().to_string()
}

#[tokio::test]
async fn a_sound_network_has_no_fault_from_any_side() {
    let (site, echo) = (Watched::new(), Echo::start().await);
    let (_server, machine) = (site.start(&[]).await, &site.machine);
    let _outlet = outlet(machine, &echo.port).await;
    let ticket = machine.ticket(&["--attribute", "app"]).await;
    let mut inlet = machine.start(&[
        "inlet", "--from", "0", "--via", "postgres", "--ticket", &ticket,
    ]);
    inlet.wait_for("is connected").await;

    // The ticket is spent, but by this very node.
    for arguments in [
        &["--via", "postgres"][..],
        &["--via", "postgres", "--ticket", &ticket],
    ] {
        let report = Report::of(machine, arguments).await;
        report.is_sound().has("ok", "policy", "reaches its target");
    }
    let report = Report::of(machine, &["--relay", "postgres"]).await;
    report
        .is_sound()
        .has("ok", "relay", "may register 'postgres'");

    let (url, token) = (machine.read("strop/server.url"), site.token());
    let remote = ["--url", url.trim(), "--token", &token, "--via", "postgres"];
    let report = Report::of(&Machine::new(), &remote).await;
    assert_eq!(report.is_sound().0["examined"], "server");
    report.has("ok", "relay", "'postgres' is registered");
    report.has("warning", "public-address", "on the server's machine only");
    assert_has(&machine.run(&["doctor"]).await, "\nok       clock ");

    let report = Report::of(machine, &["--url", url.trim(), "--token", "wrong"]).await;
    report.has_one_fault("access", "token", "--token");
}

#[tokio::test]
async fn a_ticket_is_checked_and_not_spent() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    let ticket = machine.ticket(&["--relay", "postgres"]).await;
    let before = machine.json(&["audit", "list"]).await;
    let stranger = Machine::new();
    let report = Report::of(&stranger, &["--ticket", &ticket]).await;
    report
        .is_sound()
        .has("ok", "ticket", "ockam-relay=postgres");
    let report = Report::of(
        &stranger,
        &[
            "--ticket",
            &ticket,
            "--state-dir",
            "new",
            "--relay",
            "redis",
        ],
    )
    .await;
    report.has_one_fault("relay", "'redis' is not granted", "--relay");
    assert_eq!(stranger.0.path().read_dir().unwrap().count(), 0);
    assert_eq!(machine.json(&["audit", "list"]).await, before);

    let join = || Member::builder().ticket(ticket.parse().unwrap()).join();
    join().await.unwrap();
    let report = Report::of(&stranger, &["--ticket", &ticket]).await;
    report.has_one_fault("ticket", "is spent", "strop ticket create");

    join().await.unwrap_err();
    Report::with_faults(1, &machine)
        .await
        .has_one_fault("ticket", "is spent", "new ticket");
    // Times are whole seconds, so a ticket may not yet count as newer than the refusal.
    soon(async {
        while Report::of(&machine, &[]).await.0["faults"] != 0 {
            machine.ticket(&[]).await;
        }
    })
    .await;
}

#[tokio::test]
async fn a_good_ticket_to_a_full_project() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    enroll(&machine, "first").await;
    machine.run(&["quota", "set", "members", "1"]).await;
    let ticket = machine.ticket(&[]).await;
    let report = Report::of(&Machine::new(), &["--ticket", &ticket]).await;
    report.has_one_fault("ticket", "quota of 1 members", "strop quota set");
}

#[tokio::test]
async fn guesses_through_the_doctor_are_limited() {
    let machine = Machine::new();
    let _server = machine.serve(&["--limit-ticket-guesses", "1"]).await;
    let real: Ticket = machine.ticket(&[]).await.parse().unwrap();
    let guess = Ticket::new(real.project().clone(), OneTimeCode::random()).to_text();
    let arguments = ["--ticket", &guess];
    Report::of(&machine, &arguments)
        .await
        .has_one_fault("ticket", "is unknown", "new ticket");
    // The count starts again with each minute.
    soon(async {
        while !Report::of(&machine, &arguments)
            .await
            .0
            .to_string()
            .contains("too many unknown tickets")
        {}
    })
    .await;
}

#[tokio::test]
async fn a_server_that_is_down() {
    let machine = Machine::new();
    let server = machine.serve(&[]).await;
    let ticket = machine.ticket(&[]).await;
    server.stop("KILL").await;
    let report = Report::of(&machine, &["--ticket", &ticket]).await;
    report.has_one_fault("address", "cannot connect to", "start it");
    Report::of(&machine, &[])
        .await
        .has_one_fault("address", "no answer from", "strop serve");
    Report::of(&Machine::new(), &[]).await.has_one_fault(
        "address",
        "no server is running",
        "--ticket",
    );
    assert_has(
        &machine.fail(&["doctor", "--state-dir", "lost"]).await,
        "no node has enrolled in lost",
    );
}

#[tokio::test]
async fn a_public_address_that_leads_elsewhere() {
    let (machine, http) = (Machine::new(), free_port());
    let serve = machine.command([
        "serve",
        "--listen",
        "0",
        "--http",
        &http,
        "--public-address",
        &http,
    ]);
    let _server = Running::server(serve).await;
    let ticket = machine.ticket(&[]).await;
    let (without_detour, with_detour) = (
        ["--ticket", &ticket, "--transport", "tcp"],
        ["--ticket", &ticket],
    );
    let (server, tcp, auto) = tokio::join!(
        Report::of(&machine, &[]),
        Report::of(&machine, &without_detour),
        Report::of(&machine, &with_detour)
    );
    server.has_one_fault(
        "public-address",
        "does not lead to this server",
        "--public-address",
    );
    tcp.has_one_fault(
        "public-address",
        "does not answer as this project",
        "--public-address",
    );
    auto.is_sound()
        .has("warning", "address", "through a WebSocket");
}

#[tokio::test]
async fn clocks_that_are_apart() {
    let (now, hour) = (Clock::system().now(), Duration::from_secs(3600));
    for (server_time, allowance, side) in [
        (now + hour, Duration::ZERO, Some("behind")),
        (now - hour, hour * 2, Some("ahead of")),
        (now + hour, hour * 2, None),
    ] {
        let machine = Machine::new();
        let mut config = Config::new(machine.0.path().join("strop"));
        (config.listen, config.http) = ("0".parse().unwrap(), "0".parse().unwrap());
        (config.clock, config.clock_allowance) = (Clock::manual(server_time), allowance);
        let server = Server::start(config).await.unwrap();
        let ticket = machine.ticket(&[]).await;
        for arguments in [&[][..], &["--ticket", &ticket]] {
            let report = Report::of(&machine, arguments).await;
            match side {
                Some(side) => report.has_one_fault("clock", side, "set the time"),
                None => {
                    report
                        .is_sound()
                        .has("ok", "clock", "--clock-allowance covers");
                }
            }
        }
        server.stop().await;
    }
}

#[tokio::test]
async fn a_relay_that_is_absent_and_then_a_target() {
    let machine = Machine::new();
    let _server = machine.serve(&[]).await;
    enroll(&machine, "app").await;
    let report = Report::of(&machine, &["--via", "postgres"]).await;
    report.has_one_fault(
        "relay",
        "no outlet has registered 'postgres'",
        "start the outlet",
    );
    let as_inlet = ["--state-dir", "app", "--via", "postgres"];
    Report::of(&machine, &as_inlet).await.has_one_fault(
        "relay",
        "no such relay",
        "start the outlet",
    );
    Report::with_faults(1, &machine).await.has_one_fault(
        "relay",
        "no such relay",
        "start the outlet",
    );

    let _outlet = outlet(&machine, &free_port()).await;
    Report::with_faults(0, &machine).await;
    Report::of(&machine, &as_inlet)
        .await
        .has_one_fault("outlet", "target refuses", "--to");
    let report = Report::of(&machine, &[&as_inlet[..], &["--outlet", "wiki"]].concat()).await;
    report.has_one_fault("outlet", "no service named 'wiki'", "--outlet");
}

#[tokio::test]
async fn each_policy_that_refuses_and_a_removal() {
    let (machine, echo) = (Machine::new(), Echo::start().await);
    let _server = machine.serve(&[]).await;
    let _outlet = outlet(&machine, &echo.port).await;
    let guest = enroll(&machine, "guest").await;
    let state = machine.read("guest/node.json");
    let as_inlet = ["--state-dir", "guest", "--via", "postgres"];
    let report = Report::of(&machine, &as_inlet).await;
    report.has_one_fault("policy", "policy of 'outlet'", "the outlet's --allow");
    let report = Report::of(&machine, &[&as_inlet[..], &["--allow", "cache"]].concat()).await;
    report.has_one_fault("policy", "`cache`", "the inlet's --allow");
    assert_eq!(echo.connections(), 0);

    machine
        .run(&["policy", "set", "postgres", "--allow", "staff"])
        .await;
    Report::of(&machine, &as_inlet).await.has_one_fault(
        "policy",
        "project's policy",
        "strop policy set",
    );
    Report::with_faults(1, &machine)
        .await
        .has_one_fault("policy", "`staff`", "strop policy set");
    machine
        .run(&["member", "update", &guest, "--attribute", "staff"])
        .await;
    Report::with_faults(0, &machine).await;

    machine.run(&["member", "delete", &guest, "--yes"]).await;
    let ticket = machine.ticket(&[]).await;
    let report = Report::of(&machine, &["--state-dir", "guest", "--ticket", &ticket]).await;
    report.has_one_fault("member", "not a member", "with this ticket");
    assert_eq!(machine.json(&["ticket", "list"]).await[0]["used"], 0);
    assert_eq!(machine.read("guest/node.json"), state);
}

#[tokio::test]
async fn too_few_descriptors() {
    let machine = Machine::new();
    let limited = |options: &str, arguments: &[&str]| {
        let mut shell = Command::new("/bin/sh");
        let script = format!("ulimit {options} 300 && exec \"$@\"");
        shell
            .args(["-c", &script, "sh", env!("CARGO_BIN_EXE_strop")])
            .args(arguments);
        shell
            .env_clear()
            .env("XDG_DATA_HOME", machine.0.path())
            .kill_on_drop(true);
        shell
    };
    let _server = Running::server(limited("-n", &["serve", "--listen", "0", "--http", "0"])).await;
    let report = Report::of(&machine, &[]).await;
    report.has_one_fault(
        "descriptors",
        "the server may open 300 files",
        "LimitNOFILE",
    );

    let ticket = machine.ticket(&[]).await;
    let doctor = ["doctor", "--output", "json", "--ticket", &ticket];
    Report::from(limited("-n", &doctor)).await.has_one_fault(
        "descriptors",
        "may open 300 files",
        "ulimit -n",
    );
    // A node raises a soft limit by itself.
    Report::from(limited("-Sn", &doctor)).await.is_sound();
}

#[tokio::test]
async fn an_old_key_is_left_for_its_node_to_replace() {
    let machine = Machine::new();
    let folder = machine.0.path().join("node");
    let then = Clock::manual(Clock::system().now() - Duration::from_secs(86_400 * (365 * 9 + 180)));
    let builder = Member::builder().state_dir(&folder);
    let mut config = Config::new(machine.0.path().join("strop"));
    (config.listen, config.http, config.clock) =
        ("0".parse().unwrap(), "0".parse().unwrap(), then.clone());
    let _server = Server::start(config).await.unwrap();
    let ticket = machine.ticket(&[]).await.parse().unwrap();
    let member = builder
        .clock(then.clone())
        .ticket(ticket)
        .join()
        .await
        .unwrap();
    let keys = || {
        Vec::from_iter(
            folder
                .join("vault")
                .read_dir()
                .unwrap()
                .map(|file| file.unwrap().path()),
        )
    };
    let before = keys();
    drop(member);

    then.advance(Clock::system().now().since(then.now()));
    Report::of(&machine, &["--state-dir", "node"])
        .await
        .is_sound()
        .has("ok", "member", "needs no ticket");
    assert_eq!(keys(), before);
}
