//! A certificate in files that something else renews.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::RwLock;
use strop_node::{Clock, text};

use super::certificate::{Certificate, Flaw};
use crate::StartError;

/// Reading, unlike watching, also follows swapped links and network file systems.
const READ_EVERY: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct Files {
    certificate: PathBuf,
    key: PathBuf,
}

impl Files {
    pub(super) fn new(certificate: &Path, key: &Path) -> Self {
        Self {
            certificate: certificate.into(),
            key: key.into(),
        }
    }

    pub(super) fn load(&self) -> Result<Certificate, StartError> {
        let (chain, key) = (read(&self.certificate)?, read(&self.key)?);
        Certificate::from_pem(chain.as_bytes(), key.as_bytes()).map_err(|flaw| match flaw {
            Flaw::Chain(why) => StartError::file(&self.certificate, why),
            Flaw::Key(why) => StartError::file(&self.key, why),
        })
    }

    /// A pair that does not fit, as when one half is written so far, leaves the last one in use.
    pub(super) async fn watch(&self, current: &RwLock<Option<Certificate>>, clock: &Clock) {
        let mut said = None;
        loop {
            tokio::time::sleep(READ_EVERY).await;
            let files = self.clone();
            let Ok(loaded) = tokio::task::spawn_blocking(move || files.load()).await else {
                return;
            };
            let fault = loaded.map(|found| found.install(&mut current.write(), clock.now()));
            let fault = fault.err().map(|error| error.to_string());
            if let Some(fault) = fault.as_ref().filter(|_| fault != said) {
                tracing::warn!("{fault}; HTTPS keeps the certificate that it has");
            }
            said = fault;
        }
    }
}

fn read(path: &Path) -> Result<String, StartError> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| {
            file.take(text::MAX_LENGTH as u64 + 1)
                .read_to_end(&mut bytes)
        })
        .map_err(|error| StartError::file(path, error))?;
    text::decode(&bytes).map_err(|error| StartError::file(path, error))
}
