//! Small messages from one sender to one receiver, beside NATS; and memory when the receiver stalls.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use strop_node::member::Member;
use strop_node::ticket::Ticket;
use strop_subjects::{Ack, Allow, Order, Subject, WhenFull};
use tokio::sync::{Barrier, Semaphore};
use tokio::time::timeout;

use crate::nats::Nats;
use crate::process::{Process, own_memory};
use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::table::{Table, figure, median, verdict};

const BODY: [u8; 128] = [b'x'; 128];
const MESSAGES: usize = 4_096_000;
const IN_FLIGHT: u32 = 8192;
/// How many messages a NATS publisher writes at once.
const BATCH: usize = 400;
/// NATS cuts a subscriber that falls 64 MB behind, so its publisher stays within this many batches.
const BATCHES_AHEAD: usize = 250;
const LONGEST_ROUND: Duration = Duration::from_secs(120);
const ACKS: [(Ack, &str); 3] = [
    (Ack::None, "Strop, no acknowledgement"),
    (Ack::Node, "Strop, acknowledged by the node"),
    (Ack::Handler, "Strop, acknowledged by the handler"),
];

/// Messages a second, and the server's microseconds of CPU for each.
type Round = (f64, f64);

pub(crate) async fn run(rig: &Rig) -> Result<()> {
    let (server, nats) = (
        Server::start(rig, Engine::Sqlite).await?,
        Nats::start().await?,
    );
    let ticket: Ticket = server.ticket().await?.parse()?;
    let count = rig.scaled(MESSAGES);
    stalled(&server, &ticket, count).await?;

    let mut rounds = [const { Vec::new() }; 1 + ACKS.len()];
    for _ in 0..rig.rounds() {
        rounds[0].push(through_nats(&nats, count)?);
        for ((ack, _), rounds) in ACKS.iter().zip(&mut rounds[1..]) {
            rounds.push(through_strop(&server, &ticket, *ack, count)?);
        }
    }
    let rates = rounds
        .each_ref()
        .map(|rounds| median(rounds.iter().map(|round| round.0)));
    let table = Table::start(
        "Subjects: 128 bytes, one sender, one receiver",
        &["", "Messages/s", "Server CPU, µs/message"],
    );
    let labels = ["nats-server with TLS, no acknowledgement"]
        .into_iter()
        .chain(ACKS.map(|(_, label)| label));
    for ((label, rate), rounds) in labels.zip(rates).zip(&rounds) {
        table.row(
            label,
            [rate, median(rounds.iter().map(|round| round.1))].map(figure),
        );
    }
    drop(table);
    Table::of_targets("Subjects: target").target(
        "Rate beside NATS, no acknowledgement",
        rates[1] / rates[0],
        0.5,
    );
    Ok(())
}

fn through_nats(nats: &Nats, count: usize) -> Result<Round> {
    let (start, ahead) = (Barrier::new(2), Semaphore::new(BATCHES_AHEAD));
    let sending = async {
        let mut client = nats.connect("").await?;
        start.wait().await;
        for _ in 0..count / BATCH {
            ahead.acquire().await?.forget();
            client.publish("bench", &BODY, BATCH).await?;
        }
        // Closing a socket with a ping unread would lose what the server has not read yet.
        drop(ahead.acquire_many(BATCHES_AHEAD as u32).await?);
        Ok(())
    };
    let receiving = async {
        let mut client = nats.connect("SUB bench 1\r\n").await?;
        start.wait().await;
        let began = Instant::now();
        for _ in 0..count / BATCH {
            for _ in 0..BATCH {
                ensure!(client.receive().await? == BODY);
            }
            ahead.add_permits(1);
        }
        Ok(began.elapsed())
    };
    measure(&nats.process, count, sending, receiving)
}

fn through_strop(server: &Server, ticket: &Ticket, ack: Ack, count: usize) -> Result<Round> {
    let subject = Subject::new(rand::random::<u64>().to_string(), Allow::members());
    let (subject, start) = (subject.ack(ack).in_flight(IN_FLIGHT), Barrier::new(2));
    let sending = async {
        let sender = subject.sender(&join(ticket).await?)?;
        sender.receivers().wait_for(|found| !found.is_empty()).await;
        start.wait().await;
        let mut under_way = VecDeque::new();
        for _ in 0..count {
            sender.ready().await;
            under_way.push_back(sender.send(&BODY[..]));
            if under_way.len() > 2 * IN_FLIGHT as usize {
                under_way.pop_front().context("no delivery")?.await?;
            }
        }
        for delivery in under_way {
            delivery.await?;
        }
        sender.close().await;
        Ok(())
    };
    let receiving = async {
        let mut receiver = subject.receiver(&join(ticket).await?)?;
        start.wait().await;
        let began = Instant::now();
        for _ in 0..count {
            let message = receiver.recv().await.context("the stream ended")?;
            ensure!(message.body() == BODY);
            message.ack();
        }
        let elapsed = began.elapsed();
        receiver.close().await;
        Ok(elapsed)
    };
    measure(&server.process, count, sending, receiving)
}

/// Each end has a thread and a runtime of its own, as it would have a process.
fn measure(
    server: &Process,
    count: usize,
    sending: impl Future<Output = Result<()>> + Send,
    receiving: impl Future<Output = Result<Duration>> + Send,
) -> Result<Round> {
    fn alone<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        runtime.block_on(async { timeout(LONGEST_ROUND, work).await? })
    }
    let before = server.cpu()?;
    let (sent, received) = std::thread::scope(|scope| {
        let threads = (
            scope.spawn(|| alone(sending)),
            scope.spawn(|| alone(receiving)),
        );
        (threads.0.join(), threads.1.join())
    });
    sent.map_err(|_| anyhow!("the sender panicked"))??;
    let elapsed = received.map_err(|_| anyhow!("the receiver panicked"))??;
    let (count, cpu) = (count as f64, server.cpu()? - before);
    Ok((count / elapsed.as_secs_f64(), cpu / count * 1e6))
}

/// The receiver's handler takes nothing, while a purging sender is given message after message.
async fn stalled(server: &Server, ticket: &Ticket, count: usize) -> Result<()> {
    let subject =
        Subject::new("stalled", Allow::members()).queue(8192, Order::Fifo, WhenFull::Purge);
    let _receiver = subject.receiver(&join(ticket).await?)?;
    let sender = subject.sender(&join(ticket).await?)?;
    let mut receivers = sender.receivers();
    timeout(LONGEST_ROUND, receivers.wait_for(|found| !found.is_empty())).await?;

    let table = Table::start(
        "Subjects: a stalled receiver",
        &["Messages given", "Sender and receiver, MB", "Server, MB"],
    );
    let mut totals = Vec::new();
    for quarter in 1..=4 {
        for _ in 0..count / 4 / BATCH {
            (0..BATCH).for_each(|_| drop(sender.send(&BODY[..])));
            tokio::task::yield_now().await;
        }
        let memory = [own_memory()?, server.process.memory()?];
        table.row(quarter * count / 4, memory.map(|bytes| figure(bytes / 1e6)));
        totals.push(memory.iter().sum::<f64>());
    }
    ensure!(receivers.current().len() == 1, "the receiver was cut off");
    let growth = (totals[3] - totals[0]) / 1e6;
    table.row(
        "Growth under 2 MB",
        [format!("{} in all", figure(growth)), verdict(growth < 2.0)],
    );
    Ok(())
}

async fn join(ticket: &Ticket) -> Result<Member> {
    Ok(Member::builder().ticket(ticket.clone()).join().await?)
}
