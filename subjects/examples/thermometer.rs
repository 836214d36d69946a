//! A sender and a receiver: a thermometer reports to a display, and asks it a question.
//!
//! ```sh
//! cargo run -p strop-subjects --example thermometer -- \
//!     "$(strop ticket create --attribute sensor)" "$(strop ticket create --attribute display)"
//! ```

use std::error::Error;

use strop_node::member::Member;
use strop_subjects::{Allow, Outgoing, Subject};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut tickets = std::env::args().skip(1);
    let mut join = async || -> Result<Member, Box<dyn Error>> {
        let ticket = tickets.next().ok_or("give two tickets")?.parse()?;
        Ok(Member::builder().ticket(ticket).join().await?)
    };
    println!("{}", run(&join().await?, &join().await?).await?);
    Ok(())
}

/// Returns the display's reply.
pub(crate) async fn run(sensor: &Member, display: &Member) -> Result<String, Box<dyn Error>> {
    // The sender starts first, so its messages wait.
    let sender = Subject::new("temperature", Allow::policy("display".parse()?)).sender(sensor)?;
    let deliveries = [("kitchen", 21.5), ("cellar", 12.0)]
        .map(|(room, celsius)| sender.send(Outgoing::new(room).with_attribute("celsius", celsius)));

    let subject = Subject::new("temperature", Allow::policy("sensor".parse()?));
    let mut receiver = subject.receiver(display)?;
    let showing = tokio::spawn(async move {
        let mut rooms = Vec::new();
        while let Some(message) = receiver.recv().await {
            if message.is_request() {
                return message.reply(format!("showing {}", rooms.join(" and ")));
            }
            println!("{:?}: {:?}", message.text(), message.attributes());
            rooms.extend(message.text().map(str::to_owned));
            message.ack();
        }
        Ok(())
    });

    for delivery in deliveries {
        delivery.await?;
    }
    let reply = sender.request("what do you show?").await?;
    showing.await??;
    Ok(reply.text().unwrap_or_default().to_owned())
}
