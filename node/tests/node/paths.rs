//! Dedicated paths at a relay host, asked for and used with raw messages.

use std::time::Duration;

use minicbor::bytes::ByteArray;
use strop_node::Error;
use strop_node::relay;
use strop_node::routing::{Address, Link, Message, OwnedLink, Port, ReasonKind, Route};

use crate::limits::Site;
use crate::support::*;

type Key = (Route, ByteArray<16>);

async fn ask_for_path(link: &Link, visitor: &Address) -> Result<[Key; 2], Error> {
    let request = minicbor::to_vec((0, (visitor,))).unwrap();
    Ok(minicbor::decode(&ask(link, ["strop_pairing"], &request).await?).unwrap())
}

async fn show(site: &Site, (route, secret): &Key) -> OwnedLink {
    let half = dial(&site.listener).await;
    let first = Message::new(route.clone(), Route::new(), &secret[..]);
    half.send(first).unwrap().await;
    half
}

async fn join(site: &Site, keys: &[Key; 2]) -> [OwnedLink; 2] {
    let halves = [show(site, &keys[0]).await, show(site, &keys[1]).await];
    let mut port = Port::open(&halves[0]);
    let message = Message::new([port.address().clone()], Route::new(), "across");
    halves[1].send(message).unwrap().await;
    assert_eq!(*soon(port.receive()).await.unwrap().payload, *b"across");
    halves
}

#[tokio::test]
async fn a_path_takes_a_pairing_a_place_and_both_secrets() {
    let site = Site::with(|limits| limits.dedicated_paths_per_member = 1).await;
    let joiner = &site.paths;
    let owner = site
        .connect(&site.world.member(&[("ockam-relay", "*")]))
        .await;
    relay::register(&owner, "db").await.unwrap();
    let visitor = site.connect(&site.world.member(&[])).await;
    ask(&visitor, ["forward_to_db", "echo"], b"").await.unwrap();
    let pairing = site.host.pairings().remove(0);
    let (to_owner, to_visitor) = (pairing.owner.address(), pairing.visitor.address());

    let other = site
        .connect(&site.world.member(&[("ockam-relay", "*")]))
        .await;
    for (asker, named) in [(&other, to_visitor), (&visitor, to_owner)] {
        assert_eq!(
            refusal(ask_for_path(asker, named).await).0,
            ReasonKind::NotFound
        );
    }
    let keys = ask_for_path(&owner, to_visitor).await.unwrap();
    assert_eq!(
        refusal(ask_for_path(&owner, to_visitor).await).0,
        ReasonKind::Limit
    );
    soon(
        show(&site, &(keys[0].0.clone(), [7; 16].into()))
            .await
            .closed(),
    )
    .await;
    let halves = join(&site, &keys).await;
    soon(show(&site, &keys[0]).await.closed()).await;
    assert_eq!(joiner.count(), 1);

    // A frame that no stream would send ends the path, which frees its place.
    let large = Message::new(["any"], Route::new(), vec![0; 200 << 10]);
    drop(halves[0].send(large));
    soon(halves[1].closed()).await;
    eventually(|| joiner.count() == 0).await;

    // So does the owner's half when it closes alone. The other's secret is then worth nothing.
    let keys = ask_for_path(&owner, to_visitor).await.unwrap();
    drop(show(&site, &keys[0]).await);
    let freed = eventually(|| joiner.count() == 0);
    tokio::time::timeout(Duration::from_secs(10), freed)
        .await
        .expect("it is freed before its deadline");
    soon(show(&site, &keys[1]).await.closed()).await;

    let halves = join(&site, &ask_for_path(&owner, to_visitor).await.unwrap()).await;
    drop(visitor);
    soon(async { tokio::join!(halves[0].closed(), halves[1].closed()) }).await;
    assert_eq!(
        site.refusals(),
        [("dedicated_paths_per_member", 1), ("frame", 1)]
    );
}
