//! TLS at the edges: towards a proxy or an outlet's target, and from an inlet's clients.

use std::fmt;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use minicbor::{Decode, Encode};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use zeroize::Zeroizing;

use crate::byte_stream::Layer;
use crate::error::within;
use crate::routing::{Link, Port, Reason, ReasonKind};
use crate::{Error, cbor};

/// The address at which a project node hands out a [`Certificate`].
pub const CERTIFICATE_PROVIDER: &str = "tls_certificate_provider";
/// The attribute that lets a member fetch one, with the value `true`.
pub const CERTIFICATE_ATTRIBUTE: &str = "ockam-tls-certificate";

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);
/// An empty CBOR array.
const REQUEST: [u8; 1] = [0x80];

/// A certificate, a key or a name that cannot be used. It displays as the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TlsError(String);

/// How a TLS server is verified: by default with the system's authorities, and by the name dialled.
#[derive(Clone, Debug, Default)]
pub struct Verifier {
    authorities: Option<Arc<ClientConfig>>,
    name: Option<ServerName<'static>>,
}

impl Verifier {
    /// Trusts the certificates in `pem`, and no others.
    pub fn trusting(pem: &str) -> Result<Self, TlsError> {
        let mut roots = RootCertStore::empty();
        for certificate in certificates(pem)? {
            roots
                .add(certificate)
                .map_err(|error| TlsError(format!("a certificate is not valid: {error}")))?;
        }
        Ok(Self {
            authorities: Some(client_config(roots)),
            name: None,
        })
    }

    /// Expects a certificate for `name`, whatever host is dialled.
    pub fn named(self, name: &str) -> Result<Self, TlsError> {
        let parsed = ServerName::try_from(name.to_owned())
            .map_err(|_| TlsError(format!("{name:?} is not a host name or an IP address")))?;
        Ok(Self {
            name: Some(parsed),
            ..self
        })
    }

    pub(crate) async fn connect<S: Layer>(
        &self,
        stream: S,
        host: &str,
    ) -> io::Result<tokio_rustls::client::TlsStream<S>> {
        static SYSTEM: OnceLock<Arc<ClientConfig>> = OnceLock::new();
        let config = self.authorities.as_ref().unwrap_or_else(|| {
            SYSTEM.get_or_init(|| {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
                client_config(roots)
            })
        });
        let name = match &self.name {
            Some(name) => name.clone(),
            None => ServerName::try_from(host.to_owned()).map_err(io::Error::other)?,
        };
        let handshake = TlsConnector::from(config.clone()).connect(name, stream);
        let outcome = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await;
        outcome
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(|error| io::Error::other(format!("TLS failed: {error}")))
    }
}

/// A certificate chain and its private key, with which an inlet serves TLS.
#[derive(Clone)]
pub struct Certificate {
    chain: String,
    key: Zeroizing<String>,
    config: Arc<ServerConfig>,
}

impl Certificate {
    /// Takes both as PEM, and checks that the key is that of the chain's first certificate.
    pub fn new(chain: &str, key: &str) -> Result<Self, TlsError> {
        let secret = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| TlsError("there is no unencrypted private key in PEM form".into()))?;
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("ring has suites for the default versions")
            .with_no_client_auth()
            .with_single_cert(certificates(chain)?, secret)
            .map_err(|error| TlsError(format!("the key does not fit the certificate: {error}")))?;
        Ok(Self {
            chain: chain.to_owned(),
            key: Zeroizing::new(key.to_owned()),
            config: Arc::new(config),
        })
    }

    /// Asks the project node at the other end of `project` for one.
    pub async fn fetch(project: &Link) -> Result<Self, Error> {
        let mut port = Port::open(project);
        let reply = within(FETCH_TIMEOUT, "the request for a TLS certificate", async {
            port.send([CERTIFICATE_PROVIDER], &REQUEST[..]).await?;
            port.receive().await
        });
        let malformed = || Error::Malformed("TLS certificate");
        let payload = reply.await?.payload;
        let reply: Reply = minicbor::decode(&payload).map_err(|_| malformed())?;
        let Some(Pair { chain, key }) = reply.pair else {
            return Err(Error::Refused(Reason::new(
                ReasonKind::Unavailable,
                "the project has no TLS certificate; an admin sets one up with `strop addon set tls`",
            )));
        };
        let text = |bytes| str::from_utf8(bytes).map_err(|_| malformed());
        Self::new(text(chain)?, text(key)?).map_err(|_| malformed())
    }

    /// What a provider answers with: a certificate, or word that it has none.
    pub fn to_reply(certificate: Option<&Self>) -> Vec<u8> {
        cbor::to_vec(&Reply {
            state: certificate.map_or(Reply::UNSUPPORTED, |_| Reply::READY),
            pair: certificate.map(|certificate| Pair {
                chain: certificate.chain.as_bytes(),
                key: certificate.key.as_bytes(),
            }),
        })
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        self.config.clone().into()
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Certificate(..)")
    }
}

#[derive(Encode, Decode)]
#[cbor(map)]
struct Reply<'a> {
    #[n(1)]
    state: u8,
    #[b(2)]
    pair: Option<Pair<'a>>,
}

impl Reply<'_> {
    const READY: u8 = 0;
    const UNSUPPORTED: u8 = 2;
}

#[derive(Encode, Decode)]
#[cbor(map)]
struct Pair<'a> {
    #[cbor(b(1), with = "minicbor::bytes")]
    chain: &'a [u8],
    #[cbor(b(2), with = "minicbor::bytes")]
    key: &'a [u8],
}

fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    match CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(all) if !all.is_empty() => Ok(all),
        _ => Err(TlsError("there is no whole certificate in PEM form".into())),
    }
}

fn client_config(roots: RootCertStore) -> Arc<ClientConfig> {
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring has suites for the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth();
    Arc::new(config)
}

#[expect(
    deprecated,
    reason = "it has no post-quantum key exchange, but channels use ring anyway"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
