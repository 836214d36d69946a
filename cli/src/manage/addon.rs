//! `strop addon`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use super::issuer::{Claims, Trust, read_json, seconds, show_claims};
use super::{Api, Perform};
use crate::confirm::Confirm;
use crate::output::{self, Column, Format, cell, words, yes_or_no};
use crate::{duration, text_file};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List the addons, and whether each is set up
    List,
    /// Show an addon's settings
    Show {
        /// Which addon
        addon: Kind,
    },
    /// Set an addon up, or replace all its settings
    #[command(subcommand, visible_alias = "create")]
    Set(Box<Settings>),
    /// Print the certificate that the clients of TLS inlets are to trust
    Certificate,
    /// Delete an addon
    Delete {
        /// Which addon
        addon: Kind,
        #[command(flatten)]
        confirm: Confirm,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Kind {
    Okta,
    Tls,
    Influxdb,
}

#[derive(clap::Subcommand)]
pub(crate) enum Settings {
    /// Let people enroll with `ockam project enroll --okta`, at Okta or any OpenID Connect provider
    Okta(Okta),
    /// Provide certificates to TLS inlets, from the project's own authority or from files
    Tls(Tls),
    /// Let members lease InfluxDB 2 tokens with `ockam lease create`
    Influxdb(Influxdb),
}

#[derive(clap::Args)]
pub(crate) struct Okta {
    /// Okta's authorization server, such as https://acme.okta.com/oauth2/default
    #[arg(
        long,
        env = "STROP_TENANT",
        value_name = "URL",
        required_unless_present = "issuer"
    )]
    tenant: Option<String>,
    /// Any other OpenID Connect provider that has the device flow
    #[arg(
        long,
        env = "STROP_ISSUER",
        value_name = "URL",
        conflicts_with = "tenant"
    )]
    issuer: Option<String>,
    /// The provider's client for the device flow
    #[arg(long, env = "STROP_CLIENT_ID", value_name = "ID")]
    client_id: String,
    /// A file with that client's secret, or - for stdin
    #[arg(
        long,
        env = "STROP_CLIENT_SECRET_FILE",
        value_name = "FILE",
        conflicts_with = "tenant"
    )]
    client_secret_file: Option<PathBuf>,
    /// A scope to ask for besides openid, profile and email. Repeat it for more
    #[arg(
        long = "scope",
        env = "STROP_SCOPE",
        value_name = "NAME",
        conflicts_with = "tenant"
    )]
    scopes: Vec<String>,
    /// A claim that becomes an attribute. Repeat it for more
    #[arg(long = "attribute", env = "STROP_ATTRIBUTE", value_name = "CLAIM")]
    attributes: Vec<String>,
    #[command(flatten)]
    claims: Claims,
    /// How long a membership lasts [default: no end]
    #[arg(long, env = "STROP_MEMBER_EXPIRES_IN", value_name = "DURATION", value_parser = duration::parse)]
    member_expires_in: Option<Duration>,
    #[command(flatten)]
    trust: Trust,
}

#[derive(clap::Args)]
pub(crate) struct Tls {
    /// A name by which clients reach inlets. Repeat it for more [default: localhost, 127.0.0.1, ::1]
    #[arg(
        long = "name",
        env = "STROP_NAME",
        value_name = "NAME",
        conflicts_with = "certificate"
    )]
    names: Option<Vec<String>>,
    /// A PEM chain to hand out, in place of an authority of the project's own
    #[arg(long, env = "STROP_CERTIFICATE", value_name = "FILE", requires = "key")]
    certificate: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, env = "STROP_KEY", value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Influxdb {
    /// Where InfluxDB's API is
    #[arg(long, env = "STROP_ENDPOINT", value_name = "URL")]
    endpoint: String,
    /// A file with a token that may read and write authorizations, or - for stdin
    #[arg(long, env = "STROP_TOKEN_FILE", value_name = "FILE")]
    token_file: PathBuf,
    /// The organization's id
    #[arg(long, env = "STROP_ORG_ID", value_name = "ID")]
    org_id: String,
    /// A JSON file with the permissions of a leased token
    #[arg(long, env = "STROP_PERMISSIONS", value_name = "FILE")]
    permissions: PathBuf,
    /// How long a lease lasts
    #[arg(long, env = "STROP_EXPIRES_IN", value_name = "DURATION", default_value = "3h", value_parser = duration::parse)]
    expires_in: Duration,
    /// Which members may take leases [default: every member]
    #[arg(long, env = "STROP_ALLOW", value_name = "POLICY")]
    allow: Option<String>,
    /// Which members may see and revoke others' leases [default: only admins]
    #[arg(long, env = "STROP_MANAGERS", value_name = "POLICY")]
    managers: Option<String>,
    #[command(flatten)]
    trust: Trust,
}

const LIST: &[Column] = &[
    ("Addon", |addon| cell(&addon["name"])),
    ("Enabled", |addon| yes_or_no(&addon["enabled"])),
];

