//! A server, an outlet and an inlet as processes, with the target in the test.

use super::proxy::Proxy;
use super::transfer::{Connection, Target, Transfer, assert_reset};
use crate::process::{Running, until};
use crate::traffic::free_port;
use crate::watched::Watched;

#[derive(Clone, Copy, Default)]
pub(super) enum Transport {
    #[default]
    Tcp,
    WebSocket,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    Inlet,
    Outlet,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    pub(super) transport: Transport,
    /// The node that reaches the server through the proxy.
    pub(super) proxied: Option<End>,
    pub(super) proxy_reads_frames: bool,
    pub(super) server: &'static [&'static str],
    /// A node, and further flags for it.
    pub(super) node_flags: Option<(End, &'static str)>,
}

pub(super) struct Rig {
    pub(super) site: Watched,
    pub(super) proxy: Proxy,
    pub(super) target: Target,
    pub(super) outlet: Node,
    pub(super) inlet: Node,
    /// The inlet's port.
    pub(super) port: String,
    server: Option<Running>,
    options: Options,
}

pub(super) struct Node {
    pub(super) identifier: String,
    process: Option<Running>,
    arguments: Vec<String>,
}

/// An idle connection and a bulk transfer in both directions, which take different paths.
pub(super) struct Load {
    pub(super) idle: Connection,
    pub(super) bulk: Transfer,
}

impl Rig {
    pub(super) async fn start(options: Options) -> Self {
        let (site, target, port) = (Watched::new(), Target::start().await, free_port());
        let server = Some(site.start(options.server).await);
        let proxy = match options.transport {
            Transport::Tcp if options.proxy_reads_frames => Proxy::reading_frames(&site.port).await,
            Transport::Tcp => Proxy::start(&site.port).await,
            Transport::WebSocket => Proxy::start(&site.http_port).await,
        };
        let outlet = Node::start(&site, &proxy, options, End::Outlet, &target.port).await;
        let inlet = Node::start(&site, &proxy, options, End::Inlet, &port).await;
        assert_eq!(proxy.connections() > 0, options.proxied.is_some());
        Self {
            site,
            proxy,
            target,
            outlet,
            inlet,
            port,
            server,
            options,
        }
    }

    /// Starts an inlet that does not use the proxy, and returns its port too.
    pub(super) async fn other_inlet(&self) -> (Node, String) {
        let (mut options, port) = (self.options, free_port());
        options.proxied = None;
        let inlet = Node::start(&self.site, &self.proxy, options, End::Inlet, &port).await;
        (inlet, port)
    }

    pub(super) fn node(&mut self, end: End) -> &mut Node {
        match end {
            End::Inlet => &mut self.inlet,
            End::Outlet => &mut self.outlet,
        }
    }

    pub(super) async fn open(&self) -> Connection {
        self.target.open(&self.port).await
    }

    pub(super) async fn load(&self) -> Load {
        let (idle, bulk) = (self.open().await, Transfer::both_ways(self.open().await));
        bulk.reaches_bulk().await;
        Load { idle, bulk }
    }

    pub(super) async fn stop_server(&mut self, signal: &str) -> std::process::ExitStatus {
        self.server.take().unwrap().stop(signal).await
    }

    /// Starts the server again, and waits until the outlet is back.
    pub(super) async fn start_server(&mut self) {
        self.server = Some(self.site.start(self.options.server).await);
        self.until_metric("strop_relays", 1).await;
    }

    pub(super) async fn until_metric(&self, series: &str, value: u64) {
        until(&format!("{series} is {value}"), async || {
            self.site.metrics([series]).await == [value]
        })
        .await;
    }
}

impl Node {
    async fn start(site: &Watched, proxy: &Proxy, options: Options, end: End, port: &str) -> Self {
        let (mut line, grants): (_, &[&str]) = match end {
            End::Inlet => (format!("inlet --from {port} --via db"), &[]),
            End::Outlet => (format!("outlet --to {port} --relay db"), &["--relay", "db"]),
        };
        let mut ticket = site.machine.ticket(grants).await;
        let is_proxied = options.proxied == Some(end);
        match options.transport {
            Transport::Tcp if is_proxied => {
                line += " --transport tcp";
                ticket = proxy.reroute(&ticket);
            }
            Transport::Tcp => line += " --transport tcp",
            Transport::WebSocket => {
                let port = if is_proxied {
                    &proxy.port
                } else {
                    &site.http_port
                };
                line += &format!(" --transport websocket --server-url http://127.0.0.1:{port}");
            }
        }
        if let Some((_, flags)) = options.node_flags.filter(|(at, _)| *at == end) {
            line += &format!(" {flags}");
        }
        let arguments = line.split(' ').chain(["--ticket", ticket.trim()]);
        let mut node = Self {
            identifier: String::new(),
            process: None,
            arguments: arguments.map(String::from).collect(),
        };
        node.run(site).await;
        node
    }

    pub(super) async fn run(&mut self, site: &Watched) {
        let mut process = Running::start(site.machine.command(&self.arguments));
        let line = process.wait_for("with its state in").await;
        self.identifier = line.split(" as ").nth(1).unwrap()[..65].into();
        process.wait_for("is connected").await;
        self.process = Some(process);
    }

    pub(super) async fn wait_for(&mut self, words: &str) {
        self.process.as_mut().unwrap().wait_for(words).await;
    }

    pub(super) async fn signal(&self, signal: &str) {
        self.process.as_ref().unwrap().signal(signal).await;
    }

    pub(super) async fn stop(&mut self, signal: &str) {
        self.process.take().unwrap().stop(signal).await;
    }

    pub(super) async fn whole_log(&mut self) -> String {
        self.process.take().unwrap().whole_log().await
    }
}

impl Load {
    pub(super) async fn goes_on_and_arrives_whole(mut self) {
        self.idle.goes_on().await;
        self.bulk.goes_on().await;
        self.bulk.arrives_whole().await;
    }

    /// The sockets at that end, which are the clients of an inlet or the targets of an outlet.
    pub(super) async fn assert_reset_at(&mut self, end: End) {
        let (name, idle, bulk) = match end {
            End::Inlet => ("client", &mut self.idle.client, &self.bulk.client),
            End::Outlet => ("target", &mut self.idle.target, &self.bulk.target),
        };
        assert_reset(name, idle).await;
        bulk.assert_reset().await;
    }

    pub(super) async fn assert_reset(mut self) {
        self.assert_reset_at(End::Inlet).await;
        self.assert_reset_at(End::Outlet).await;
    }
}
