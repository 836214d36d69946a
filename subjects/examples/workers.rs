//! Two workers share a load: each job goes to one of them.
//!
//! ```sh
//! cargo run -p strop-subjects --example workers -- "$(strop ticket create --usage-count 3)"
//! ```

use std::collections::BTreeMap;
use std::error::Error;

use strop_node::identity::Identifier;
use strop_node::member::Member;
use strop_node::ticket::Ticket;
use strop_subjects::{Allow, Receiver, Subject};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let ticket: Ticket = std::env::args().nth(1).ok_or("give a ticket")?.parse()?;
    let join = || Member::builder().ticket(ticket.clone()).join();
    for (worker, squares) in run(&join().await?, &[join().await?, join().await?]).await? {
        println!("{worker} found {squares:?}");
    }
    Ok(())
}

/// Returns the squares of 1 to 20, by the worker that found them.
pub(crate) async fn run(
    boss: &Member,
    workers: &[Member],
) -> Result<BTreeMap<Identifier, Vec<u32>>, Box<dyn Error>> {
    // With one job in flight, the next goes to whichever worker is free.
    let jobs = Subject::new("squares", Allow::members()).in_flight(1);
    for worker in workers {
        tokio::spawn(work(jobs.clone().group("workers").receiver(worker)?));
    }

    let sender = jobs.sender(boss)?;
    let are_all_there = |found: &[_]| found.len() == workers.len();
    sender.receivers().wait_for(are_all_there).await;
    let requests: Vec<_> = (1..=20).map(|n| sender.request(n.to_string())).collect();
    let mut results = BTreeMap::<_, Vec<_>>::new();
    for request in requests {
        let reply = request.await?;
        let square = reply.text().unwrap_or_default().parse()?;
        results
            .entry(reply.sender().identifier)
            .or_default()
            .push(square);
    }
    Ok(results)
}

async fn work(mut jobs: Receiver) {
    while let Some(job) = jobs.recv().await {
        match job.text().and_then(|text| text.parse::<u16>().ok()) {
            Some(number) => drop(job.reply(u32::from(number).pow(2).to_string())),
            None => job.reject("a job is a number up to 65535"),
        }
    }
}