const OKTA: &[Column] = &[
    ("Provider", |okta| cell(&okta["url"])),
    ("Discovery", |okta| yes_or_no(&okta["discovery"])),
    ("Client", |okta| cell(&okta["client_id"])),
    ("Attributes", |okta| words(&okta["attributes"])),
    ("Claims", show_claims),
    ("Lifetime", |okta| seconds(&okta["member_lifetime"])),
];

const TLS: &[Column] = &[
    ("Own authority", |tls| yes_or_no(&tls["is_authority"])),
    ("Names", |tls| words(&tls["names"])),
    ("Expires", |tls| cell(&tls["expires_at"])),
];

const INFLUXDB: &[Column] = &[
    ("Endpoint", |influxdb| cell(&influxdb["url"])),
    ("Organization", |influxdb| cell(&influxdb["org_id"])),
    ("Lifetime", |influxdb| seconds(&influxdb["lease_lifetime"])),
    ("Allow", |influxdb| cell(&influxdb["allow"])),
    ("Managers", |influxdb| cell(&influxdb["managers"])),
    ("Permissions", |influxdb| cell(&influxdb["permissions"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let project = api.project.as_str();
        match self {
            Self::List => {
                let addons = api.get(&["projects", project, "addons"]).await?;
                let all = addons.as_object().into_iter().flatten();
                let rows = all
                    .map(|(name, settings)| json!({"name": name, "enabled": !settings.is_null()}));
                format.list("addons", rows.collect(), LIST)
            }
            Self::Show { addon } => format.record(&addon.fetch(api).await?, addon.columns()),
            Self::Set(settings) => {
                let (addon, content) = settings.content()?;
                let path = ["projects", project, "addons", addon.name()];
                format.record(
                    &api.send(Method::PUT, &path, content).await?,
                    addon.columns(),
                )
            }
            Self::Certificate => {
                let tls = Kind::Tls.fetch(api).await?;
                if format == Format::Json {
                    return output::print_json(&json!({"certificate": tls["certificate"]}));
                }
                let pem = tls["certificate"]
                    .as_str()
                    .context("the server sent no certificate")?;
                output::print(
                    &pem.lines()
                        .map(|line| output::harmless(line) + "\n")
                        .collect::<String>(),
                )
            }
            Self::Delete { addon, confirm } => {
                let name = addon.name();
                confirm.ask(format_args!(
                    "delete the addon {name}, with its keys and leases"
                ))?;
                api.delete(&["projects", project, "addons", name]).await?;
                format.done(
                    format_args!("Deleted the addon {name}."),
                    &json!({ "name": name }),
                )
            }
        }
    }
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Okta => "okta",
            Self::Tls => "tls",
            Self::Influxdb => "influxdb",
        }
    }

    fn columns(self) -> &'static [Column] {
        match self {
            Self::Okta => OKTA,
            Self::Tls => TLS,
            Self::Influxdb => INFLUXDB,
        }
    }

    async fn fetch(self, api: &Api) -> Result<Value> {
        let (addons, name) = (
            api.get(&["projects", &api.project, "addons"]).await?,
            self.name(),
        );
        ensure!(
            addons[name].is_object(),
            "the project has no such addon; see `strop addon set {name} --help`"
        );
        Ok(addons[name].clone())
    }
}

impl Settings {
    fn content(self) -> Result<(Kind, Value)> {
        let read = |path: Option<PathBuf>| path.as_deref().map(text_file::read).transpose();
        Ok(match self {
            Self::Okta(okta) => {
                let settings = json!({
                    "discovery": okta.issuer.is_some(),
                    "url": okta.issuer.or(okta.tenant),
                    "client_id": okta.client_id,
                    "certificate": okta.trust.read()?,
                    "attributes": okta.attributes,
                    "claims": okta.claims.collect()?,
                    "scopes": okta.scopes,
                    "member_lifetime": okta.member_expires_in.map(|time| time.as_secs()),
                });
                let secret = read(okta.client_secret_file)?;
                (
                    Kind::Okta,
                    json!({"settings": settings, "client_secret": secret.as_deref().map(str::trim)}),
                )
            }
            Self::Tls(tls) => (
                Kind::Tls,
                json!({"names": tls.names, "certificate": read(tls.certificate)?, "private_key": read(tls.key)?}),
            ),
            Self::Influxdb(influxdb) => {
                let settings = json!({
                    "url": influxdb.endpoint,
                    "org_id": influxdb.org_id,
                    "permissions": read_json(&influxdb.permissions)?,
                    "lease_lifetime": influxdb.expires_in.as_secs(),
                    "allow": influxdb.allow,
                    "managers": influxdb.managers,
                    "certificate": influxdb.trust.read()?,
                });
                let token = text_file::read(&influxdb.token_file)?;
                (
                    Kind::Influxdb,
                    json!({"settings": settings, "token": token}),
                )
            }
        })
    }
}
