//! The names of a server's files.

use std::path::{Path, PathBuf};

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
