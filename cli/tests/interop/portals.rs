use ring::digest::{SHA256, digest};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use crate::process::{Machine, Running, soon};
use crate::stock::{Stock, StockNode};
use crate::traffic::{
    Echo, connect, echoing, fifty_megabytes, free_port, round_trip, until_echoing,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Stock,
    Strop,
}

#[expect(dead_code, reason = "held so that the process keeps running")]
pub(crate) enum End {
    Stock(StockNode),
    Strop(Running),
}

impl Kind {
    /// Both kinds of node read the same configuration.
    pub(crate) async fn start(self, server: &Machine, grants: &[&str], configuration: &str) -> End {
        let ticket = server.ticket(grants).await;
        match self {
            Self::Stock => End::Stock(Stock::node(&ticket, configuration).await),
            Self::Strop => {
                End::Strop(server.start(&["node", "run", configuration, "--ticket", &ticket]))
            }
        }
    }

    pub(crate) async fn outlet(self, server: &Machine, to: &str) -> End {
        let configuration =
            format!("relay: postgres\ntcp-outlet:\n  to: 127.0.0.1:{to}\n  allow: app");
        let end = self
            .start(
                server,
                &["--attribute", "db", "--relay", "postgres"],
                &configuration,
            )
            .await;
        // A stock inlet that starts first waits 20 s before it tries again.
        soon(async { while server.json(&["relay", "list"]).await[0].is_null() {} }).await;
        end
    }

    pub(crate) async fn inlet(self, server: &Machine, attribute: &str) -> (End, String) {
        let port = free_port();
        let configuration =
            format!("tcp-inlet:\n  from: 127.0.0.1:{port}\n  via: postgres\n  allow: db");
        (
            self.start(server, &["--attribute", attribute], &configuration)
                .await,
            port,
        )
    }
}

async fn carries_50_mb_and_refuses_by_policy(inlet: Kind, outlet: Kind) {
    let (server, echo) = (Machine::new(), Echo::start().await);
    let _serving = server.serve(&[]).await;
    let _outlet = outlet.outlet(&server, &echo.port).await;
    let (_inlet, port) = inlet.inlet(&server, "app").await;
    let mut stream = until_echoing(&port).await;

    let data = fifty_megabytes();
    let echoed = soon(round_trip(&mut stream, &data)).await.unwrap();
    assert_eq!(
        digest(&SHA256, &echoed).as_ref(),
        digest(&SHA256, &data).as_ref()
    );

    // The refused member must get as far as the outlet's node, or this would prove nothing.
    let (_refused, refused_port) = inlet.inlet(&server, "other").await;
    soon(async {
        while server.json(&["relay", "list"]).await[0]["pairings"] != 2
            || connect(&refused_port).await.is_err()
        {}
    })
    .await;
    let before = echo.connections();
    assert!(echoing(&refused_port).await.is_none());
    until_echoing(&port).await;
    assert_eq!(
        echo.connections(),
        before + 1,
        "the refused member's connection reached the target"
    );
}

#[tokio::test]
async fn strop_inlet_to_strop_outlet() {
    carries_50_mb_and_refuses_by_policy(Kind::Strop, Kind::Strop).await;
}

#[tokio::test]
async fn strop_inlet_to_stock_outlet() {
    carries_50_mb_and_refuses_by_policy(Kind::Strop, Kind::Stock).await;
}

#[tokio::test]
async fn stock_inlet_to_strop_outlet() {
    carries_50_mb_and_refuses_by_policy(Kind::Stock, Kind::Strop).await;
}

#[tokio::test]
async fn stock_inlet_to_stock_outlet() {
    carries_50_mb_and_refuses_by_policy(Kind::Stock, Kind::Stock).await;
}

#[tokio::test]
async fn psql_queries_postgresql_through_each_kind_of_end() {
    let variable = |name| std::env::var(name).expect("scripts/interop starts PostgreSQL");
    let (url, postgres_port) = (variable("POSTGRES_URL"), variable("POSTGRES_PORT"));
    for outlet in [Kind::Strop, Kind::Stock] {
        let server = Machine::new();
        let _serving = server.serve(&[]).await;
        let _outlet = outlet.outlet(&server, &postgres_port).await;
        for inlet in [Kind::Strop, Kind::Stock] {
            let (_inlet, port) = inlet.inlet(&server, "app").await;
            let through_portal = url.replace(
                &format!("127.0.0.1:{postgres_port}"),
                &format!("localhost:{port}"),
            );
            assert_ne!(through_portal, url);
            let mut psql = Command::new(variable("PSQL"));
            psql.args([&through_portal, "-XAtc", "SELECT generate_series(1, 50000)"])
                .env("PGCONNECT_TIMEOUT", "3");
            let rows = soon(async {
                loop {
                    let output = psql.output().await.unwrap();
                    if output.status.success() {
                        return String::from_utf8(output.stdout).unwrap();
                    }
                    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
                }
            });
            assert_eq!(
                rows.await
                    .lines()
                    .map(|row| row.parse::<u64>().unwrap())
                    .sum::<u64>(),
                1_250_025_000,
                "{inlet:?} to {outlet:?}"
            );
        }
    }
}

#[tokio::test]
async fn mixed_ends_skip_the_handshake_and_pass_a_close_along() {
    for (inlet, outlet) in [(Kind::Strop, Kind::Stock), (Kind::Stock, Kind::Strop)] {
        let target = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (server, to, port) = (Machine::new(), target.local_addr().unwrap(), free_port());
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = target.accept().await {
                tokio::spawn(async move {
                    let mut greeting = [0; 5];
                    stream.read_exact(&mut greeting).await?;
                    stream
                        .write_all(&[&greeting[..], &[7; 1_000_000]].concat())
                        .await
                });
            }
        });
        let _serving = server.serve(&[]).await;
        let _outlet = outlet
            .start(
                &server,
                &["--relay", "db"],
                &format!("relay: db\ntcp-outlet:\n  to: {to}\n  skip-handshake: true"),
            )
            .await;
        soon(async { while server.json(&["relay", "list"]).await[0].is_null() {} }).await;
        let _inlet = inlet
            .start(
                &server,
                &[],
                &format!("tcp-inlet:\n  from: 127.0.0.1:{port}\n  via: db\n  skip-handshake: true"),
            )
            .await;

        let mut rest = Vec::new();
        soon(until_echoing(&port).await.read_to_end(&mut rest))
            .await
            .unwrap();
        assert!(
            rest == [7; 1_000_000],
            "{inlet:?} to {outlet:?}: {} bytes",
            rest.len()
        );
    }
}
