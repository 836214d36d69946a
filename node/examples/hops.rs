//! Step 2: a route names each hop, and a message collects its way back as it goes.

use std::error::Error;

use strop_node::routing::{Port, Services, bridge, echo};
use strop_node::tcp;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let any_port = "127.0.0.1:0".parse()?;
    let mut nodes =
        vec![tcp::Listener::bind(&any_port, Services::new().with("echo", echo())).await?];
    let mut links = Vec::new();

    // Each further node connects to the one before, and publishes that link as a bridge.
    for name in ["to_far", "to_middle"] {
        let behind = nodes[nodes.len() - 1].local_address().into();
        let link = tcp::connect(&behind, Services::new()).await?;
        let services = Services::new().with(name, bridge(&link));
        nodes.push(tcp::Listener::bind(&any_port, services).await?);
        links.push(link);
    }

    let link = tcp::connect(&nodes[2].local_address().into(), Services::new()).await?;
    let mut port = Port::open(&link);
    port.send(["to_middle", "to_far", "echo"], "hello").await?;
    let reply = port.receive().await?;
    println!("the reply came by {}", reply.return_route);
    assert_eq!(reply.return_route, ["to_middle", "to_far", "echo"].into());
    assert_eq!(*reply.payload, *b"hello");
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
