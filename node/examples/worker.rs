//! Step 1: a worker is a service with state, which takes one message at a time.

use std::error::Error;

use strop_node::routing::{Incoming, Port, Services, Worker, spawn_worker};
use strop_node::tcp;

struct Counter(u32);

impl Worker for Counter {
    async fn handle(&mut self, incoming: Incoming) {
        self.0 += 1;
        // Awaiting a reply slows this worker down if its caller does not read.
        incoming.reply(format!("call {}", self.0).as_str()).await;
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // Peers reach what is published here, and nothing else in the process.
    let services = Services::new().with("counter", spawn_worker(Counter(0)));
    let listener = tcp::Listener::bind(&"127.0.0.1:0".parse()?, services).await?;

    // A port is an address on a link, from which to send and at which replies arrive.
    let link = tcp::connect(&listener.local_address().into(), Services::new()).await?;
    let mut port = Port::open(&link);
    for expected in ["call 1", "call 2"] {
        port.send(["counter"], "").await?;
        let reply = port.receive().await?;
        println!("{}", str::from_utf8(&reply.payload)?);
        assert_eq!(*reply.payload, *expected.as_bytes());
    }
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
