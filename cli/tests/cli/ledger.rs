use std::process::Stdio;

use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::process::{Machine, Running, assert_has, soon};

impl Machine {
    async fn line(&self, line: &str) -> String {
        self.run(&Vec::from_iter(line.split(' '))).await
    }

    async fn refusal(&self, line: &str) -> String {
        self.fail(&Vec::from_iter(line.split(' '))).await
    }
}

#[tokio::test]
async fn points_are_shared_kept_offline_and_carried_in_files() {
    let machine = Machine::new();
    let server = machine.serve(&[]).await;
    machine.write("t", machine.ticket(&["--usage-count", "2"]).await);
    assert_has(&machine.refusal("point scan").await, "needs a ticket");
    assert_has(
        &machine.refusal("point put lamp --ticket t").await,
        "DOMAIN:GROUP:/PATH",
    );
    machine.write("big", [0; 65_537]);
    assert_has(
        &machine
            .refusal("point put d:pub:/a --data-file big --ticket t")
            .await,
        "more than 64 KiB",
    );

    let mut command = machine.command("point watch d:pub:/a --ticket t --state-dir b".split(' '));
    let (reader, writer) = std::io::pipe().unwrap();
    command.stdout(Stdio::from(writer));
    let mut watch = Running::start(command);
    watch.wait_for("watching").await;
    let first = machine
        .line("point put d:pub:/a --data one\u{1b} --ticket t")
        .await;
    let first = first.trim();
    let reader = tokio::net::unix::pipe::Receiver::from_owned_fd(reader.into()).unwrap();
    let watched = soon(BufReader::new(reader).lines().next_line())
        .await
        .unwrap();
    assert_eq!(watched, Some(format!("{first} d:pub:/a one\\u{{1b}}")));
    // The folder is in use by the watch.
    assert_eq!(
        machine
            .line(&format!("point get {first} --ticket t --state-dir b"))
            .await,
        "one\u{1b}"
    );
    machine
        .line(&format!(
            "point put d:pub:/a --data two --link prev:{first}"
        ))
        .await;
    let found = machine
        .json(&[
            "point",
            "scan",
            &format!("target={first}"),
            "--state-dir",
            "b",
        ])
        .await;
    assert_eq!(
        (&found[0]["data"], &found[0]["kind"], &found[1]),
        (&json!("two"), &json!("key"), &json!(null))
    );
    assert_has(
        &machine.refusal("point put d:ops:/a").await,
        "no group `ops`",
    );
    let pulled = machine
        .json(&["point", "pull", "domain=d", "--once", "--state-dir", "b"])
        .await;
    assert_eq!(pulled, json!({"fetched": 2, "sent": 0, "refused": 0}));
    drop(watch);

    let route = machine.json(&["project", "show"]).await["access_route"].to_string();
    let port = route
        .split("/tcp/")
        .nth(1)
        .unwrap()
        .split('/')
        .next()
        .unwrap();
    server.stop("INT").await;
    assert_eq!(
        machine
            .json(&["point", "put", "d:pub:/a", "--data", "three"])
            .await["shared"],
        false
    );
    machine
        .line("point put local --kind data --data private")
        .await;
    assert_eq!(
        machine
            .line("point scan --state-dir b")
            .await
            .lines()
            .count(),
        2
    );
    let exported = machine.line("point export --local group=local").await;
    machine.write("points", exported.replace("U1AB", "U1AC"));
    assert_has(
        &machine.refusal("point import points --state-dir b").await,
        "line 1: the point does not have its hash",
    );
    machine.write("points", exported);
    machine.line("point import points --state-dir b").await;
    assert_has(
        &machine.line("point scan group=local --state-dir b").await,
        " local private",
    );

    let _pull = machine.start(&["point", "pull", "domain=d"]);
    let _server =
        Running::server(machine.command(["serve", "--listen", port, "--http", "0"])).await;
    assert_has(
        &machine.line("point tap d:pub limit=3 --state-dir b").await,
        "three",
    );

    assert_has(
        &machine
            .line("ledger set-group ops --read a --write b")
            .await,
        "ops",
    );
    assert_has(&machine.line("ledger groups").await, "ops   a     b");
    for destructive in [
        &format!("ledger forget {first}"),
        "ledger delete-group ops",
        "ledger update --retention 30d",
    ] {
        assert_has(&machine.refusal(destructive).await, "add --yes");
        machine.line(&format!("{destructive} --yes")).await;
    }
    assert_has(
        &machine.refusal(&format!("point get {first}")).await,
        "no such point",
    );
    assert_has(&machine.line("ledger show").await, "30d");
    assert_has(
        &machine
            .line("ledger update --no-retention --max-points 7")
            .await,
        "2 of 7",
    );
}

#[tokio::test]
async fn the_audit_is_listed_exported_and_verified_without_the_server() {
    let machine = Machine::new();
    let receiver = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let server = machine.serve(&["--allow-webhooks", "127.0.0.1"]).await;
    machine.ticket(&[]).await;
    let create = format!(
        "webhook create http://{}/ --event member",
        receiver.local_addr().unwrap()
    );
    assert!(machine.line(&create).await.starts_with("whsec_"));
    let webhook = machine.json(&["webhook", "list"]).await[0]["id"].clone();
    machine
        .line(&format!(
            "webhook delete {} --yes",
            webhook.as_str().unwrap()
        ))
        .await;

    let listed = machine
        .line("audit list --action ticket --actor admin@localhost --since 1h")
        .await;
    assert!(
        listed.lines().count() == 2 && listed.contains("ticket.issued"),
        "{listed}"
    );
    assert_has(&machine.line("audit list --server").await, "owner.added");
    assert_has(
        &machine.line("audit list --space default").await,
        "space.created",
    );
    assert_eq!(machine.line("audit trails").await.lines().count(), 4);
    assert_has(
        &machine.refusal("audit export --project nonesuch").await,
        "no such project",
    );
    assert_eq!(
        machine
            .line("audit export --format csv")
            .await
            .lines()
            .count(),
        5
    );
    let (trail, export) = (
        machine.json(&["audit", "show"]).await,
        machine.line("audit export").await,
    );
    server.stop("INT").await;

    let [signer, head] = ["signer", "head"].map(|field| trail[field].as_str().unwrap());
    let verify = format!("audit verify trail --signer {signer} --head {head}");
    machine.write("trail", &export);
    assert_has(&machine.line(&verify).await, "Records:  4");
    machine.write("trail", export.replace("ticket.issued", "ticket.revoked"));
    assert_has(
        &machine.refusal("audit verify trail").await,
        "line 2: record 2 was altered",
    );
    machine.write(
        "trail",
        export.split_inclusive('\n').take(3).collect::<String>(),
    );
    assert_has(&machine.refusal(&verify).await, "cut short");
}
