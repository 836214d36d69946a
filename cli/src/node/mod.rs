//! The commands that run a member of a project: `outlet`, `inlet` and `node run`.

pub(crate) mod join;
pub(crate) mod key;
pub(crate) mod point;
pub(crate) mod reach;
pub(crate) mod state;
mod status;
pub(crate) mod streams;
pub(crate) mod subject;
mod ticket;

use anyhow::{Context, Result, bail};
use futures_util::future::join_all;
use serde_json::json;
use strop_node::multiaddr::HostPort;
use strop_node::policy::{Policy, PolicyError};
use strop_node::portal::{DEFAULT_OUTLET, PortalOptions};

use self::join::Join;
use self::state::Role;
use self::status::StatusPort;
use self::streams::StreamOptions;
use crate::node_config::{Endpoint, InletConfig, NodeConfig, OutletConfig, TargetTls};
use crate::output::{self, Format};
use crate::signals::Signals;

#[derive(clap::Args)]
#[command(after_help = "\
It runs until it is stopped. For a database on port 5432:
  strop ticket create --attribute db --relay postgres > db.ticket
  strop outlet --ticket db.ticket --to 5432 --relay postgres --allow app")]
pub(crate) struct Outlet {
    /// The service to offer; with tls:// before it, the outlet speaks TLS to it
    #[arg(long, env = "STROP_TO", value_name = "[HOST:]PORT")]
    to: Endpoint,
    #[command(flatten)]
    tls: TargetTls,
    /// The name at which inlets find it; the ticket must grant it
    #[arg(
        long,
        env = "STROP_RELAY",
        value_name = "NAME",
        default_value = "default"
    )]
    relay: String,
    /// Which members may connect, such as `app` or `team=blue or admin` [default: every member]
    #[arg(long, env = "STROP_ALLOW", value_name = "POLICY", value_parser = policy)]
    allow: Option<Policy>,
    #[command(flatten)]
    running: RunOptions,
}

#[derive(clap::Args)]
#[command(after_help = "\
It runs until it is stopped. To reach the relay `postgres` as localhost:15432:
  strop ticket create --attribute app > app.ticket
  strop inlet --ticket app.ticket --from 15432 --via postgres --allow db")]
pub(crate) struct Inlet {
    /// Where clients connect; a bare port is on 127.0.0.1
    #[arg(long, env = "STROP_FROM", value_name = "[HOST:]PORT")]
    from: Endpoint,
    /// Serve TLS, with a certificate from the project; tls:// before --from does the same
    #[arg(long, env = "STROP_TLS", value_parser = clap::builder::BoolishValueParser::new())]
    tls: bool,
    /// The relay of the outlet's node
    #[arg(
        long,
        env = "STROP_VIA",
        value_name = "NAME",
        default_value = "default"
    )]
    via: String,
    /// Which outlet of that node, if it runs several
    #[arg(long, env = "STROP_OUTLET", value_name = "NAME", default_value = DEFAULT_OUTLET)]
    outlet: String,
    /// Which members may be at the other end, such as `db` [default: every member]
    #[arg(long, env = "STROP_ALLOW", value_name = "POLICY", value_parser = policy)]
    allow: Option<Policy>,
    #[command(flatten)]
    running: RunOptions,
}

// The options of every command that runs portals. As a doc comment, this would become their help.
#[derive(clap::Args)]
pub(crate) struct RunOptions {
    #[command(flatten)]
    join: Join,
    #[command(flatten)]
    streams: StreamOptions,
    /// Serve /metrics here, to anyone who can connect; a bare port is on 127.0.0.1
    #[arg(
        long,
        env = "STROP_STATUS",
        value_name = "[HOST:]PORT",
        hide_short_help = true
    )]
    status: Option<HostPort>,
}

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Run the relays, outlets and inlets of a node configuration, in the foreground
    Run {
        /// A YAML or JSON file in the stock client's format, the text itself, or - for stdin
        #[arg(value_name = "FILE")]
        configuration: String,
        #[command(flatten)]
        running: Box<RunOptions>,
    },
    /// Replace a node's private key; it keeps its identifier and, if it is running, its connections
    RotateKey(key::Folder),
    /// Set, change or remove the passphrase of a stopped node's key
    Passphrase(key::ChangePassphrase),
}

impl Outlet {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let role = Role::new(
            format!("outlet {}", self.relay),
            self.to.address.to_string(),
        );
        let outlet = OutletConfig {
            address: DEFAULT_OUTLET.into(),
            tls: self.tls.if_wanted(self.to.is_tls),
            to: self.to.address,
            allow: self.allow,
            skip_handshake: false,
        };
        let config = NodeConfig {
            relays: vec![self.relay],
            outlets: vec![outlet],
            ..NodeConfig::default()
        };
        run(config, self.running, role, format).await
    }
}

