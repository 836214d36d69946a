//! Keeping a certificate from an ACME authority fresh. All its state is sealed in the database, so
//! the servers of a cluster share one certificate, and any of them can answer a challenge.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use rustls::ServerConfig;
use strop_store::ServerRole;
use tokio::time::{Instant, sleep, timeout};
use url::{Host, Url};

use super::certificate::{self, Certificate};
use super::order::{self, Failure};
use crate::app::App;
use crate::{Config, StartError};

const TICK: Duration = Duration::from_secs(1);
const ORDER_TIMEOUT: Duration = Duration::from_secs(120);
/// If the server that orders dies, another takes over after this long.
const TURN: Duration = Duration::from_secs(150);
/// Authorities ration certificates and failures by the hour. A wrong clock must not use them up.
const LONGEST_PAUSE: Duration = Duration::from_secs(60 * 60);
const FIRST_PAUSE: Duration = Duration::from_secs(15);

/// An ACME authority. To use it is to agree to its terms of service.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AcmeConfig {
    /// The URL of its directory.
    pub directory: String,
    /// Whom it may write to.
    pub email: Option<String>,
    /// The certificate by which to trust the directory, in place of the system's.
    pub root_file: Option<PathBuf>,
}

pub(super) struct Acme {
    pub(super) config: AcmeConfig,
    pub(super) domain: String,
}

impl AcmeConfig {
    /// The authority with this directory.
    pub fn new(directory: impl Into<String>) -> Self {
        Self {
            directory: directory.into(),
            email: None,
            root_file: None,
        }
    }
}

impl Acme {
    pub(super) fn new(acme: &AcmeConfig, config: &Config) -> Result<Self, StartError> {
        if !Url::parse(&acme.directory).is_ok_and(|url| url.scheme() == "https") {
            let why =
                "is `letsencrypt`, `letsencrypt-staging` or the https URL of an ACME directory";
            return Err(StartError::Setting("--acme", why));
        }
        let url = config
            .public_url
            .as_ref()
            .and_then(|url| Url::parse(url.origin()).ok());
        let Some(Host::Domain(domain)) = url.as_ref().and_then(Url::host) else {
            let why =
                "needs --public-url https://NAME, with the DNS name that the certificate is for";
            return Err(StartError::Setting("--acme", why));
        };
        // The library takes the process's provider. This fails only if one is installed already.
        let _ = certificate::provider().install_default();
        let acme = Self {
            config: acme.clone(),
            domain: domain.into(),
        };
        if let Some(file) = &acme.config.root_file {
            acme.client()
                .map_err(|error| StartError::file(file, error))?;
        }
        Ok(acme)
    }

    pub(super) async fn keep(&self, current: &RwLock<Option<Certificate>>, app: &App) {
        let (mut pause, mut next_order) = (FIRST_PAUSE, Instant::now());
        let is_due = || {
            current
                .read()
                .as_ref()
                .is_none_or(|held| held.is_due(app.clock.now()))
        };
        loop {
            if is_due() {
                match self.stored(app).await {
                    Ok(Some(stored)) => stored.install(&mut current.write(), app.clock.now()),
                    Ok(None) => {}
                    Err(error) => tracing::debug!(%error, "cannot read the stored certificate"),
                }
            }
            if is_due() && app.cluster.has_role(ServerRole::Api) && Instant::now() >= next_order {
                match self.renew(app).await {
                    Ok(true) => {
                        pause = FIRST_PAUSE;
                        continue;
                    }
                    Ok(false) => {}
                    Err(error) => {
                        let (domain, error, seconds) =
                            (&self.domain, order::explain(&*error), pause.as_secs());
                        tracing::warn!(
                            "cannot get a certificate for {domain}: {error}; trying again in {seconds} s"
                        );
                        next_order = Instant::now() + pause;
                        pause = LONGEST_PAUSE.min(pause * 4);
                    }
                }
            }
            sleep(TICK).await;
        }
    }

    /// What to show an authority that checks the challenge of any server.
    pub(super) async fn challenge(&self, app: &App) -> Result<Arc<ServerConfig>, Failure> {
        let name = self.name("challenge");
        let digest = app.store.reader().secret(&name, &app.master_key).await?;
        order::answer(&self.domain, &digest.ok_or("no challenge is open")?)
    }

    /// The name of a secret or a turn. Another authority or domain starts afresh.
    pub(super) fn name(&self, what: &str) -> String {
        format!("acme/{what}/{}/{}", self.domain, self.config.directory)
    }

    async fn stored(&self, app: &App) -> Result<Option<Certificate>, Failure> {
        let name = self.name("certificate");
        let pem = app.store.reader().secret(&name, &app.master_key).await?;
        Ok(pem
            .map(|pem| Certificate::from_pem(&pem, &pem))
            .transpose()?)
    }

    /// `false` if it is not this server's turn.
    async fn renew(&self, app: &App) -> Result<bool, Failure> {
        let (turn, now) = (self.name("order"), app.clock.now());
        let mut transaction = app.store.begin_unaudited().await?;
        if !transaction.take_turn(&turn, now, now + TURN).await? {
            return Ok(false);
        }
        transaction.commit().await?;

        let pem = timeout(ORDER_TIMEOUT, self.order(app)).await;
        let pem = pem.unwrap_or_else(|_| Err("the authority did not finish in two minutes".into()));

        let mut transaction = app.store.begin_unaudited().await?;
        transaction.delete_secret(&self.name("challenge")).await?;
        let mut next_turn = app.clock.now();
        if let Ok(pem) = &pem {
            let name = self.name("certificate");
            transaction
                .put_secret(&name, pem.as_bytes(), &app.master_key)
                .await?;
            next_turn = next_turn + LONGEST_PAUSE;
        }
        transaction.end_turn(&turn, next_turn).await?;
        transaction.commit().await?;
        pem.map(|_| true)
    }
}
