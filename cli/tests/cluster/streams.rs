//! Open connections whose two nodes are at different servers.

use crate::process::{Running, soon, until};
use crate::rig::Door::Server;
use crate::rig::{Cluster, identifier};
use crate::traffic::{Echo, round_trip, until_echoing};
use crate::transfer::{Target, Transfer};

#[tokio::test]
async fn a_dedicated_path_across_two_servers_is_counted_once_and_cut_by_a_removal() {
    let (cluster, target) = (Cluster::start(&[&[], &[]]).await, Target::start().await);
    let _outlet = cluster.outlet(Server(0), &target.port).await;
    let (inlet, port) = cluster.inlet(Server(1)).await;
    let has_path = async || {
        let series = "strop_dedicated_paths";
        cluster.metric(0, series).await + cluster.metric(1, series).await > 0
    };
    let start = async || {
        let transfer = Transfer::both_ways(target.open(&port).await);
        until("the transfer takes a dedicated path", &has_path).await;
        transfer.reaches_bulk().await;
        transfer.goes_on().await;
        transfer
    };

    let moved = start().await.arrives_whole().await;
    until("the finished path is gone", async || !has_path().await).await;
    for (field, moved) in ["bytes_to_owner", "bytes_from_owner"].iter().zip(moved) {
        for door in [Server(0), Server(1)] {
            let counted = async || {
                let relays = cluster.json(door, &["relay", "list"]).await;
                relays[0][field].as_u64().unwrap()
            };
            until("every byte is counted", async || counted().await >= moved).await;
            let counted = counted().await;
            assert!(counted < moved * 3 / 2, "{field} is {counted} for {moved}");
        }
    }

    let transfer = start().await;
    let removal = ["member", "delete", &identifier(&inlet)];
    cluster.json(Server(0), &removal).await;
    transfer.client.assert_reset().await;
    transfer.target.assert_reset().await;
    until("the cut path is gone", async || !has_path().await).await;
}

#[tokio::test]
async fn connections_find_their_own_outlet_of_a_shared_name_after_every_server_is_killed() {
    let mut cluster = Cluster::start(&[&[], &[]]).await;
    let sharing = ["project", "update", "--shared-relay", "postgres"];
    cluster.json(Server(0), &sharing).await;
    let echoes = [Echo::start().await, Echo::start().await];
    let _outlets = [
        cluster.outlet(Server(0), &echoes[0].port).await,
        cluster.outlet(Server(1), &echoes[1].port).await,
    ];
    // With this many, it is unlikely that all come back to the right outlet by chance.
    let mut clients = Vec::new();
    for index in [0, 0, 0, 1, 1, 1] {
        let (inlet, port) = cluster.inlet(Server(index)).await;
        clients.push((until_echoing(&port).await, inlet));
    }
    let accepted = echoes.each_ref().map(Echo::connections);
    assert!(!accepted.contains(&0), "one outlet has all: {accepted:?}");

    for server in &mut cluster.servers {
        server.take().unwrap().stop("KILL").await;
    }
    for index in [0, 1] {
        cluster.servers[index] = Some(Running::server(cluster.serve(index, &[])).await);
    }
    for (client, _) in &mut clients {
        let answer = soon(round_trip(client, b"still here")).await;
        assert_eq!(answer.unwrap(), b"still here");
    }
    assert_eq!(echoes.each_ref().map(Echo::connections), accepted);
}
