//! The ways from a local port to the target that are compared.

use std::any::Any;

use anyhow::{Result, ensure};
use tempfile::TempDir;
use tokio::process::Command;

use crate::process::{Process, free_port, loopback, until};
use crate::rig::{Engine, Rig};
use crate::server::Server;
use crate::stock::Stock;

const RELAY: &str = "target";

pub(crate) struct Path {
    pub(crate) name: &'static str,
    /// Where clients connect.
    pub(crate) port: u16,
    middle: Middle,
    _ends: Box<dyn Any>,
}

enum Middle {
    None,
    Proxy(Process),
    Stock(Stock),
    Strop(Vec<Server>),
}

impl Path {
    /// Seconds of CPU so far, of all that stands in the relay's place.
    pub(crate) fn middle_cpu(&self) -> Result<f64> {
        match &self.middle {
            Middle::None => Ok(0.0),
            Middle::Proxy(process) | Middle::Stock(Stock { process, .. }) => process.cpu(),
            Middle::Strop(servers) => servers.iter().map(|server| server.process.cpu()).sum(),
        }
    }

    fn new(name: &'static str, port: u16, middle: Middle, ends: impl Any) -> Self {
        Self {
            name,
            port,
            middle,
            _ends: Box::new(ends),
        }
    }
}

pub(crate) fn direct(target: u16) -> Path {
    Path::new("Direct", target, Middle::None, ())
}

pub(crate) async fn haproxy(target: u16) -> Result<Path> {
    let (folder, port) = (TempDir::new()?, free_port());
    let file = folder.path().join("haproxy.cfg");
    let configuration = format!(
        "global\n maxconn 2000\nlisten hop\n mode tcp\n timeout connect 5s\n timeout client 1m\n \
         timeout server 1m\n bind {}\n server target {}\n",
        loopback(port),
        loopback(target)
    );
    std::fs::write(&file, configuration)?;
    let process = Process::listening(Command::new("haproxy").arg("-f").arg(file), port).await?;
    let middle = Middle::Proxy(process);
    Ok(Path::new("HAProxy, one plain hop", port, middle, folder))
}

/// Without keys to hand out: the pattern changes only the handshake, and not the cipher.
pub(crate) async fn rathole(target: u16) -> Result<Path> {
    let (folder, port, control) = (TempDir::new()?, free_port(), free_port());
    let side = |side: &str, peer: &str, service: &str, address: u16| {
        let file = folder.path().join(format!("{side}.toml"));
        let configuration = format!(
            "[{side}]\n{peer} = \"{}\"\ndefault_token = \"bench\"\n\
             transport = {{ type = \"noise\", noise.pattern = \"Noise_NN_25519_ChaChaPoly_BLAKE2s\" }}\n\
             services.target = {{ {service} = \"{}\", nodelay = true }}\n",
            loopback(control),
            loopback(address)
        );
        std::fs::write(&file, configuration)?;
        let mut command = Command::new("rathole");
        command.arg(file);
        anyhow::Ok(command)
    };
    let mut server = side("server", "bind_addr", "bind_addr", port)?;
    let mut client = side("client", "remote_addr", "local_addr", target)?;
    let middle = Middle::Proxy(Process::listening(&mut server, control).await?);
    let ends = (Process::listening(&mut client, port).await?, folder);
    Ok(Path::new("rathole 0.5 with Noise", port, middle, ends))
}

/// A stock node is a relay too. This route has the two layers of encryption of a project's relay.
pub(crate) async fn stock(rig: &Rig, target: u16) -> Result<Path> {
    let (relay, port) = (Stock::node(rig).await?, free_port());
    let (outlet, inlet) = (Stock::node(rig).await?, Stock::node(rig).await?);
    let at = format!("/dnsaddr/127.0.0.1/tcp/{}/secure/api", relay.port);
    let to = format!("{at}/service/forward_to_{RELAY}/secure/api/service/outlet");
    outlet
        .run(&["tcp-outlet", "create", "--to", &loopback(target)])
        .await?;
    outlet
        .run(&["relay", "create", RELAY, "--at", &at, "--to", "n"])
        .await?;
    inlet
        .run(&[
            "tcp-inlet",
            "create",
            "--from",
            &loopback(port),
            "--to",
            &to,
        ])
        .await?;
    let name = "Stock inlet, relay and outlet";
    Ok(Path::new(name, port, Middle::Stock(relay), (inlet, outlet)))
}

pub(crate) async fn stock_ends(rig: &Rig, target: u16) -> Result<Path> {
    let (server, port) = (Server::start(rig, Engine::Sqlite).await?, free_port());
    let ticket = server.ticket().await?;
    let sections = format!("relay: {RELAY}, tcp-outlet: {{to: {target}, allow: bench}}");
    let outlet = Stock::member(rig, &ticket, &sections).await?;
    until_registered(&server).await?;
    let sections = format!("tcp-inlet: {{from: {port}, via: {RELAY}, allow: bench}}");
    let ends = (Stock::member(rig, &ticket, &sections).await?, outlet);
    let middle = Middle::Strop(vec![server]);
    Ok(Path::new("Stock ends, Strop relay", port, middle, ends))
}

pub(crate) async fn strop(rig: &Rig, target: u16) -> Result<Path> {
    let server = Server::start(rig, Engine::Sqlite).await?;
    strop_ends("Strop inlet, relay and outlet", vec![server], target).await
}

pub(crate) async fn strop_cluster(rig: &Rig, target: u16) -> Result<Path> {
    let first = Server::start(rig, Engine::Postgres).await?;
    let second = first.sibling().await?;
    strop_ends("Strop, two relay nodes", vec![first, second], target).await
}

/// The outlet is at the first server, and the inlet at the last.
async fn strop_ends(name: &'static str, servers: Vec<Server>, target: u16) -> Result<Path> {
    let (near, far, port) = (&servers[servers.len() - 1], &servers[0], free_port());
    let (from, to) = (loopback(port), loopback(target));
    let outlet = ["outlet", "--to", &to, "--relay", RELAY, "--allow", "bench"];
    let outlet = Process::start(&mut far.member(&outlet).await?)?;
    until_registered(far).await?;
    let inlet = ["inlet", "--from", &from, "--via", RELAY, "--allow", "bench"];
    let ends = (Process::start(&mut near.member(&inlet).await?)?, outlet);
    Ok(Path::new(name, port, Middle::Strop(servers), ends))
}

pub(crate) async fn until_registered(server: &Server) -> Result<()> {
    until(async || {
        let relays = server.get("/relays").await?;
        ensure!(!relays["items"][0].is_null(), "no relay is registered");
        Ok(())
    })
    .await
}
