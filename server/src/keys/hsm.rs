//! Authorities whose keys are in a hardware security module.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use strop_authority::{Error, Result};
use strop_node::Timestamp;
use strop_node::identity::{ChangeHistory, Identity, IdentityError, KeyType};
use strop_node::vault::{MemoryVault, Pkcs11Vault, Vault, VaultError};
use strop_store::{Duty, ProjectId, ServerKey, ServerRole, Store};

use crate::app::App;
use crate::{Config, StartError};

/// How many of the database's keys a start looks for. To find one shows that it is the right token.
const SAMPLE: u64 = 10;

/// A PKCS#11 token, on which new projects' authorities make and keep their keys.
#[derive(Clone)]
#[non_exhaustive]
pub struct HsmConfig {
    /// The vendor's library.
    pub module: PathBuf,
    /// The token's label.
    pub token: String,
    /// The user's PIN.
    pub pin: String,
}

#[derive(Clone)]
pub(crate) struct Hsm(Pkcs11Vault);

impl HsmConfig {
    /// The token labelled `token`, through the library `module`.
    pub fn new(module: PathBuf, token: String, pin: String) -> Self {
        Self { module, token, pin }
    }
}

impl fmt::Debug for HsmConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HsmConfig")
            .field("module", &self.module)
            .field("token", &self.token)
            .finish_non_exhaustive()
    }
}

impl Hsm {
    /// Refuses a start on which the authorities that are in an HSM could not sign.
    pub(crate) async fn open(config: &Config, store: &Store) -> Result<Option<Self>, StartError> {
        let sample = store.reader().hsm_identities(SAMPLE).await?;
        let Some(HsmConfig { module, token, pin }) = &config.hsm else {
            // The api role makes projects, and would make them with their keys in the database.
            let needs_keys = config.roles.iter().any(|role| role != ServerRole::Relay);
            if needs_keys && !sample.is_empty() {
                let why = "is needed, because this database has projects whose keys are in an HSM";
                return Err(StartError::Setting("--pkcs11-module", why));
            }
            return Ok(None);
        };
        let vault = Pkcs11Vault::open(module, token, pin).map_err(StartError::Hsm)?;
        let is_missing = |history: &ChangeHistory| {
            vault.sign(history.latest().key(), b"strop probe") == Err(VaultError::UnknownKey)
        };
        if !sample.is_empty() && sample.iter().all(is_missing) {
            let why = "names a token that does not hold the keys of this database's projects";
            return Err(StartError::Setting("--pkcs11-token", why));
        }
        Ok(Some(Self(vault)))
    }

    /// Makes the identity of a project's authority.
    pub(crate) async fn new_authority(
        &self,
        project: ProjectId,
        now: Timestamp,
    ) -> Result<ChangeHistory> {
        let vault = Arc::new(self.0.labelling(format!("strop authority {project}")));
        let made = tokio::task::spawn_blocking(move || {
            let key = vault.generate(KeyType::P256).map_err(IdentityError::from)?;
            Identity::with_key(vault, key, ServerKey::validity(now))
        });
        Ok(made
            .await
            .map_err(|_| Error::Interrupted)??
            .history()
            .clone())
    }
}

impl App {
    /// The identity of a project's authority, wherever its key is.
    pub(crate) async fn authority_identity(&self, project: ProjectId) -> Result<Identity> {
        let duty = Duty::Authority(project);
        let Some(history) = self
            .store
            .reader()
            .hsm_identity(duty, &self.master_key)
            .await?
        else {
            return self.identity(duty).await;
        };
        let vault: Arc<dyn Vault> = match &self.hsm {
            // Credential-signing keys are made daily, and must not pile up on the token.
            Some(Hsm(vault)) => Arc::new(vault.transient()),
            // A server that only relays needs the public part alone.
            None => Arc::new(MemoryVault::new()),
        };
        Ok(Identity::open(vault, history))
    }
}
