//! TLS on the HTTP port, with a certificate from files or from ACME.

mod acme;
mod certificate;
mod files;
mod order;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use parking_lot::RwLock;
use rustls::server::Acceptor;
use strop_node::tcp::Ends;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use self::acme::Acme;
pub use self::acme::AcmeConfig;
use self::certificate::Certificate;
use self::files::Files;
use crate::accept::Closing;
use crate::app::App;
use crate::{Config, StartError, http, rest};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// The first byte of every TLS connection.
const HANDSHAKE_RECORD: u8 = 0x16;

/// Where the HTTP port gets its certificate.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Tls {
    /// From PEM files, which are read again when they change.
    Files {
        /// The server's certificate, and then those of its issuers.
        certificate: PathBuf,
        /// The private key.
        key: PathBuf,
    },
    /// From an ACME authority, for the host of the public URL.
    Acme(AcmeConfig),
}

pub(crate) struct Https {
    source: Source,
    /// `None` until ACME has issued the first.
    current: RwLock<Option<Certificate>>,
}

enum Source {
    Files(Files),
    Acme(Acme),
}

enum Opened {
    Secure(Box<TlsStream<TcpStream>>),
    Plain(TcpStream),
    /// An ACME authority has seen its challenge.
    Done,
}

impl Https {
    pub(crate) fn new(config: &Config) -> Result<Option<Arc<Self>>, StartError> {
        let Some(tls) = &config.tls else {
            return Ok(None);
        };
        if config
            .public_url
            .as_ref()
            .is_some_and(|url| !url.is_https())
        {
            let why = "must start with https:// when the server has a certificate";
            return Err(StartError::Setting("--public-url", why));
        }
        let (source, current) = match tls {
            Tls::Files { certificate, key } => {
                let files = Files::new(certificate, key);
                let first = files.load()?;
                first.announce(config.clock.now());
                (Source::Files(files), Some(first))
            }
            Tls::Acme(acme) => (Source::Acme(Acme::new(acme, config)?), None),
        };
        Ok(Some(Arc::new(Self {
            source,
            current: RwLock::new(current),
        })))
    }

    pub(crate) async fn keep_current(self: Arc<Self>, app: Arc<App>) {
        match &self.source {
            Source::Files(files) => files.watch(&self.current, &app.clock).await,
            Source::Acme(acme) => acme.keep(&self.current, &app).await,
        }
    }

    pub(crate) async fn serve(
        self: Arc<Self>,
        app: Arc<App>,
        router: Router,
        stream: TcpStream,
        client: SocketAddr,
        closing: Closing,
    ) {
        let ends = Ends::of(&stream);
        let opening = tokio::time::timeout(HANDSHAKE_TIMEOUT, Box::pin(self.open(&app, stream)));
        let opened = tokio::select! {
            opened = opening => opened.unwrap_or_else(|elapsed| Err(elapsed.into())),
            () = closing.clone().wait() => return,
        };
        match opened {
            Ok(Opened::Secure(stream)) => {
                http::serve(router, stream, ends, client, closing, &app.limits).await;
            }
            Ok(Opened::Plain(stream)) => {
                let router = rest::plain_router(app.clone());
                http::serve(router, stream, ends, client, closing, &app.limits).await;
            }
            Ok(Opened::Done) => {}
            Err(error) => tracing::debug!(%client, %error, "a TLS handshake failed"),
        }
    }

    async fn open(&self, app: &App, stream: TcpStream) -> io::Result<Opened> {
        let mut first = [0];
        if stream.peek(&mut first).await? == 1 && first != [HANDSHAKE_RECORD] {
            return Ok(Opened::Plain(stream));
        }
        let start = LazyConfigAcceptor::new(Acceptor::default(), stream).await?;
        let is_challenge = (start.client_hello().alpn())
            .is_some_and(|mut protocols| protocols.any(|protocol| protocol == order::PROTOCOL));
        if is_challenge && let Source::Acme(acme) = &self.source {
            let answer = acme.challenge(app).await.map_err(io::Error::other)?;
            start.into_stream(answer).await?.shutdown().await?;
            return Ok(Opened::Done);
        }
        let config = self.current.read().as_ref().map(Certificate::config);
        let config = config.ok_or_else(|| io::Error::other("there is no certificate yet"))?;
        Ok(Opened::Secure(Box::new(start.into_stream(config).await?)))
    }
}
