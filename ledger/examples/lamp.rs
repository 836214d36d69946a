//! A switch, a lamp and a logger: three members that share one place, and never meet.
//!
//! ```sh
//! strop ticket create --usage-count 3 > home.ticket
//! cargo run --example lamp -- "$(cat home.ticket)" lamp
//! cargo run --example lamp -- "$(cat home.ticket)" logger
//! cargo run --example lamp -- "$(cat home.ticket)" switch on off on
//! ```

use std::error::Error;

use strop_ledger::{Draft, Ledger, Query};
use strop_node::member::Member;

const PLACE: &str = "home:pub:/lamp";

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

#[tokio::main]
async fn main() -> Result {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [ticket, role, states @ ..] = &arguments[..] else {
        return Err("usage: lamp TICKET (lamp | logger | switch STATE…)".into());
    };
    let member = Member::builder().ticket(ticket.parse()?).join().await?;
    run(&member, role, states, |line| println!("{line}")).await
}

pub(crate) async fn run(
    member: &Member,
    role: &str,
    states: &[String],
    mut say: impl FnMut(String),
) -> Result {
    let (ledger, signed): (_, Query) = (Ledger::new(member), format!("{PLACE} kind=key").parse()?);
    match role {
        "switch" => {
            for state in states {
                let draft = Draft::new(PLACE.parse()?).data(state.as_str());
                ledger.put(draft.sign(&member.node().identity())?).await?;
            }
        }
        // The lamp cares for the latest state alone, and then for each change.
        "lamp" => {
            let latest = ledger
                .scan(signed.clone().and("order=-log")?.and("limit=1")?)
                .next()
                .await?;
            let mut feed =
                ledger.tap_after(signed, latest.map_or(0, |entry| entry.position - 1))?;
            while let Some(entry) = feed.next().await? {
                let is_on = entry.point.data() == b"on";
                say(format!(
                    "the lamp is {}",
                    if is_on { "lit" } else { "dark" }
                ));
            }
        }
        // The logger wants it all, also what happened while it was away.
        "logger" => {
            let mut feed = ledger.tap(signed)?;
            while let Some(entry) = feed.next().await? {
                let (state, who) = (entry.point.data().escape_ascii(), entry.point.signer());
                say(format!(
                    "{} {} switched {state}",
                    entry.received,
                    who.ok_or("unsigned")?
                ));
            }
        }
        _ => return Err("the roles are switch, lamp and logger".into()),
    }
    Ok(())
}
