//! Step 7: a whole network in one process: an authority, a relay, an outlet and an inlet.
//!
//! Run it with `cargo run -p strop-node --example portal`. Against a Strop server, `Member` does
//! all of this from a ticket.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use strop_node::channel::ChannelOptions;
use strop_node::identity::{Attributes, CredentialIssuer, Identity, KeyType};
use strop_node::multiaddr::AccessRoute;
use strop_node::portal::{self, Outlet, PortalOptions};
use strop_node::relay::{self, MemberGate, RelayHost};
use strop_node::routing::Services;
use strop_node::vault::MemoryVault;
use strop_node::{Clock, Node, tcp};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

const GREETING: &str = "hello from the private network";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    // The authority vouches for each node's attributes.
    let clock = Clock::system();
    let new_identity =
        || Identity::create(Arc::new(MemoryVault::new()), KeyType::Ed25519, clock.now());
    let authority = new_identity()?;
    let issuer = CredentialIssuer::create(&authority, KeyType::Ed25519, clock.now())?;
    let new_member = |attributes: &[(&str, &str)]| -> Result<Node, Box<dyn Error>> {
        let identity = new_identity()?;
        let attributes: Attributes = attributes
            .iter()
            .map(|&(name, value)| (name.into(), value.into()))
            .collect();
        let credential = issuer.issue(
            identity.history(),
            &attributes,
            clock.now(),
            Duration::from_secs(3600),
        )?;
        let node = Node::new(identity, clock.clone()).trusting(authority.history().clone());
        node.present(credential);
        Ok(node)
    };

    // The relay host is the only node with an open port.
    let hub = new_member(&[])?;
    let relays = Services::new().with_fallback(RelayHost::new(MemberGate, clock.clone()));
    let port = tcp::Listener::bind(
        &"127.0.0.1:0".parse()?,
        Services::new().with("api", hub.listener(relays)),
    )
    .await?;
    let hub_route = AccessRoute::new(port.local_address().into(), ["api"])?;
    let to_hub = || ChannelOptions::expecting(hub.identifier());

    // Beside the service: an outlet, behind a listener, behind a relay.
    let service = TcpListener::bind("127.0.0.1:0").await?;
    let db = new_member(&[("db", "true"), ("ockam-relay", "postgres")])?;
    let outlet = Outlet::new(
        "outlet",
        service.local_addr()?.into(),
        &PortalOptions::allowing("app".parse()?),
    );
    let entrance = Services::new().with("api", db.listener(Services::new().with("outlet", outlet)));
    let db_link = db.connect(&hub_route, to_hub().serving(entrance)).await?;
    relay::register(&db_link, "postgres").await?;
    tokio::spawn(async move {
        service
            .accept()
            .await?
            .0
            .write_all(GREETING.as_bytes())
            .await
    });

    // Anywhere else: a channel inside a channel, which the relay host cannot read, and an inlet.
    let app = new_member(&[("app", "true")])?;
    let app_link = app.connect(&hub_route, to_hub()).await?;
    let channel = app
        .open_channel(
            &app_link,
            [relay::address("postgres"), "api".into()],
            ChannelOptions::default(),
        )
        .await?;
    let inlet = TcpListener::bind("127.0.0.1:0").await?;
    let mut client = TcpStream::connect(inlet.local_addr()?).await?;
    let (accepted, _) = inlet.accept().await?;
    let options = PortalOptions::allowing("db".parse()?);
    tokio::spawn(async move { portal::carry(accepted, &channel, ["outlet"], &options).await });

    let mut text = String::new();
    client.read_to_string(&mut text).await?;
    println!("{text}");
    assert_eq!(text, GREETING);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
