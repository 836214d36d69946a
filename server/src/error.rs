use std::io;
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
        cause: io::Error,
    },
    /// The public address has the port 0.
    #[error("--public-address needs the port that nodes connect to, which cannot be 0")]
    PublicPortZero,
    /// The port for nodes could not be served.
    #[error("cannot serve nodes: {0}")]
    Node(strop_node::Error),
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
    /// The file holds another key than the database was set up with.
    #[error(
        "{} is not the master key that this database was set up with; \
         restore the right one, or name it with --master-key-file", .0.display()
    )]
    WrongMasterKey(PathBuf),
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

fn bind_cause(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            "the port is in use, perhaps by another `strop serve`".to_owned()
        }
        io::ErrorKind::AddrNotAvailable => "this machine does not have that address".to_owned(),
        _ => cause.to_string(),
    }
}
