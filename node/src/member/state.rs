//! A node's state folder: `node.json`, the `vault` folder and a lock file.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::JoinError;
use crate::identity::{ChangeHistory, Identity, KeyType};
use crate::ticket::ProjectAccess;
use crate::vault::FileVault;
use crate::{Timestamp, private_file, text};

const FORMAT: u32 = 1;

#[derive(Debug)]
pub(super) struct StateDir {
    folder: PathBuf,
    /// The lock ends with the process, however that ends.
    _lock: File,
}

#[derive(Serialize, Deserialize)]
struct Saved {
    format: u32,
    identity: String,
    project: Option<ProjectAccess>,
}

impl StateDir {
    pub(super) fn lock(folder: &Path) -> Result<Self, JoinError> {
        private_file::create_folder(folder).map_err(|error| JoinError::state(folder, error))?;
        let path = folder.join("lock");
        let lock = File::create(&path).map_err(|error| JoinError::state(&path, error))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self {
                folder: folder.into(),
                _lock: lock,
            }),
            Err(TryLockError::WouldBlock) => Err(JoinError::StateInUse(folder.into())),
            Err(TryLockError::Error(error)) => Err(JoinError::state(path, error)),
        }
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    /// A new identity is saved before it is used, so a retry after a lost reply is the same member.
    pub(super) fn load_or_create(
        &self,
        now: Timestamp,
    ) -> Result<(Identity, Option<ProjectAccess>), JoinError> {
        let vault_folder = self.folder.join("vault");
        let vault = Arc::new(
            FileVault::open(&vault_folder)
                .map_err(|error| JoinError::state(&vault_folder, error))?,
        );
        match fs::read(self.path()) {
            Ok(bytes) => {
                let (history, project) =
                    parse(&bytes).map_err(|cause| JoinError::state(self.path(), cause))?;
                Ok((Identity::open(vault, history), project))
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let identity = Identity::create(vault, KeyType::Ed25519, now)
                    .map_err(|error| JoinError::state(vault_folder, error))?;
                self.save(identity.history(), None)?;
                Ok((identity, None))
            }
            Err(error) => Err(JoinError::state(self.path(), error)),
        }
    }

    pub(super) fn save(
        &self,
        identity: &ChangeHistory,
        project: Option<&ProjectAccess>,
    ) -> Result<(), JoinError> {
        let saved = Saved {
            format: FORMAT,
            identity: identity.to_string(),
            project: project.cloned(),
        };
        let json = serde_json::to_vec_pretty(&saved)
            .map_err(|error| JoinError::state(self.path(), error))?;
        private_file::write(&self.path(), &json)
            .map_err(|error| JoinError::state(self.path(), error))
    }

    fn path(&self) -> PathBuf {
        self.folder.join("node.json")
    }
}

fn parse(
    bytes: &[u8],
) -> Result<(ChangeHistory, Option<ProjectAccess>), Box<dyn std::error::Error>> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }

    let json = text::decode(bytes)?;
    let Versioned { format } = serde_json::from_str(&json)?;
    if format > FORMAT {
        return Err(format!("it has format {format}, from a newer Strop; upgrade this one").into());
    }
    let saved: Saved = serde_json::from_str(&json)?;
    Ok((saved.identity.parse()?, saved.project))
}