impl Inlet {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let role = Role::new(format!("inlet {}", self.via), self.from.address.to_string());
        let Self {
            from,
            tls,
            via,
            outlet,
            allow,
            running,
        } = self;
        let inlet = InletConfig {
            name: "inlet".into(),
            tls: tls || from.is_tls,
            from: from.address,
            via,
            outlet,
            allow,
            skip_handshake: false,
        };
        run(
            NodeConfig {
                inlets: vec![inlet],
                ..NodeConfig::default()
            },
            running,
            role,
            format,
        )
        .await
    }
}

impl Action {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let (configuration, running) = match self {
            Self::Run {
                configuration,
                running,
            } => (configuration, *running),
            Self::RotateKey(folder) => return folder.rotate_key(format).await,
            Self::Passphrase(change) => return change.run(format),
        };
        let config = NodeConfig::load(&configuration)?;
        let inlets = config
            .inlets
            .iter()
            .map(|inlet| format!("{}={}", inlet.via, inlet.from));
        let work = config
            .relays
            .iter()
            .cloned()
            .chain(inlets)
            .collect::<Vec<_>>()
            .join(" ");
        let role = Role::new(
            format!("node {}", config.name.as_ref().unwrap_or(&work)),
            work,
        );
        run(config, running, role, format).await
    }
}

async fn run(config: NodeConfig, running: RunOptions, role: Role, format: Format) -> Result<()> {
    if config.relays.is_empty() && config.inlets.is_empty() {
        bail!(
            "the configuration has no relay and no inlet, so nothing could pass through this node; an outlet is reached through a `relay`"
        );
    }
    if config.outlets.iter().any(|outlet| outlet.address == "echo") {
        bail!("an outlet cannot be named 'echo', where inlets check that this node is alive");
    }
    if config.outlets.iter().any(|outlet| outlet.to.port() == 0) {
        bail!("an outlet needs the port of its target, which cannot be 0");
    }
    if config
        .relays
        .iter()
        .chain(config.inlets.iter().map(|inlet| &inlet.via))
        .any(String::is_empty)
    {
        bail!("a relay's name cannot be empty");
    }
    crate::open_files::raise_limit();
    // Before the ticket is spent, since a file may be missing.
    let mut outlets = Vec::new();
    for outlet in &config.outlets {
        let mut options = options(&outlet.allow, outlet.skip_handshake);
        if let Some(tls) = &outlet.tls {
            options = options.tls_to_target(tls.verifier(config.base_dir.as_deref())?);
        }
        outlets.push((outlet, options));
    }
    let RunOptions {
        join,
        streams,
        status,
    } = running;
    let status = match status {
        Some(address) => Some(StatusPort::bind(&address).await?),
        None => None,
    };
    let ticket = join.ticket(config.ticket.as_deref(), config.base_dir.as_deref())?;
    let mut signals = Signals::catch()?;
    let member = tokio::select! {
        member = join.member_with(streams.settings(config.resume_timeout), ticket, &role) => member?,
        _ = signals.next() => return Ok(()),
    };

    if let Some(port) = status {
        tracing::info!("the metrics are at http://{}/metrics", port.address);
        tokio::spawn(port.serve(member.clone()));
    }
    for (outlet, options) in outlets {
        member.outlet(&outlet.address, outlet.to.clone(), &options);
        tracing::info!("offering {} to {}", outlet.to, audience(&outlet.allow));
    }
    let mut inlets = Vec::new();
    for inlet in &config.inlets {
        let options = options(&inlet.allow, inlet.skip_handshake)
            .named(&inlet.name)
            .serving_tls(inlet.tls);
        let running = member
            .inlet(&inlet.from, &inlet.via, &inlet.outlet, options)
            .await
            .context("cannot start the inlet")?;
        tracing::info!("listening on {}", running.local_address());
        inlets.push(running);
    }
    let relays: Vec<_> = config
        .relays
        .iter()
        .map(|name| member.relay(name))
        .collect();

    if format == Format::Json {
        let addresses: Vec<_> = inlets
            .iter()
            .map(|inlet| inlet.local_address().to_string())
            .collect();
        let record = json!({"identifier": member.identifier().to_string(), "project": member.project().name, "relays": config.relays, "inlets": addresses});
        output::print(&format!("{record}\n"))?;
    }
    signals.next().await;
    tokio::join!(
        join_all(inlets.into_iter().map(|inlet| inlet.stop())),
        join_all(relays.into_iter().map(|relay| relay.stop())),
    );
    Ok(())
}

fn options(allow: &Option<Policy>, skip_handshake: bool) -> PortalOptions {
    allow
        .clone()
        .map_or_else(PortalOptions::default, PortalOptions::allowing)
        .skip_handshake(skip_handshake)
}

fn audience(allow: &Option<Policy>) -> String {
    match allow {
        Some(policy) => format!(
            "members that pass '{}'",
            output::harmless(&policy.to_string())
        ),
        None => "every member of the project".into(),
    }
}

pub(crate) fn policy(text: &str) -> Result<Policy, PolicyError> {
    text.trim().parse()
}
