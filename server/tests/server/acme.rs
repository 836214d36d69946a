//! Certificates from Pebble, an ACME authority for tests, on loopback.

use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::process::Stdio;
use std::time::Duration;

use serde_json::json;
use strop_node::Clock;
use strop_server::{AcmeConfig, Server, Tls};
use strop_store::on_both_engines;
use strop_store::testing::Engine;
use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::app::{Site, soon};
use crate::governed::until;
use crate::https::{client, self_signed, shown};

on_both_engines!(a_certificate_is_ordered_kept_sealed_and_renewed);

const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);

struct Pebble {
    config: AcmeConfig,
    /// The root of the certificates that it issues.
    root: String,
    /// Where it checks challenges, as a real authority does at port 443.
    checks_at: SocketAddr,
    _process: Child,
    _folder: TempDir,
}

/// Pebble cannot be given port 0. These lie below the range that port 0 takes from.
fn free_address() -> SocketAddr {
    use std::sync::atomic::{AtomicU32, Ordering};
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let port =
        || 5000 + (std::process::id() % 250 * 20 + TAKEN.fetch_add(1, Ordering::Relaxed)) as u16;
    let mut sockets = std::iter::repeat_with(port)
        .take(1000)
        .flat_map(|port| TcpListener::bind(("127.0.0.1", port)));
    sockets.next().unwrap().local_addr().unwrap()
}

impl Pebble {
    async fn start() -> Self {
        let (folder, (certificate, key)) = (TempDir::new().unwrap(), self_signed());
        let [api, management, checks_at] = [(); 3].map(|()| free_address());
        let settings = json!({"pebble": {
            "listenAddress": api.to_string(), "managementListenAddress": management.to_string(),
            "certificate": "cert.pem", "privateKey": "key.pem", "httpPort": 1, "tlsPort": checks_at.port(),
        }});
        for (name, content) in [
            ("cert.pem", &certificate),
            ("key.pem", &key),
            ("pebble.json", &settings.to_string()),
        ] {
            fs::write(folder.path().join(name), content).unwrap();
        }
        let process = Command::new("pebble")
            .args(["-config", "pebble.json"])
            // Otherwise it waits, refuses nonces and skips challenges at random.
            .envs([
                ("PEBBLE_VA_NOSLEEP", "1"),
                ("PEBBLE_WFE_NONCEREJECT", "0"),
                ("PEBBLE_AUTHZREUSE", "0"),
            ])
            .current_dir(folder.path())
            .stdout(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .expect("pebble is installed; scripts/test does that");
        let fetch = async |address, url| {
            let client = client(&certificate, address);
            until(async || client.get(url).send().await.ok()?.text().await.ok()).await
        };
        fetch(api, "https://localhost/dir").await;
        let mut config = AcmeConfig::new(format!("https://localhost:{}/dir", api.port()));
        config.root_file = Some(folder.path().join("cert.pem"));
        config.email = Some("operator@example.com".into());
        Self {
            config,
            root: fetch(management, "https://localhost/roots/0").await,
            checks_at,
            _process: process,
            _folder: folder,
        }
    }

    async fn site(&self, engine: Engine) -> Site {
        let mut site = Site::new(engine).await;
        site.config.clock = Clock::manual(Clock::system().now());
        site.config.http = self.checks_at.into();
        site.config.public_url = Some("https://localhost".parse().unwrap());
        site.config.tls = Some(Tls::Acme(self.config.clone()));
        site
    }
}

async fn a_certificate_is_ordered_kept_sealed_and_renewed(engine: Engine) {
    let pebble = Pebble::start().await;
    let app = pebble.site(engine).await.start().await;
    let client = client(&pebble.root, pebble.checks_at);
    let mut last = until(async || shown(&client).await).await;
    assert!(
        app.site
            .database
            .reveals(b"acme/certificate/localhost")
            .await
    );
    assert!(!app.site.database.reveals(b"PRIVATE KEY").await);

    // Pebble's certificates last five years. After three, a restart finds this one and orders none.
    let site = app.stop().await;
    site.config.clock.advance(YEAR * 3);
    let app = site.start().await;
    assert_eq!(until(async || shown(&client).await).await, last);

    for years in [1, 3, 3] {
        app.site.config.clock.advance(YEAR * years);
        last = until(async || shown(&client).await.filter(|now| *now != last)).await;
    }
}

#[tokio::test]
async fn a_cluster_shares_one_certificate_and_any_server_answers_the_challenge() {
    let pebble = Pebble::start().await;
    let mut site = pebble.site(Engine::Postgres).await;
    // The authority reaches only a server that orders nothing itself.
    let mut config = site.config.clone();
    config.roles = "relay".parse().unwrap();
    let reached = Server::start(config).await.unwrap();
    site.config.http = "127.0.0.1:0".parse().unwrap();
    let (first, second) = tokio::join!(
        Server::start(site.config.clone()),
        Server::start(site.config.clone())
    );

    let mut certificates = Vec::new();
    for server in [&reached, &first.unwrap(), &second.unwrap()] {
        let client = client(&pebble.root, server.http_address());
        certificates.push(until(async || shown(&client).await).await);
    }
    certificates.dedup();
    assert_eq!(certificates.len(), 1);
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused_before_any_call() {
    let mut site = Site::new(Engine::Sqlite).await;
    for (directory, url, words) in [
        ("https://127.0.0.1:1/dir", None, "needs --public-url"),
        (
            "https://127.0.0.1:1/dir",
            Some("https://127.0.0.1"),
            "DNS name",
        ),
        (
            "http://127.0.0.1:1/dir",
            Some("https://localhost"),
            "https URL",
        ),
    ] {
        site.config.tls = Some(Tls::Acme(AcmeConfig::new(directory)));
        site.config.public_url = url.map(|url| url.parse().unwrap());
        let error = soon(site.start_error()).await;
        assert!(error.contains(words), "{error}");
    }
}
