//! Servers at 127.0.0.2, .3 and so on, with HAProxy at 127.0.0.1.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde_json::Value;
use tokio::process::{Child, Command};

use crate::postgres::Postgres;
use crate::process::{Machine, Running, soon};
use crate::traffic::free_port;

pub(crate) const DB: [&str; 4] = ["--attribute", "db", "--relay", "postgres"];
pub(crate) const APP: [&str; 2] = ["--attribute", "app"];

/// Which way a client comes in.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Door {
    Balancer,
    Server(usize),
}

pub(crate) struct Cluster {
    pub(crate) servers: Vec<Option<Running>>,
    pub(crate) postgres: Postgres,
    /// The servers share this machine's data folder, and so the master key.
    pub(crate) machine: Machine,
    pub(crate) node_port: String,
    pub(crate) http_port: String,
    _balancer: Child,
}

impl Cluster {
    /// Starts a server for each list of further arguments, all at the same moment.
    pub(crate) async fn start(arguments: &[&[&str]]) -> Self {
        let (node_port, http_port) = (free_port(), free_port());
        // One address more than there are servers, for one that joins later.
        let _balancer = crate::balancer::start(
            &node_port,
            &http_port,
            (0..=arguments.len()).map(host).collect(),
        )
        .await;
        let mut cluster = Self {
            servers: Vec::new(),
            postgres: Postgres::start().await,
            machine: Machine::new(),
            node_port,
            http_port,
            _balancer,
        };
        let starting: Vec<_> = arguments
            .iter()
            .enumerate()
            .map(|(index, more)| Running::start(cluster.serve(index, more)))
            .collect();
        for mut server in starting {
            server.wait_for("strop inlet").await;
            cluster.servers.push(Some(server));
        }
        cluster
            .until(async || cluster.is_ready(Door::Balancer).await)
            .await;
        cluster
    }

    pub(crate) fn serve(&self, index: usize, more: &[&str]) -> Command {
        let (listen, http) = (
            self.address(Door::Server(index)),
            format!("{}:{}", host(index), self.http_port),
        );
        let mut command = self.machine.command([
            "serve",
            "--listen",
            &listen,
            "--http",
            &http,
            "--server-name",
            &index.to_string(),
        ]);
        command
            .args([
                "--public-address",
                &self.address(Door::Balancer),
                "--database-url",
                &self.postgres.url,
                "--proxy-protocol",
                "127.0.0.1",
            ])
            .args(more);
        command
    }

    pub(crate) fn address(&self, door: Door) -> String {
        format!("{}:{}", door.host(), self.node_port)
    }

    /// A management command with JSON output.
    pub(crate) fn manage(&self, door: Door, arguments: &[&str]) -> Command {
        let mut command = self.machine.command(arguments);
        command.env(
            "STROP_URL",
            format!("http://{}:{}", door.host(), self.http_port),
        );
        command
            .env("STROP_TOKEN", self.machine.read("strop/admin.token").trim())
            .env("STROP_OUTPUT", "json")
            .env("STROP_YES", "true");
        command
    }

    pub(crate) async fn json(&self, door: Door, arguments: &[&str]) -> Value {
        let output = soon(self.manage(door, arguments).output()).await.unwrap();
        assert!(
            output.status.success(),
            "{arguments:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }

    /// A ticket from the first server, whose holder comes in at `door`.
    pub(crate) async fn ticket(&self, door: Door, grants: &[&str]) -> String {
        let issued = self
            .json(Door::Server(0), &[&["ticket", "create"], grants].concat())
            .await;
        issued["ticket"]
            .as_str()
            .unwrap()
            .replace("/127.0.0.1/", &format!("/{}/", door.host()))
    }

    pub(crate) async fn outlet(&self, door: Door, to: &str) -> Running {
        let ticket = self.ticket(door, &DB).await;
        let mut outlet = self.machine.start(&[
            "outlet", "--to", to, "--relay", "postgres", "--allow", "app", "--ticket", &ticket,
        ]);
        outlet.wait_for("is connected").await;
        outlet
    }

    pub(crate) async fn inlet(&self, door: Door) -> (Running, String) {
        let ticket = self.ticket(door, &APP).await;
        let mut inlet = self.machine.start(&[
            "inlet", "--from", "0", "--via", "postgres", "--allow", "db", "--ticket", &ticket,
        ]);
        let port = inlet.inlet_port().await;
        inlet.wait_for("is connected").await;
        (inlet, port)
    }

    /// The index of the server that holds the newest registration of the relay.
    pub(crate) async fn relay_holder(&self, asked_at: Door) -> Option<usize> {
        let (relays, servers) = (
            self.json(asked_at, &["relay", "list"]).await,
            self.json(asked_at, &["server", "list"]).await,
        );
        let holder = servers
            .as_array()
            .unwrap()
            .iter()
            .find(|server| server["id"] == relays[0]["server_id"])?;
        holder["name"].as_str()?.parse().ok()
    }

    pub(crate) async fn is_ready(&self, door: Door) -> bool {
        use tokio::io::{AsyncReadExt, AsyncWriteExt};
        let mut answer = String::new();
        let asking = async {
            let mut stream =
                tokio::net::TcpStream::connect(format!("{}:{}", door.host(), self.http_port))
                    .await?;
            stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n").await?;
            stream.read_to_string(&mut answer).await
        };
        soon(asking).await.is_ok() && answer.starts_with("HTTP/1.0 200")
    }

    pub(crate) async fn metric(&self, index: usize, series: &str) -> u64 {
        let url = format!("http://{}:{}/metrics", host(index), self.http_port);
        let client = strop_server::http_client::builder(&url.parse().unwrap());
        let request = client.build().unwrap().get(url);
        let request = request.bearer_auth(self.machine.read("strop/admin.token").trim());
        let page = soon(request.send()).await.unwrap().text().await.unwrap();
        page.lines()
            .find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
            .unwrap_or_else(|| panic!("server {index} has no metric {series}"))
    }

    pub(crate) async fn until(&self, condition: impl AsyncFn() -> bool) {
        soon(async {
            while !condition().await {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        })
        .await;
    }
}

impl Door {
    fn host(self) -> Ipv4Addr {
        match self {
            Self::Balancer => Ipv4Addr::LOCALHOST,
            Self::Server(index) => host(index),
        }
    }
}

fn host(index: usize) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 0, 2 + index as u8)
}

/// The identifier that a node announced at its start.
pub(crate) fn identifier(node: &Running) -> String {
    node.said
        .split(" as I")
        .nth(1)
        .map(|rest| format!("I{}", &rest[..64]))
        .unwrap()
}
