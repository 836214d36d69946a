//! The options of `strop serve` for HTTPS, an HSM and slow clocks.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use strop_server::{AcmeConfig, Config, Email, HsmConfig, Tls};

use crate::{duration, secret_file};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "HTTPS")]
pub(super) struct HttpsOptions {
    /// Serve HTTPS on --http with this PEM chain; it is read again when it changes
    #[arg(long, env = "STROP_TLS_CERT", value_name = "FILE")]
    pub(super) tls_cert: Option<PathBuf>,
    /// The private key of --tls-cert, in PEM
    #[arg(long, env = "STROP_TLS_KEY", value_name = "FILE")]
    pub(super) tls_key: Option<PathBuf>,
    /// Serve HTTPS for --public-url with certificates from `letsencrypt`, `letsencrypt-staging` or
    /// the URL of an ACME directory, and agree to that authority's terms
    #[arg(long, env = "STROP_ACME", value_name = "AUTHORITY")]
    pub(super) acme: Option<String>,
    /// An address at which the ACME authority may write to you
    #[arg(long, env = "STROP_ACME_EMAIL", value_name = "EMAIL")]
    pub(super) acme_email: Option<Email>,
    /// The root certificate of a private ACME authority's directory, in PEM
    #[arg(long, env = "STROP_ACME_ROOT", value_name = "FILE")]
    pub(super) acme_root: Option<PathBuf>,
}

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Keys and credentials")]
pub(super) struct KeyOptions {
    /// Keep the keys of new projects' authorities in an HSM, through this PKCS#11 library
    #[arg(long, env = "STROP_PKCS11_MODULE", value_name = "FILE")]
    pub(super) pkcs11_module: Option<PathBuf>,
    /// The label of the HSM's token
    #[arg(long, env = "STROP_PKCS11_TOKEN", value_name = "LABEL")]
    pub(super) pkcs11_token: Option<String>,
    /// A file with the token's user PIN
    #[arg(long, env = "STROP_PKCS11_PIN_FILE", value_name = "FILE")]
    pub(super) pkcs11_pin_file: Option<PathBuf>,
    /// Also serve nodes whose clocks are slow by this much, up to 12h [default: 0s]
    #[arg(long, env = "STROP_CLOCK_ALLOWANCE", value_name = "DURATION", value_parser = duration::parse)]
    pub(super) clock_allowance: Option<Duration>,
}

impl HttpsOptions {
    pub(super) fn apply(self, config: &mut Config) -> Result<()> {
        ensure!(
            self.acme.is_some() || (self.acme_email.is_none() && self.acme_root.is_none()),
            "--acme-email and --acme-root need --acme"
        );
        config.tls = match (self.tls_cert, self.tls_key, self.acme) {
            (None, None, None) => None,
            (Some(certificate), Some(key), None) => Some(Tls::Files { certificate, key }),
            (None, None, Some(authority)) => {
                let mut acme = AcmeConfig::new(match authority.trim() {
                    "letsencrypt" => "https://acme-v02.api.letsencrypt.org/directory",
                    "letsencrypt-staging" => {
                        "https://acme-staging-v02.api.letsencrypt.org/directory"
                    }
                    url => url,
                });
                acme.email = self.acme_email.map(|email| email.to_string());
                acme.root_file = self.acme_root;
                Some(Tls::Acme(acme))
            }
            (_, _, Some(_)) => bail!("give either --acme, or --tls-cert and --tls-key"),
            _ => bail!("--tls-cert and --tls-key go together; they may name the same file"),
        };
        Ok(())
    }
}

impl KeyOptions {
    pub(super) fn apply(self, config: &mut Config) -> Result<()> {
        config.clock_allowance = self.clock_allowance.unwrap_or_default();
        config.hsm = match (self.pkcs11_module, self.pkcs11_token, self.pkcs11_pin_file) {
            (None, None, None) => None,
            (Some(module), Some(token), Some(pin)) => Some(HsmConfig::new(
                module,
                token,
                secret_file::read(&pin, "PIN")?,
            )),
            _ => bail!("--pkcs11-module, --pkcs11-token and --pkcs11-pin-file go together"),
        };
        Ok(())
    }
}
