//! A certificate chain with its key, ready to serve.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{InconsistentKeys, ServerConfig};
use strop_node::Timestamp;
use strop_node::identity::Period;

#[derive(Clone)]
pub(super) struct Certificate {
    config: Arc<ServerConfig>,
    chain: Vec<CertificateDer<'static>>,
    valid: Period,
}

/// What is wrong, and with which half.
#[derive(Debug, thiserror::Error)]
pub(super) enum Flaw {
    #[error("{0}")]
    Chain(String),
    #[error("{0}")]
    Key(String),
}

impl Certificate {
    pub(super) fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, Flaw> {
        let chain: Vec<_> = CertificateDer::pem_slice_iter(chain)
            .collect::<Result<_, _>>()
            .map_err(|_| Flaw::Chain("a certificate in it is cut off or damaged".into()))?;
        let valid = chain.first().and_then(validity);
        let valid =
            valid.ok_or_else(|| Flaw::Chain("it holds no certificate in PEM form".into()))?;
        let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| {
            Flaw::Key("it holds no private key in PEM form without a password".into())
        })?;
        let certified = CertifiedKey::from_der(chain.clone(), key, &provider()).map_err(
            |error| match error {
                rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => {
                    Flaw::Key("it is not the key of the first certificate in the chain".into())
                }
                rustls::Error::InvalidCertificate(why) => {
                    Flaw::Chain(format!("its first certificate is unfit: {why}"))
                }
                other => Flaw::Key(other.to_string()),
            },
        )?;
        Ok(Self {
            config: server_config(certified, b"http/1.1"),
            chain,
            valid,
        })
    }

    pub(super) fn config(&self) -> Arc<ServerConfig> {
        self.config.clone()
    }

    /// Whether less than a third of its time is left.
    pub(super) fn is_due(&self, now: Timestamp) -> bool {
        self.valid.until.since(now) <= self.valid.until.since(self.valid.from) / 3
    }

    /// Puts this in the place of `current`, if it is another.
    pub(super) fn install(self, current: &mut Option<Self>, now: Timestamp) {
        if current
            .as_ref()
            .is_none_or(|current| current.chain != self.chain)
        {
            self.announce(now);
            *current = Some(self);
        }
    }

    pub(super) fn announce(&self, now: Timestamp) {
        if self.valid.until < now {
            tracing::warn!("the HTTPS certificate has expired, so clients will refuse it");
        } else {
            let days = self.valid.until.since(now).as_secs() / 86_400;
            tracing::info!("serving HTTPS with a certificate that has {days} days left");
        }
    }
}

pub(super) fn server_config(certified: CertifiedKey, protocol: &[u8]) -> Arc<ServerConfig> {
    let mut config = ServerConfig::builder_with_provider(provider().into())
        .with_safe_default_protocol_versions()
        .expect("ring has cipher suites for TLS 1.2 and 1.3")
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(certified)));
    config.alpn_protocols = vec![protocol.into()];
    Arc::new(config)
}

#[expect(
    deprecated,
    reason = "it has no post-quantum key exchange, but channels use ring anyway"
)]
pub(super) fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn validity(certificate: &CertificateDer<'_>) -> Option<Period> {
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).ok()?;
    let time = |time: x509_parser::time::ASN1Time| {
        Timestamp::from_unix(time.timestamp().try_into().unwrap_or(0))
    };
    Some(Period {
        from: time(parsed.validity().not_before),
        until: time(parsed.validity().not_after),
    })
}
