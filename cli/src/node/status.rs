//! A node's status port, which serves its metrics to Prometheus.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use axum::http::header;
use axum::routing::get;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use strop_node::member::Member;
use strop_node::multiaddr::HostPort;
use strop_node::streams::StreamCounts;
use strop_node::tcp;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::timeout;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// Further clients wait in the socket's backlog.
const MAX_CLIENTS: usize = 16;
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REQUEST_BYTES: usize = 16 << 10;

pub(super) struct StatusPort {
    listener: TcpListener,
    pub(super) address: SocketAddr,
}

impl StatusPort {
    pub(super) async fn bind(address: &HostPort) -> Result<Self> {
        let listener = tcp::listen(address)
            .await
            .context("cannot open the status port")?;
        Ok(Self {
            address: listener.local_addr()?,
            listener,
        })
    }

    pub(super) async fn serve(self, member: Member) {
        let metrics = async move || {
            (
                [(header::CONTENT_TYPE, OPEN_METRICS)],
                metrics(&member.stream_counts()),
            )
        };
        let service = TowerToHyperService::new(Router::new().route("/metrics", get(metrics)));
        let mut http = http1::Builder::new();
        http.keep_alive(false).max_buf_size(MAX_REQUEST_BYTES);
        let mut clients = JoinSet::new();
        loop {
            tokio::select! {
                (client, _) = tcp::accept(&self.listener), if clients.len() < MAX_CLIENTS => {
                    let serving = http.serve_connection(TokioIo::new(client), service.clone());
                    clients.spawn(timeout(CLIENT_TIMEOUT, serving));
                }
                Some(_) = clients.join_next() => {}
            }
        }
    }
}

fn metrics(counts: &StreamCounts) -> String {
    let mut registry = Registry::with_prefix("strop_node");
    #[rustfmt::skip]
    let gauges = [
        ("streams", "Open connections with other Strop nodes", counts.open as u64),
        ("paused_streams", "Those that wait for their path", counts.paused as u64),
        ("dedicated_paths", "Those that have a connection of their own", counts.dedicated_paths as u64),
        ("stream_memory_bytes", "What counts against --limit-stream-memory", counts.memory),
    ];
    for (name, help, value) in gauges {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    let resumptions = ConstCounter::new(counts.resumptions);
    registry.register(
        "resumptions",
        "Connections that went on over a new path",
        resumptions,
    );
    let refusals = Family::<_, Counter>::default();
    for (limit, count) in &counts.refusals {
        refusals.get_or_create(&[("limit", *limit)]).inc_by(*count);
    }
    registry.register(
        "limit_refusals",
        "What was refused or cut at a limit",
        refusals,
    );
    let mut page = String::new();
    text::encode(&mut page, &registry).expect("writing to a string cannot fail");
    page
}
