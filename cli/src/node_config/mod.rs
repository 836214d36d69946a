//! The configuration that `strop node run` reads, in the stock client's format.

mod document;
mod fields;
mod sections;
#[cfg(test)]
mod tests;
mod tls;
mod variables;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use strop_node::multiaddr::HostPort;
use strop_node::policy::Policy;
use strop_node::text::{self, TextError};

use self::document::Node;
use self::fields::Fields;
pub(crate) use self::tls::{Endpoint, TargetTls};

/// A node and all that it runs. It has no `Debug` outside tests, since `ticket` may be a secret.
#[derive(Default)]
#[cfg_attr(test, derive(Debug, PartialEq))]
pub(crate) struct NodeConfig {
    pub(crate) name: Option<String>,
    /// The ticket, or the path of its file.
    pub(crate) ticket: Option<String>,
    /// The folder of the configuration file, if there is a file.
    pub(crate) base_dir: Option<PathBuf>,
    pub(crate) resume_timeout: Option<Duration>,
    pub(crate) relays: Vec<String>,
    pub(crate) outlets: Vec<OutletConfig>,
    pub(crate) inlets: Vec<InletConfig>,
}

/// A server that the node offers to its peers.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OutletConfig {
    /// The service name that inlets ask for.
    pub(crate) address: String,
    pub(crate) to: HostPort,
    pub(crate) tls: Option<TargetTls>,
    pub(crate) allow: Option<Policy>,
    pub(crate) skip_handshake: bool,
}

/// A local port that leads to another node's outlet.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct InletConfig {
    pub(crate) name: String,
    pub(crate) from: HostPort,
    pub(crate) tls: bool,
    /// The relay's name, without `forward_to_`.
    pub(crate) via: String,
    pub(crate) outlet: String,
    pub(crate) allow: Option<Policy>,
    pub(crate) skip_handshake: bool,
}

impl NodeConfig {
    /// Reads the file named `argument`, standard input for `-`, or else the argument itself.
    pub(crate) fn load(argument: &str) -> Result<Self> {
        if argument == "-" {
            return Self::read(io::stdin().lock())
                .context("in the configuration on standard input");
        }
        let path = Path::new(argument);
        match File::open(path) {
            Ok(file) => {
                let config = Self::read(file).with_context(|| format!("in {argument}"))?;
                let base_dir = std::path::absolute(path)?.parent().map(Path::to_owned);
                Ok(Self { base_dir, ..config })
            }
            Err(_) if looks_inline(argument) => {
                Self::read(argument.as_bytes()).context("in the inline configuration")
            }
            // It may be a ticket in the wrong place, which must not be repeated.
            Err(_) if argument.len() > LONGEST_SHOWN_PATH => {
                bail!("the argument is neither a file nor a YAML or JSON configuration")
            }
            Err(error) => Err(error).with_context(|| format!("cannot open {argument}")),
        }
    }

    /// Parses YAML or JSON. `env` looks up an environment variable.
    pub(crate) fn parse(text: &str, env: impl Fn(&str) -> Option<String>) -> Result<Self> {
        if text.len() > text::MAX_LENGTH {
            bail!(TextError::TooLong);
        }
        let mut root = document::parse(text)?;
        variables::expand(&mut root, &env)?;
        let fields = Fields::new(&root, KEYS)?;
        if let Some(version) = fields.get("version")
            && version.text()? != "1"
        {
            bail!(version.error("only version 1 is supported"));
        }
        Ok(Self {
            name: fields.get("name").map(node_name).transpose()?,
            ticket: fields
                .get("ticket")
                .map(|ticket| ticket.text().map(str::to_owned))
                .transpose()?,
            base_dir: None,
            resume_timeout: fields
                .get("resume-timeout")
                .map(resume_timeout)
                .transpose()?,
            relays: sections::relays(fields.get("relays"))?,
            outlets: sections::outlets(fields.get("tcp-outlets"))?,
            inlets: sections::inlets(fields.get("tcp-inlets"))?,
        })
    }

    fn read(source: impl Read) -> Result<Self> {
        let env = |name: &str| Some(std::env::var_os(name)?.to_string_lossy().into_owned());
        Self::parse(&text::read(source)?, env)
    }
}

const KEYS: fields::Keys = &[
    &["name"],
    &["ticket"],
    &["relays", "relay"],
    &["tcp-outlets", "tcp-outlet"],
    &["tcp-inlets", "tcp-inlet"],
    &["resume-timeout"],
    &["variables"],
    &["version"],
];

const MAX_NODE_NAME_LENGTH: usize = 128;
const LONGEST_SHOWN_PATH: usize = 255;

/// A name that is safe as the name of a folder.
fn node_name(node: &Node) -> Result<String> {
    let name = node.text()?;
    let is_stray = |c: char| c.is_control() || c == '/' || c == '\\';
    if name.len() > MAX_NODE_NAME_LENGTH || name.starts_with('.') || name.contains(is_stray) {
        bail!(node.error(format!(
            "a node's name has at most {MAX_NODE_NAME_LENGTH} bytes, \
             with no slash, control character or leading `.`"
        )));
    }
    Ok(name.into())
}

fn resume_timeout(node: &Node) -> Result<Duration> {
    crate::node::streams::resume_timeout(node.text()?).map_err(|problem| node.error(problem))
}

fn looks_inline(argument: &str) -> bool {
    argument.trim_start().starts_with('{') || argument.contains(": ") || argument.contains(":\n")
}
