use std::path::{Path, PathBuf};

use strop_node::multiaddr::HostPort;
use strop_store::{Database, Email};

/// Why a server did not start, or a command could not work on its database. Each text says what to do.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A port could not be opened.
    #[error(
        "cannot listen on {address}: {}; choose another address with {flag}",
        bind_cause(cause)
    )]
    Listen {
        /// The address.
        address: HostPort,
        /// The flag that sets it.
        flag: &'static str,
        /// What the system said.
        cause: String,
    },
    /// The flag that is named has a value that cannot work.
    #[error("{0} {1}")]
    Setting(&'static str, &'static str),
    /// Another server is running on this SQLite file.
    #[error(
        "another `strop serve` is running on {}; SQLite serves one server, \
         and several need PostgreSQL with --database-url", .0.display()
    )]
    SqliteInUse(PathBuf),
    /// A file or folder could not be read or written, or holds the wrong thing.
    #[error("cannot use {}: {cause}", path.display())]
    File {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// The database could not be opened.
    #[error("cannot open {database}: {cause}")]
    Database {
        /// The database.
        database: Database,
        /// What went wrong.
        cause: Box<strop_store::Error>,
    },
    /// The database has sealed keys, and the master key's file is not there.
    #[error(
        "the master key {} is missing, and this database's private keys are sealed with it; \
         restore the file, or name it with --master-key-file", .0.display()
    )]
    MissingMasterKey(PathBuf),
    /// The file holds another key than the database uses.
    #[error(
        "{} is not the master key that this database uses; \
         restore the right one, or name it with --master-key-file", .0.display()
    )]
    WrongMasterKey(PathBuf),
    /// These running servers do not have the newest key of this master key file.
    #[error(
        "the new master key is in {}, but these servers do not have it: {}; copy the file to \
         them, and run this again. They need no restart, and the old key is still in use",
        .0.display(), .1.join(", ")
    )]
    MasterKeyNotShared(PathBuf, Vec<String>),
    /// The HSM could not be opened.
    #[error("{0}; check --pkcs11-module, --pkcs11-token and --pkcs11-pin-file")]
    Hsm(strop_node::vault::VaultError),
    /// A backup could not be made or restored.
    #[error(transparent)]
    Backup(strop_store::BackupError),
    /// The client for the identity provider could not be made.
    #[error("cannot set up HTTPS for --oidc-issuer: {0}")]
    Provider(String),
    /// The user is not in the database.
    #[error("no user has the address {0}; `strop user list` shows those that there are")]
    NoSuchUser(Email),
    /// The first records could not be made.
    #[error("setting up failed: {0}")]
    Setup(strop_authority::Error),
}

impl StartError {
    pub(crate) fn file(path: &Path, cause: impl ToString) -> Self {
        Self::File {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}

impl<E: Into<strop_authority::Error>> From<E> for StartError {
    fn from(error: E) -> Self {
        Self::Setup(error.into())
    }
}

fn bind_cause(cause: &str) -> &str {
    match cause {
        "address already in use" => "the port is in use, perhaps by another `strop serve`",
        "cannot assign requested address" => "this machine does not have that address",
        other => other,
    }
}
