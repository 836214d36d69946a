//! TLS at the two ends of a portal.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result};
use strop_node::multiaddr::{AddressError, HostPort};
use strop_node::tls::Verifier;

use crate::text_file;

/// `[HOST:]PORT`, which `tls://` may precede.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) address: HostPort,
    pub(crate) is_tls: bool,
}

/// How an outlet checks its target.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
pub(crate) struct TargetTls {
    /// Speak TLS to the target, and trust the PEM certificates in this file in place of the system's
    #[arg(long, env = "STROP_TLS_CA", value_name = "FILE")]
    pub(crate) tls_ca: Option<PathBuf>,
    /// Speak TLS to the target, and expect a certificate for this name in place of its host's
    #[arg(long, env = "STROP_TLS_NAME", value_name = "NAME")]
    pub(crate) tls_name: Option<String>,
}

impl FromStr for Endpoint {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let rest = text.trim().strip_prefix("tls://");
        Ok(Self {
            address: rest.unwrap_or(text).parse()?,
            is_tls: rest.is_some(),
        })
    }
}

impl TargetTls {
    /// Either setting asks for TLS by itself, so that none is ever ignored.
    pub(crate) fn if_wanted(self, is_asked_for: bool) -> Option<Self> {
        (is_asked_for || self != Self::default()).then_some(self)
    }

    pub(crate) fn verifier(&self, base_dir: Option<&Path>) -> Result<Verifier> {
        let mut verifier = Verifier::default();
        if let Some(file) = &self.tls_ca {
            let path = base_dir.unwrap_or(Path::new("")).join(file);
            verifier = Verifier::trusting(&text_file::read(&path)?)
                .with_context(|| format!("cannot use {}", path.display()))?;
        }
        match &self.tls_name {
            Some(name) => Ok(verifier.named(name)?),
            None => Ok(verifier),
        }
    }
}
