//! Metrics for Prometheus. No label holds a name or an address, so the number of series is bounded.

mod process;

use std::fmt;
use std::time::{Duration, Instant};

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use ring::digest::{SHA256, digest};
use strop_store::{Attempt, Cause};

use crate::Limit;
use crate::app::App;

const DATABASE_DEADLINE: Duration = Duration::from_secs(2);
const SECONDS: [f64; 10] = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0];
const SHORTEST_TOKEN: usize = 16;

/// The secret with which a scraper reads `/metrics`, and can do nothing else. Only its hash is kept.
#[derive(Clone, PartialEq, Eq)]
pub struct MetricsToken(Vec<u8>);

impl MetricsToken {
    pub(crate) fn is(&self, shown: &str) -> bool {
        self.0 == digest(&SHA256, shown.as_bytes()).as_ref()
    }
}

impl std::str::FromStr for MetricsToken {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        if text.len() < SHORTEST_TOKEN || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(
                "must be 16 or more ASCII characters, with no space; try `openssl rand -hex 32`",
            );
        }
        Ok(Self(digest(&SHA256, text.as_bytes()).as_ref().to_vec()))
    }
}

impl fmt::Debug for MetricsToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MetricsToken")
    }
}

/// What is counted here. The rest is read from its owner at each scrape.
pub(crate) struct Metrics {
    pub(crate) token: Option<MetricsToken>,
    http_requests: Family<[(&'static str, String); 3], Counter>,
    http_seconds: Histogram,
    started_at: u64,
}

impl Metrics {
    pub(crate) fn new(token: Option<MetricsToken>) -> Self {
        Self {
            token,
            http_requests: Family::default(),
            http_seconds: Histogram::new(SECONDS),
            started_at: strop_node::Clock::system().now().as_unix(),
        }
    }

    /// `method` and `route` must come from a fixed set.
    pub(crate) fn note_request(&self, method: &str, route: &str, status: u16, took: Duration) {
        let labels = [
            ("method", method.to_owned()),
            ("route", route.to_owned()),
            ("status", status.to_string()),
        ];
        self.http_requests.get_or_create(&labels).inc();
        self.http_seconds.observe(took.as_secs_f64());
    }
}

impl App {
    /// Every metric of this server, in the OpenMetrics text format.
    pub(crate) async fn scrape(&self) -> String {
        let start = Instant::now();
        let ping = tokio::time::timeout(DATABASE_DEADLINE, self.store.ping()).await;
        let ping_seconds = ConstGauge::new(start.elapsed().as_secs_f64());

        let mut all = Registry::default();
        process::register(&mut all, self.metrics.started_at);
        let registry = all.sub_registry_with_prefix("strop");
        registry.register(
            "database_ping_seconds",
            "How long the database took to answer this scrape",
            ping_seconds,
        );
        self.register_gauges(registry, matches!(ping, Ok(Ok(()))));
        self.register_counters(registry);
        let mut page = String::new();
        text::encode(&mut page, &all).expect("writing to a string cannot fail");
        page
    }

    fn register_gauges(&self, registry: &mut Registry, is_database_up: bool) {
        let (occupancy, projects) = (self.node_limits.occupancy(), self.hosting.all_loaded());
        let counts = projects.iter().map(|hosted| hosted.node.counts());
        let (relays, pairings) = counts.fold((0, 0), |sum, more| (sum.0 + more.0, sum.1 + more.1));
        let paths = self.site.paths.as_ref().map_or(0, |joiner| joiner.count());
        let tasks = tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks();
        #[rustfmt::skip]
        let gauges = [
            ("database_up", "Whether the database answers", is_database_up.into()),
            ("draining", "Whether this server is about to stop", self.cluster.is_draining().into()),
            ("connections", "Open connections of nodes", occupancy.connections),
            ("connection_limit", "The most connections of nodes", self.node_limits.connections),
            ("strangers", "Open connections that have shown no credential", occupancy.strangers),
            ("http_connections", "Open HTTP connections", self.http_door.connections()),
            ("projects_loaded", "Projects that this server has served", projects.len()),
            ("relays", "Relays that are registered at this server", relays),
            ("pairings", "Pairs of connections whose traffic passes this server", pairings),
            ("dedicated_paths", "Dedicated paths for bulk transfers that this server joins", paths),
            ("tasks", "Tasks of the runtime", tasks),
        ];
        for (name, help, value) in gauges {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        let build = Family::<_, Gauge>::default();
        build
            .get_or_create(&[("version", env!("CARGO_PKG_VERSION"))])
            .set(1);
        registry.register("build_info", "The version of this server", build);
    }

    fn register_counters(&self, registry: &mut Registry) {
        let arrivals = ConstCounter::new(self.node_limits.occupancy().arrivals);
        registry.register(
            "connection_arrivals",
            "Connections of nodes, admitted or not",
            arrivals,
        );

        let traffic = self.hosting.traffic();
        let directions = [
            ("to_outlet", traffic.to_owner),
            ("from_outlet", traffic.from_owner),
        ];
        let directions = directions.map(|(direction, bytes)| ([("direction", direction)], bytes));
        registry.register(
            "relayed_bytes",
            "End-to-end ciphertext that was relayed",
            counters(directions),
        );

        // A series that is there from the start shows its first step in `rate()`.
        let limits = Limit::ALL.iter().map(|limit| (limit.name(), 0));
        let limits = limits.chain(self.node_limits.tally().counts());
        let limits = counters(limits.map(|(limit, count)| ([("limit", limit)], count)));
        registry.register(
            "limit_refusals",
            "What was refused or cut at a limit",
            limits,
        );

        let causes = Cause::ALL.iter().map(|cause| (cause.as_str(), 0));
        let causes = causes.chain(self.store.refusal_counts());
        let causes = counters(causes.map(|(cause, count)| ([("cause", cause)], count)));
        registry.register(
            "refusals",
            "Refusals of nodes by authorities and relays",
            causes,
        );

        let kinds = [
            Attempt::Enroll,
            Attempt::GetCredential,
            Attempt::IssueTicket,
            Attempt::ManageMembers,
        ];
        let requests = kinds.into_iter().flat_map(|kind| {
            ["served", "refused", "failed"].map(|outcome| ((kind.as_str(), outcome), 0))
        });
        let requests = requests.chain(self.limits.authority.requests.counts());
        let requests = requests
            .map(|((kind, outcome), count)| ([("request", kind), ("outcome", outcome)], count));
        registry.register(
            "authority_requests",
            "Requests of nodes to authorities",
            counters(requests),
        );

        let Metrics {
            http_requests,
            http_seconds,
            ..
        } = &self.metrics;
        registry.register(
            "http_requests",
            "Answered HTTP requests",
            http_requests.clone(),
        );
        registry.register(
            "http_request_duration_seconds",
            "The time to an answer's headers",
            http_seconds.clone(),
        );
    }
}

type Labels<const N: usize> = [(&'static str, &'static str); N];

fn counters<const N: usize>(
    values: impl IntoIterator<Item = (Labels<N>, u64)>,
) -> Family<Labels<N>, Counter> {
    let family = Family::<_, Counter>::default();
    for (labels, count) in values {
        family.get_or_create(&labels).inc_by(count);
    }
    family
}
