//! kcat and librdkafka's mock broker, with the stock client's Kafka portals between them.

use std::process::Stdio;

use strop_store::testing::{Engine, TestDatabase};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::outside::{until, words};
use crate::process::{Machine, assert_has, soon};
use crate::stock::Stock;
use crate::team::Client;
use crate::traffic::free_port;

const MESSAGE: &str = "order 1042 has shipped";

async fn first_line(child: &mut Child) -> String {
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    soon(lines.next_line()).await.unwrap().unwrap()
}

async fn broker(machine: &Machine, partitions: usize) -> (Child, String) {
    let program = machine.0.path().join("broker");
    let mut cc = Command::new("cc");
    cc.arg(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/kafka/broker.c"
    ));
    cc.args(words("-Wall -Wextra -Werror -lrdkafka -o"))
        .arg(&program);
    assert!(cc.status().await.unwrap().success());
    let mut command = Command::new(program);
    command
        .args(["orders", &partitions.to_string()])
        .kill_on_drop(true);
    let mut broker = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let address = first_line(&mut broker).await;
    (broker, address)
}

fn kcat(broker: &str, line: &str) -> Command {
    let mut command = Command::new("kcat");
    // An inlet names a broker's port a moment before it listens there, which -E outlasts.
    command
        .args(["-E", "-b", broker, "-t", "orders", "-m", "60"])
        .args(words(line));
    command.stdout(Stdio::piped()).kill_on_drop(true);
    command
}

async fn node(ticket: &str) -> Client {
    let client = Client {
        stock: Stock::enrolled(ticket).await,
        variables: Default::default(),
    };
    client.run("node create node").await;
    client
}

/// A node with a Kafka inlet, and that inlet's address.
async fn inlet(ticket: &str) -> (Client, String) {
    let (client, address, port) = (
        node(ticket).await,
        format!("127.0.0.1:{}", free_port()),
        free_port(),
    );
    let line = format!(
        "kafka-inlet create --from {address} --brokers-port-range {port}-{port} \
         --to /project/default/service/forward_to_kafka/secure/api --consumer-relay /project/default"
    );
    client.run(&line).await;
    (client, address)
}

async fn a_record_passes_encrypted(engine: Engine, servers: usize, partitions: usize) {
    let (machine, database) = (Machine::new(), TestDatabase::new(engine).await);
    // Each server's tickets name its own port. The last to start takes the management commands.
    let (mut running, mut tickets) = (Vec::new(), Vec::new());
    for _ in 0..servers {
        running.push(machine.serve(&["--database-url", database.url()]).await);
        tickets.push(
            machine
                .ticket(&["--relay", "*", "--usage-count", "3"])
                .await,
        );
    }
    let (near, far) = (&tickets[0], &tickets[servers - 1]);
    let (_broker, broker) = broker(&machine, partitions).await;
    let outlet = node(far).await;
    outlet
        .run(&format!("kafka-outlet create --bootstrap-server {broker}"))
        .await;
    outlet.run("relay create kafka").await;
    let ((_consuming, consumer), (_producing, producer)) = tokio::join!(inlet(near), inlet(far));

    let mut reading = kcat(
        &consumer,
        "-C -c 1 -o beginning -q -X socket.timeout.ms=300000",
    )
    .spawn()
    .unwrap();
    let relays = async || {
        machine
            .json(&["relay", "list"])
            .await
            .as_array()
            .unwrap()
            .len()
    };
    // They come one by one, so the limit is on a pause between them.
    while let seen = relays().await
        && seen < partitions + 1
    {
        until(async || relays().await > seen).await;
    }
    machine.write("record", MESSAGE);
    let last = partitions - 1;
    let mut writing = kcat(&producer, &format!("-P -p {last} record"));
    assert!(
        soon(writing.current_dir(machine.0.path()).status())
            .await
            .unwrap()
            .success()
    );
    assert_eq!(first_line(&mut reading).await, MESSAGE);

    let held = soon(kcat(&broker, &format!("-C -p {last} -c 1 -q")).output())
        .await
        .unwrap()
        .stdout;
    assert!(held.len() > MESSAGE.len() + 16 && !String::from_utf8_lossy(&held).contains("shipped"));
    assert_has(
        &machine.run(&["relay", "list"]).await,
        &format!("consumer_orders_{last}"),
    );
    assert_eq!(
        machine.json(&["refusal", "list"]).await,
        serde_json::json!([])
    );
}

#[tokio::test]
async fn a_topic_of_200_partitions_on_one_server() {
    a_record_passes_encrypted(Engine::Sqlite, 1, 200).await;
}

#[tokio::test]
async fn a_consumer_and_a_producer_on_two_servers() {
    a_record_passes_encrypted(Engine::Postgres, 2, 4).await;
}
