//! Step 6: an authority signs attributes, and a policy decides by them.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use strop_node::channel::ChannelOptions;
use strop_node::identity::{Attributes, CredentialIssuer, Identity, KeyType};
use strop_node::multiaddr::AccessRoute;
use strop_node::routing::{Port, Services, echo};
use strop_node::vault::MemoryVault;
use strop_node::{Clock, Guard, Node, tcp};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (clock, vault) = (Clock::system(), Arc::new(MemoryVault::new()));
    let [authority, server, blue, red] =
        [(); 4].map(|()| Identity::create(vault.clone(), KeyType::Ed25519, clock.now()));
    let authority = authority?;
    let issuer = CredentialIssuer::create(&authority, KeyType::Ed25519, clock.now())?;

    // The server knows the authority alone, and none of its callers.
    let server = Node::new(server?, clock.clone()).trusting(authority.history().clone());
    let guarded = Guard::new("team=blue".parse()?, "echo").protect(echo());
    let api = server.listener(Services::new().with("echo", guarded));
    let listener =
        tcp::Listener::bind(&"127.0.0.1:0".parse()?, Services::new().with("api", api)).await?;
    let route = AccessRoute::new(listener.local_address().into(), ["api"])?;

    for (identity, team) in [(blue?, "blue"), (red?, "red")] {
        let attributes = Attributes::from([("team".into(), team.into())]);
        let hour = Duration::from_secs(3600);
        let credential = issuer.issue(identity.history(), &attributes, clock.now(), hour)?;
        let client = Node::new(identity, clock.clone());
        client.present(credential);

        let channel = client.connect(&route, ChannelOptions::default()).await?;
        let mut port = Port::open(&channel);
        port.send(["echo"], "hello").await?;
        let outcome = port.receive().await;
        match &outcome {
            Ok(_) => println!("{team} is admitted"),
            Err(refusal) => println!("{team} is refused: {refusal}"),
        }
        assert_eq!(outcome.is_ok(), team == "blue");
    }
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
