//! A node's state folder: `node.json`, the `vault` folder and a lock file.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::JoinError;
use crate::identity::{ChangeHistory, Identity, KeyType};
use crate::ticket::ProjectAccess;
use crate::vault::{FileVault, Passphrase, Vault, VaultError};
use crate::{Timestamp, private_file, text};

const FORMAT: u32 = 1;
const NODE_FILE: &str = "node.json";
const VAULT_FOLDER: &str = "vault";

#[derive(Debug)]
pub(super) struct StateDir {
    folder: PathBuf,
    /// The lock ends with the process, however that ends.
    _lock: File,
}

/// The file by which another process asks a running node for a new key.
pub(super) struct Rotation(PathBuf);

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

    /// A new identity is saved before it is used, so a retry after a lost reply is the same member.
    pub(super) fn load_or_create(
        &self,
        passphrase: Option<&Passphrase>,
        now: Timestamp,
    ) -> Result<(Identity, Option<ProjectAccess>), JoinError> {
        let vault = Arc::new(vault_in(&self.folder, passphrase)?);
        let Some((history, project)) = read(&self.path())? else {
            let identity = Identity::create(vault, KeyType::Ed25519, now)
                .map_err(|error| JoinError::state(self.folder.join(VAULT_FOLDER), error))?;
            self.save(identity.history(), None)?;
            return Ok((identity, None));
        };
        let (key, failed) = (history.latest().key(), |error| {
            vault_error(&self.folder, error)
        });
        vault.secure(key).map_err(failed)?;
        // A crash during a rotation leaves the old key behind.
        for retired in history
            .changes()
            .iter()
            .filter(|change| change.key() != key)
        {
            vault.delete(retired.key()).map_err(failed)?;
        }
        Ok((Identity::open(vault, history), project))
    }

    pub(super) fn change_passphrase(
        &self,
        old: Option<&Passphrase>,
        new: Option<&Passphrase>,
    ) -> Result<(), JoinError> {
        let history = history_in(&self.folder)?;
        let relocked = vault_in(&self.folder, old)?.relock(history.latest().key(), new);
        relocked.map_err(|error| vault_error(&self.folder, error))
    }

    pub(super) fn save_identity(&self, identity: &ChangeHistory) -> Result<(), JoinError> {
        self.save(identity, project_in(&self.folder)?.as_ref())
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

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    fn path(&self) -> PathBuf {
        self.folder.join(NODE_FILE)
    }
}

impl Rotation {
    pub(super) fn in_folder(folder: &Path) -> Self {
        Self(folder.into())
    }

    pub(super) fn request(&self) -> Result<(), JoinError> {
        private_file::write(&self.path(), b"").map_err(|error| self.failed(error))
    }

    pub(super) fn is_requested(&self) -> bool {
        self.path().exists()
    }

    pub(super) fn withdraw(&self) {
        // The other side may have removed it first.
        let _ = fs::remove_file(self.path());
    }

    pub(super) fn history(&self) -> Result<ChangeHistory, JoinError> {
        history_in(&self.0)
    }

    pub(super) fn failed(&self, cause: impl ToString) -> JoinError {
        JoinError::state(&self.0, cause)
    }

    fn path(&self) -> PathBuf {
        self.0.join("rotate")
    }
}

/// The identity of a folder that must have one.
pub(super) fn history_in(folder: &Path) -> Result<ChangeHistory, JoinError> {
    let saved = read(&folder.join(NODE_FILE))?;
    let missing = || JoinError::state(folder, "it is not a node's state folder");
    Ok(saved.ok_or_else(missing)?.0)
}

pub(super) fn project_in(folder: &Path) -> Result<Option<ProjectAccess>, JoinError> {
    Ok(read(&folder.join(NODE_FILE))?.and_then(|(_, project)| project))
}

fn read(path: &Path) -> Result<Option<(ChangeHistory, Option<ProjectAccess>)>, JoinError> {
    match fs::read(path) {
        Ok(bytes) => parse(&bytes)
            .map(Some)
            .map_err(|cause| JoinError::state(path, cause)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(JoinError::state(path, error)),
    }
}

/// Who has enrolled in a folder, and where. It needs no lock, since the file is replaced whole.
pub(super) fn enrolled_in(
    folder: &Path,
    passphrase: Option<&Passphrase>,
) -> Result<Option<(Identity, ProjectAccess)>, JoinError> {
    let Some((history, Some(project))) = read(&folder.join(NODE_FILE))? else {
        return Ok(None);
    };
    let vault = vault_in(folder, passphrase)?;
    // Signing now shows a missing or wrong passphrase before any server is asked.
    (vault.sign(history.latest().key(), b"")).map_err(|error| vault_error(folder, error))?;
    Ok(Some((Identity::open(Arc::new(vault), history), project)))
}

fn vault_in(folder: &Path, passphrase: Option<&Passphrase>) -> Result<FileVault, JoinError> {
    let vault =
        FileVault::open(folder.join(VAULT_FOLDER)).map_err(|error| vault_error(folder, error))?;
    Ok(passphrase
        .cloned()
        .into_iter()
        .fold(vault, FileVault::with_passphrase))
}

fn vault_error(folder: &Path, error: VaultError) -> JoinError {
    match error {
        VaultError::Locked => JoinError::Locked(folder.into()),
        other => JoinError::state(folder.join(VAULT_FOLDER), other),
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
