//! What an operator chooses.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use axum::http::Uri;
use strop_authority::SigningKey;
use strop_node::Clock;
use strop_node::multiaddr::HostPort;
use strop_relay::Site;
use strop_store::{Database, Email, Roles};

use crate::{
    AllowedHost, DataDir, HsmConfig, Limits, LoadBalancers, MetricsToken, OidcConfig, StartError,
    Tls, WebhookTargets,
};

/// How a server runs. The defaults keep it on loopback, with all its state in the data folder.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The server's own files.
    pub data_dir: DataDir,
    /// The database; by default SQLite in the data folder.
    pub database: Option<Database>,
    /// The key that seals private keys; by default `master.key` in the data folder.
    pub master_key_file: Option<PathBuf>,
    /// Where new projects' authorities keep their keys; by default sealed in the database.
    pub hsm: Option<HsmConfig>,
    /// How slow a node's clock may be, beyond the minute that the protocol allows.
    pub clock_allowance: Duration,
    /// Where nodes connect. Port 0 takes a free port.
    pub listen: HostPort,
    /// Where HTTP is served. Port 0 takes a free port.
    pub http: HostPort,
    /// Makes `http` speak HTTPS.
    pub tls: Option<Tls>,
    /// How nodes reach `listen`, as written into tickets; by default the bound address.
    pub public_address: Option<HostPort>,
    /// How people reach `http`; by default the bound address.
    pub public_url: Option<PublicUrl>,
    /// Where the UDP rendezvous service listens; by default it is off.
    pub rendezvous: Option<HostPort>,
    /// How stock nodes reach a rendezvous service; by default `rendezvous`, on the public host.
    pub public_rendezvous: Option<HostPort>,
    /// The hosts that projects' issuers and addons may have this server call; by default none.
    pub allow_outbound: Vec<AllowedHost>,
    /// The owner that the first start creates.
    pub owner_email: Email,
    /// Whether to replace the admin token, and write the new one to the data folder.
    pub reset_admin_token: bool,
    /// Whether to serve the web console, if the build has it. Plain pages for signing in stand in for it.
    pub console: bool,
    /// Whether anyone may make an account.
    pub allow_sign_up: bool,
    /// The identity provider, if there is one.
    pub oidc: Option<OidcConfig>,
    /// The proxies in front of `http` whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpAddr>,
    /// Where webhooks may be sent.
    pub allow_webhooks: WebhookTargets,
    /// The work that this server does itself.
    pub roles: Roles,
    /// Where other servers reach `listen`; by default found from the way to the database.
    pub mesh_address: Option<HostPort>,
    /// This server's name in lists; by default its mesh address.
    pub server_name: Option<String>,
    /// The load balancers whose PROXY headers are believed.
    pub proxy_protocol: LoadBalancers,
    /// The most that [`Server::drain`](crate::Server::drain) waits.
    pub drain_timeout: Duration,
    /// A member that sends nothing for this long is offline, and loses its relays.
    pub heartbeat_timeout: Duration,
    /// What clients and tenants are allowed.
    pub limits: Limits,
    /// The secret that opens `/metrics`, which otherwise takes an owner.
    pub metrics_token: Option<MetricsToken>,
    /// The source of time.
    pub clock: Clock,
}

/// An `http` or `https` URL with no query, and no slash at its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicUrl(String);

impl Config {
    /// The defaults, with this data folder.
    pub fn new(data_dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: DataDir::new(data_dir),
            database: None,
            master_key_file: None,
            hsm: None,
            clock_allowance: Duration::ZERO,
            tls: None,
            listen: SocketAddr::from((Ipv4Addr::LOCALHOST, 4000)).into(),
            http: SocketAddr::from((Ipv4Addr::LOCALHOST, 8080)).into(),
            public_address: None,
            public_url: None,
            rendezvous: None,
            public_rendezvous: None,
            allow_outbound: Vec::new(),
            owner_email: Email::default(),
            reset_admin_token: false,
            console: true,
            allow_sign_up: false,
            oidc: None,
            trusted_proxies: Vec::new(),
            allow_webhooks: WebhookTargets::default(),
            roles: Roles::default(),
            mesh_address: None,
            server_name: None,
            proxy_protocol: LoadBalancers::default(),
            drain_timeout: Duration::from_secs(25),
            heartbeat_timeout: Site::HEARTBEAT_TIMEOUT,
            limits: Limits::default(),
            metrics_token: None,
            clock: Clock::system(),
        }
    }

    pub(crate) fn check(&self) -> Result<(), StartError> {
        for (flag, address) in [
            ("--public-address", &self.public_address),
            ("--public-rendezvous", &self.public_rendezvous),
            ("--mesh-address", &self.mesh_address),
        ] {
            if address.as_ref().is_some_and(|address| address.port() == 0) {
                return Err(StartError::Setting(
                    flag,
                    "needs the port that is connected to, which cannot be 0",
                ));
            }
        }
        if self.clock_allowance > SigningKey::MAX_CLOCK_ALLOWANCE {
            return Err(StartError::Setting("--clock-allowance", "is at most 12h"));
        }
        if self.roles != Roles::default() && self.database().file().is_some() {
            return Err(StartError::Setting(
                "--roles",
                "needs PostgreSQL, where other servers can take the other roles",
            ));
        }
        if self
            .server_name
            .as_ref()
            .is_some_and(|name| !(1..=255).contains(&name.len()) || name.contains(char::is_control))
        {
            return Err(StartError::Setting(
                "--server-name",
                "is 1 to 255 bytes, with no control characters",
            ));
        }
        Ok(())
    }

    pub(crate) fn master_key_path(&self) -> PathBuf {
        let file = self.master_key_file.clone();
        file.unwrap_or_else(|| self.data_dir.master_key())
    }

    pub(crate) fn database(&self) -> Database {
        let database = self.database.clone();
        database.unwrap_or_else(|| Database::sqlite(self.data_dir.database()))
    }
}

impl PublicUrl {
    pub(crate) fn https(address: impl fmt::Display) -> Self {
        Self(format!("https://{address}"))
    }

    pub(crate) fn is_https(&self) -> bool {
        self.0
            .get(..6)
            .is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"))
    }

    /// The scheme, host and port.
    pub(crate) fn origin(&self) -> &str {
        let path_start = self.0.match_indices('/').nth(2);
        &self.0[..path_start.map_or(self.0.len(), |(index, _)| index)]
    }

    /// What follows the origin, which is usually nothing.
    pub(crate) fn path(&self) -> &str {
        &self.0[self.origin().len()..]
    }
}

impl From<&HostPort> for PublicUrl {
    fn from(address: &HostPort) -> Self {
        Self(format!("http://{address}"))
    }
}

impl From<SocketAddr> for PublicUrl {
    fn from(address: SocketAddr) -> Self {
        Self(format!("http://{address}"))
    }
}

impl FromStr for PublicUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_end_matches('/');
        let is_web = text
            .parse::<Uri>()
            .is_ok_and(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        if !is_web || text.contains(['?', '#', '@']) {
            return Err(
                "expected http://HOST[:PORT] or https://HOST[:PORT], with no query and no password",
            );
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
