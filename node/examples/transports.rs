//! Step 3: every transport gives the same kind of link, so one route can cross several.
//!
//! `Dialer::web_socket` gives one too, through an HTTP server.

use std::error::Error;

use strop_node::routing::{Port, Services, bridge, echo};
use strop_node::{tcp, udp};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let any_port = "127.0.0.1:0".parse()?;
    let sensor = udp::Socket::bind(&any_port, Services::new().with("echo", echo())).await?;

    // The gateway takes TCP connections, and passes their messages on as datagrams.
    let socket = udp::Socket::bind(&any_port, Services::new()).await?;
    let to_sensor = socket.connect(sensor.local_address());
    let services = Services::new().with("sensor", bridge(&to_sensor));
    let gateway = tcp::Listener::bind(&any_port, services).await?;

    let link = tcp::connect(&gateway.local_address().into(), Services::new()).await?;
    let mut port = Port::open(&link);
    // It is too long for one datagram, so the transport cuts it up.
    let reading = "21.5 ".repeat(400);
    port.send(["sensor", "echo"], reading.as_str()).await?;
    let reply = port.receive().await?;
    println!("{} bytes came back", reply.payload.len());
    assert_eq!(*reply.payload, *reading.as_bytes());
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
