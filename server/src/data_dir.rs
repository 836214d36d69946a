//! The names of a server's files.

use std::path::{Path, PathBuf};
use std::time::Duration;

use strop_node::private_file;

use crate::{PublicUrl, StartError};

/// A server's data folder. Commands on the same machine find the server through it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataDir(PathBuf);

impl DataDir {
    /// The folder at `path`, which need not exist yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// The folder itself.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The owner's API token, which the first start writes.
    pub fn admin_token(&self) -> PathBuf {
        self.0.join("admin.token")
    }

    /// The local URL of the REST API. The file is there while the server runs.
    pub fn server_url(&self) -> PathBuf {
        self.0.join("server.url")
    }

    pub(crate) fn master_key(&self) -> PathBuf {
        self.0.join("master.key")
    }

    pub(crate) fn database(&self) -> PathBuf {
        self.0.join("strop.db")
    }
}

/// `server.url`, by which commands find a running server.
#[derive(Clone)]
pub(crate) struct UrlFile {
    path: PathBuf,
    content: String,
}

impl UrlFile {
    pub(crate) fn new(data_dir: &DataDir, url: &PublicUrl) -> Self {
        Self {
            path: data_dir.server_url(),
            content: format!("{url}\n"),
        }
    }

    pub(crate) fn write(&self) -> Result<(), StartError> {
        private_file::write(&self.path, self.content.as_bytes())
            .map_err(|error| StartError::file(&self.path, error))
    }

    /// Servers may share a data folder. When the one that it names stops, another takes its place.
    pub(crate) async fn keep(self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if !self.path.exists() && self.write().is_err() {
                return;
            }
        }
    }

    /// Commands must not send the admin token to whatever takes this port next.
    pub(crate) fn remove(&self) {
        if std::fs::read_to_string(&self.path).is_ok_and(|content| content == self.content)
            && let Err(error) = std::fs::remove_file(&self.path)
        {
            tracing::warn!(%error, "cannot remove {}", self.path.display());
        }
    }
}
