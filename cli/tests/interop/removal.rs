use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::portals::Kind;
use crate::process::{Machine, soon};
use crate::traffic::{Echo, round_trip, until_echoing};

#[tokio::test]
async fn a_stock_inlets_live_traffic_stops_on_removal_and_on_a_policy() {
    let (server, echo) = (Machine::new(), Echo::start().await);
    let _serving = server.serve(&[]).await;
    let _outlet = Kind::Stock.outlet(&server, &echo.port).await;
    let mut clients = Vec::new();
    for _ in 0..3 {
        let (inlet, port) = Kind::Stock.inlet(&server, "app").await;
        let stream = until_echoing(&port).await;
        let tickets = server.json(&["ticket", "list"]).await;
        let ticket = server
            .json(&["ticket", "show", tickets[0]["id"].as_str().unwrap()])
            .await;
        let identifier = ticket["redemptions"][0]["identifier"].as_str().unwrap();
        clients.push((identifier.to_owned(), stream, inlet));
    }
    let [mut removed, mut shut_out, mut admitted] = clients.try_into().ok().unwrap();

    server.run(&["member", "delete", &removed.0, "--yes"]).await;
    assert_stopped(&mut removed.1, &mut shut_out.1).await;
    server
        .run(&["policy", "set", "post*", "--allow", &admitted.0])
        .await;
    assert_stopped(&mut shut_out.1, &mut admitted.1).await;

    let pairings = server.json(&["relay", "pairings"]).await;
    assert!(
        pairings[0]["visitor"] == admitted.0 && pairings[1].is_null(),
        "{pairings}"
    );
    for (identifier, cause) in [(removed.0, "not_a_member"), (shut_out.0, "policy")] {
        let list = ["refusal", "list", "--identifier", &identifier];
        soon(async { while server.json(&list).await[0]["cause"] != cause {} }).await;
    }
}

/// A stock inlet may leave its client's connection open, so silence is measured against one that works.
async fn assert_stopped(cut: &mut TcpStream, working: &mut TcpStream) {
    let others_pass = async {
        for _ in 0..50 {
            assert_eq!(round_trip(working, b"still").await.unwrap(), b"still");
        }
    };
    let (answer, ()) = tokio::join!(
        timeout(Duration::from_secs(1), round_trip(cut, b"hello")),
        soon(others_pass)
    );
    assert!(!matches!(answer, Ok(Ok(_))));
    assert!(!matches!(
        timeout(Duration::from_millis(100), cut.read_u8()).await,
        Ok(Ok(_))
    ));
}
