//! Enrolls with the ticket in a file, and opens a local port that leads to a relay's outlet.
//!
//! Unlike the other examples, it needs a running server: `inlet TICKET-FILE RELAY`.

use std::error::Error;
use std::{env, fs};

use strop_node::member::Member;
use strop_node::portal::{DEFAULT_OUTLET, PortalOptions};
use strop_node::ticket::Ticket;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, ticket_file, relay] = &env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: inlet TICKET-FILE RELAY".into());
    };
    let ticket = Ticket::from_bytes(&fs::read(ticket_file)?)?;
    let member = Member::builder().ticket(ticket).join().await?;
    let from = "127.0.0.1:0".parse()?;
    let inlet = member
        .inlet(&from, relay, DEFAULT_OUTLET, PortalOptions::default())
        .await?;
    println!("listening on {}", inlet.local_address());
    Ok(tokio::signal::ctrl_c().await?)
}
