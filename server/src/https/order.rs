//! Ordering one certificate (RFC 8555), with the TLS-ALPN-01 challenge (RFC 8737).

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use instant_acme::{
    Account, AccountBuilder, AuthorizationStatus, ChallengeType, Identifier, NewAccount, NewOrder,
    Order, OrderStatus, RetryPolicy,
};
use rcgen::{CertificateParams, CustomExtension, KeyPair};
use rustls::ServerConfig;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::sign::CertifiedKey;

use super::acme::Acme;
use super::certificate::{self, Certificate};
use crate::app::App;
use crate::http_client::causes;

/// What an authority asks for in the handshake that checks a challenge.
pub(super) const PROTOCOL: &[u8] = b"acme-tls/1";
const POLLING: RetryPolicy = RetryPolicy::new()
    .backoff(1.5)
    .timeout(Duration::from_secs(90));

/// It only goes to the log.
pub(super) type Failure = Box<dyn Error + Send + Sync>;

impl Acme {
    pub(super) fn client(&self) -> Result<AccountBuilder, instant_acme::Error> {
        match &self.config.root_file {
            Some(file) => Account::builder_with_root(file),
            None => Account::builder(),
        }
    }

    /// A new key and its chain, in PEM.
    pub(super) async fn order(&self, app: &App) -> Result<String, Failure> {
        let names = [Identifier::Dns(self.domain.clone())];
        let request = NewOrder::new(&names);
        let mut order = match self.account(app).await?.new_order(&request).await {
            Err(instant_acme::Error::Api(problem))
                if problem.r#type.as_deref()
                    == Some("urn:ietf:params:acme:error:accountDoesNotExist") =>
            {
                self.new_account(app).await?.new_order(&request).await?
            }
            order => order?,
        };
        self.take_challenge(app, &mut order).await?;
        if !matches!(order.poll_ready(&POLLING).await, Ok(OrderStatus::Ready)) {
            return Err(why_not_ready(&mut order).await?.into());
        }
        let key = order.finalize().await?;
        let pem = format!("{key}\n{}", order.poll_certificate(&POLLING).await?);
        Certificate::from_pem(pem.as_bytes(), pem.as_bytes())?;
        Ok(pem)
    }

    async fn take_challenge(&self, app: &App, order: &mut Order) -> Result<(), Failure> {
        let mut authorizations = order.authorizations();
        while let Some(authorization) = authorizations.next().await {
            let mut authorization = authorization?;
            if authorization.status == AuthorizationStatus::Pending {
                let challenge = authorization.challenge(ChallengeType::TlsAlpn01);
                let mut challenge =
                    challenge.ok_or("the authority does not offer the tls-alpn-01 challenge")?;
                let digest = challenge.key_authorization().digest().as_ref().to_vec();
                self.put(app, "challenge", &digest).await?;
                challenge.set_ready().await?;
            }
        }
        Ok(())
    }

    async fn account(&self, app: &App) -> Result<Account, Failure> {
        let name = self.name("account");
        match app.store.reader().secret(&name, &app.master_key).await? {
            Some(json) => Ok(self
                .client()?
                .from_credentials(serde_json::from_slice(&json)?)
                .await?),
            None => self.new_account(app).await,
        }
    }

    async fn new_account(&self, app: &App) -> Result<Account, Failure> {
        let contact = self
            .config
            .email
            .as_ref()
            .map(|email| format!("mailto:{email}"));
        let contact = contact.as_deref();
        let new = NewAccount {
            contact: contact.as_slice(),
            terms_of_service_agreed: true,
            only_return_existing: false,
        };
        let (account, credentials) = self
            .client()?
            .create(&new, self.config.directory.clone(), None)
            .await?;
        self.put(app, "account", &serde_json::to_vec(&credentials)?)
            .await?;
        Ok(account)
    }

    async fn put(&self, app: &App, what: &str, secret: &[u8]) -> strop_store::Result<()> {
        let mut transaction = app.store.begin_unaudited().await?;
        transaction
            .put_secret(&self.name(what), secret, &app.master_key)
            .await?;
        transaction.commit().await
    }
}

/// The reason is with the challenge, and often not with the order.
async fn why_not_ready(order: &mut Order) -> Result<String, Failure> {
    let mut authorizations = order.authorizations();
    while let Some(authorization) = authorizations.next().await {
        let mut authorization = authorization?;
        let challenges = &authorization.refresh().await?.challenges;
        if let Some(problem) = challenges
            .iter()
            .find_map(|challenge| challenge.error.as_ref())
        {
            return Ok(format!(
                "{problem}; port 443 of that name must lead to --http"
            ));
        }
    }
    Ok("the authority did not check the challenge in time".into())
}

/// A self-signed certificate that carries the challenge's digest.
pub(super) fn answer(domain: &str, digest: &[u8]) -> Result<Arc<ServerConfig>, Failure> {
    let (key, mut params) = (
        KeyPair::generate()?,
        CertificateParams::new([domain.to_owned()])?,
    );
    params.custom_extensions = vec![CustomExtension::new_acme_identifier(digest)];
    let chain = vec![params.self_signed(&key)?.der().clone()];
    // rustls's check that a key fits its certificate would refuse the critical extension.
    let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
    let key = certificate::provider().key_provider.load_private_key(key)?;
    Ok(certificate::server_config(
        CertifiedKey::new(chain, key),
        PROTOCOL,
    ))
}

/// The error and its causes, on one line.
pub(super) fn explain(error: &(dyn Error + 'static)) -> String {
    causes(error).replace(char::is_control, " ")
}
