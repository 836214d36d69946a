//! Step 5: a secure channel runs from end to end, so the hops between see only ciphertext.

use std::error::Error;
use std::sync::Arc;

use strop_node::channel::ChannelOptions;
use strop_node::identity::{Identity, KeyType};
use strop_node::routing::{Incoming, Port, Services, bridge};
use strop_node::vault::MemoryVault;
use strop_node::{Clock, Node, tcp};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (clock, any_port) = (Clock::system(), "127.0.0.1:0".parse()?);
    let new_node = || {
        Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, clock.now())
            .map(|identity| Node::new(identity, clock.clone()))
    };
    let (client, server, tenant) = (new_node()?, new_node()?, new_node()?);

    // A service learns its caller from the link that the message came on.
    let who_am_i = |incoming: Incoming| {
        let caller = incoming
            .link
            .peer()
            .map(|peer| peer.identifier().to_string());
        incoming.reply(caller.unwrap_or_default().as_str())
    };
    let tenants = Services::new().with("who_am_i", who_am_i);
    let inside = Services::new().with("tenant", tenant.listener(tenants));
    let entrance = Services::new().with("api", server.listener(inside));
    let far = tcp::Listener::bind(&any_port, entrance).await?;

    let onward = tcp::connect(&far.local_address().into(), Services::new()).await?;
    let middle =
        tcp::Listener::bind(&any_port, Services::new().with("far", bridge(&onward))).await?;
    let link = tcp::connect(&middle.local_address().into(), Services::new()).await?;

    let to_server = ChannelOptions::expecting(server.identifier());
    let outer = client
        .open_channel(&link, ["far", "api"], to_server)
        .await?;
    // A channel is a link too, so it can carry another.
    let to_tenant = ChannelOptions::expecting(tenant.identifier());
    let inner = client.open_channel(&outer, ["tenant"], to_tenant).await?;

    let mut port = Port::open(&inner);
    port.send(["who_am_i"], "").await?;
    let answer = String::from_utf8(port.receive().await?.payload.to_vec())?;
    println!("the tenant knows me as {answer}");
    assert_eq!(answer, client.identifier().to_string());
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
