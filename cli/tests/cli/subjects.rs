//! `strop subject`.

use std::process::{Output, Stdio};

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::process::{Machine, Running, assert_has, soon};

/// A server, and a ticket for any number of members in the file of each attribute's name.
async fn network(attributes: &[&str]) -> (Machine, Running) {
    let machine = Machine::new();
    let server = machine.serve(&[]).await;
    for name in attributes {
        let ticket = machine
            .ticket(&["--attribute", name, "--usage-count", "20"])
            .await;
        machine.write(name, ticket);
    }
    (machine, server)
}

fn words(line: &str) -> Vec<&str> {
    ["subject"].into_iter().chain(line.split(' ')).collect()
}

/// Starts a receiver that prints to `file`, and waits until senders can find it.
async fn receive(machine: &Machine, file: &str, line: &str) -> Running {
    let mut command = machine.command(words(&format!("receive {line}")));
    command.stdout(std::fs::File::create(machine.0.path().join(file)).unwrap());
    let mut receiver = Running::start(command);
    receiver.wait_for("is connected").await;
    receiver
}

async fn pipe(machine: &Machine, line: &str, input: &[u8]) -> Output {
    let mut command = machine.command(words(line));
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let writing = async move { stdin.write_all(input).await };
    soon(async { tokio::join!(child.wait_with_output(), writing).0 })
        .await
        .unwrap()
}

#[tokio::test]
async fn lines_pass_through_a_pipe_to_every_receiver_and_one_of_a_group() {
    let (machine, _server) = network(&["any"]).await;
    let mut receivers = Vec::new();
    for (file, more) in [
        ("all", ""),
        ("one", " --group team"),
        ("two", " --group team"),
    ] {
        receivers.push(receive(&machine, file, &format!("logs --ticket any{more}")).await);
    }
    let listed = machine.json(&words("list logs")).await;
    assert_eq!(listed.as_array().unwrap().len(), 3);
    let by_hash = format!("list {}", listed[0]["subject"].as_str().unwrap());
    assert_has(&machine.run(&words(&by_hash)).await, "public    receive");
    assert_eq!(machine.json(&words("list other")).await, json!([]));

    let lines: String = (0..3000).map(|number| format!("line {number}\n")).collect();
    let sent = pipe(
        &machine,
        "send logs --ticket any --output json",
        lines.as_bytes(),
    )
    .await;
    assert_eq!(sent.stdout, b"{\"delivered\":3000}\n", "{sent:?}");
    assert_eq!(machine.read("all"), lines);
    let shares = [machine.read("one"), machine.read("two")];
    let mut shared: Vec<_> = shares.iter().flat_map(|share| share.lines()).collect();
    shared.sort_by_key(|line| line[5..].parse::<u32>().unwrap());
    assert_eq!(shared, Vec::from_iter(lines.lines()));
    assert!(shares.iter().all(|share| !share.is_empty()));
    assert!(receivers.remove(0).stop("TERM").await.success());
}

#[tokio::test]
async fn a_sender_waits_for_a_receiver_that_exits_after_its_count() {
    let (machine, _server) = network(&["sensor", "display"]).await;
    for ack in ["none", "node", "handler"] {
        let send = format!("send heat 21 --ticket sensor --ack {ack} --attribute floor=2 --id r-1");
        let receive = "receive heat --ticket display --allow sensor --count 1";
        let (send, receive) = (words(&send), words(receive));
        let (stdout, message) = tokio::join!(machine.run(&send), machine.json(&receive));
        let shown = ["text", "id", "attributes"].map(|field| message[field].clone());
        assert_eq!(shown, [json!("21"), json!("r-1"), json!({"floor": 2})]);
        assert_eq!(
            (&*stdout, &message["sender_attributes"]["sensor"]),
            ("", &json!("true"))
        );
    }
}

#[tokio::test]
async fn a_message_that_is_not_delivered_is_an_error_that_says_why() {
    let (machine, server) = network(&["sensor", "guest"]).await;
    let fail = async |line: &str| machine.fail(&words(line)).await;
    let nobody = fail("send heat 21 --ticket guest --lifetime 1s").await;
    assert_has(
        &nobody,
        "error: the message was not delivered: no receiver was there",
    );
    assert_has(
        &fail("send heat --ticket -").await,
        "both the ticket and the messages",
    );
    assert_has(
        &fail("receive heat --group  --ticket sensor").await,
        "a group's name",
    );
    assert_has(
        &fail("receive heat --secret-file nowhere").await,
        "cannot use the secret in nowhere",
    );

    let _receiver = receive(&machine, "out", "heat --ticket sensor --allow sensor").await;
    let mut refused = machine.start(&words("send heat 21 --ticket guest"));
    refused.wait_for("it does not admit this member").await;
    let input = [&b"fits\n"[..], &vec![b'x'; (8 << 20) + 1], b"\n"].concat();
    let output = pipe(&machine, "send heat --ticket sensor", &input).await;
    assert_eq!(
        (output.status.code(), &*machine.read("out")),
        (Some(1), "fits\n")
    );
    assert_has(
        &String::from_utf8(output.stderr).unwrap(),
        "line 2 was not delivered, though all before it were: the message is larger than 8 MiB",
    );

    server.stop("KILL").await;
    let unreachable = fail("send heat 21 --ticket sensor --lifetime 1s").await;
    assert_has(
        &unreachable,
        "nothing was sent: the server could not be reached",
    );
}

#[tokio::test]
async fn a_private_request_carries_any_bytes_and_gets_its_reply() {
    let (machine, _server) = network(&["any"]).await;
    machine.write("unix", "0123456789abcdef\n");
    machine.write("windows", "\u{feff}0123456789abcdef\r\n");
    let options = "files --ticket any --secret-file unix --reply stored --output json";
    let _receiver = receive(&machine, "out", options).await;
    let send = "send files --ticket any --secret-file windows --whole --request";
    let output = pipe(&machine, send, b"\xff\n\0").await;
    assert_eq!(output.stdout, b"stored\n", "{output:?}");
    let message: Value = serde_json::from_str(&machine.read("out")).unwrap();
    assert_eq!(message["base64"], "/woA");
}

#[tokio::test]
async fn discovery_prints_who_comes_and_goes() {
    let (machine, _server) = network(&["any"]).await;
    let mut command = machine.command(words("discover printers --ticket any"));
    let mut watcher = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(watcher.stdout.take().unwrap()).lines();
    let mut command = machine.command(words("discover printers --ticket any --announce room=7"));
    command.stdout(Stdio::null());
    let printer = Running::start(command);

    let joined = soon(lines.next_line()).await.unwrap().unwrap();
    assert!(
        joined.starts_with("joined I") && joined.ends_with(" room=7"),
        "{joined}"
    );
    printer.stop("KILL").await;
    let left = soon(lines.next_line()).await.unwrap().unwrap();
    assert_eq!(left, joined.replace("joined", "left"));
}
