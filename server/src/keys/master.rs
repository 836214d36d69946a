//! Replacing the master key while servers run.
//!
//! The key's file first gains the new key, and loses the old one last, so a rotation that stops at
//! any point leaves a file that opens the database. Each step holds the server lock.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use strop_node::{Clock, private_file};
use strop_store::{BackupError, Event, MasterKey, Scope, ServerState, Store, Transaction};
use tokio::time::{Instant, sleep};

use crate::{Config, StartError, audit, setup};

/// Servers report their keys every two seconds.
const REPORT_TIMEOUT: Duration = Duration::from_secs(10);

/// What [`rotate_master_key`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MasterKeyRotation {
    /// The key's file.
    pub file: PathBuf,
    /// The id of the key that is now in use.
    pub id: String,
    /// The id of the key that was in use. Earlier backups need it.
    pub old_id: String,
    /// Where the old key is now. `None` if the key's file cannot be written, and still holds it.
    pub old_key_file: Option<PathBuf>,
    /// How many secrets were sealed anew.
    pub secrets: u64,
}

/// Seals every secret with a new master key: the last one of the key's file if that is not in use
/// yet, or else one that is added to the file. It refuses while a running server lacks that key.
pub async fn rotate_master_key(config: &Config) -> Result<MasterKeyRotation, StartError> {
    let path = config.master_key_path();
    let path = path.canonicalize().unwrap_or(path);
    let store = setup::open_existing(&config.database()).await?;
    let outcome = async {
        let (old_id, id) = add_key(&store, &path).await?;
        if config.database().host().is_some() {
            wait_for_servers(&store, &id, &path).await?;
        }
        let secrets = reseal(&store, &id, &path, &config.clock).await?;
        Ok(MasterKeyRotation {
            old_key_file: retire_keys(&store, &old_id, &path).await?,
            file: path,
            id,
            old_id,
            secrets,
        })
    };
    let outcome = outcome.await;
    store.close().await;
    outcome
}

pub(crate) fn read_master_key(path: &Path) -> Result<Option<MasterKey>, StartError> {
    match MasterKey::read(path) {
        Ok(key) => Ok(Some(key)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(StartError::file(path, error)),
    }
}

/// The file's keys and the id of the one in use, which hold while the transaction lasts.
async fn lock(store: &Store, path: &Path) -> Result<(Transaction, MasterKey, String), StartError> {
    let mut transaction = store.begin().await?;
    transaction.lock_server().await?;
    let in_use = transaction.master_key_id().await?;
    let in_use = in_use.ok_or(StartError::Backup(BackupError::NotSetUp))?;
    let keys = read_master_key(path)?.ok_or_else(|| StartError::MissingMasterKey(path.into()))?;
    if keys.each().iter().all(|key| key.id() != in_use) {
        return Err(StartError::WrongMasterKey(path.into()));
    }
    Ok((transaction, keys, in_use))
}

/// The ids of the key in use and of its successor.
async fn add_key(store: &Store, path: &Path) -> Result<(String, String), StartError> {
    let (_transaction, keys, in_use) = lock(store, path).await?;
    if keys.id() != in_use {
        return Ok((in_use, keys.id()));
    }
    let new = MasterKey::generate();
    write_keys(path, &[keys, new.clone()], path).map_err(|error| {
        let cure = "add a line from `openssl rand -hex 32` to it yourself, and run this again";
        StartError::file(path, format!("{error}; {cure}"))
    })?;
    Ok((in_use, new.id()))
}

async fn wait_for_servers(store: &Store, id: &String, path: &Path) -> Result<(), StartError> {
    let deadline = Instant::now() + REPORT_TIMEOUT;
    loop {
        let mut lacking = store.servers().await?;
        lacking
            .retain(|server| server.state != ServerState::Lost && !server.master_keys.contains(id));
        if lacking.is_empty() {
            return Ok(());
        }
        if Instant::now() >= deadline {
            let servers = lacking.into_iter().map(|server| server.name).collect();
            return Err(StartError::MasterKeyNotShared(path.into(), servers));
        }
        sleep(Duration::from_millis(200)).await;
    }
}

async fn reseal(store: &Store, id: &str, path: &Path, clock: &Clock) -> Result<u64, StartError> {
    let (mut transaction, keys, _) = lock(store, path).await?;
    if keys.id() != id {
        return Err(StartError::file(
            path,
            "it changed during the rotation; run this again",
        ));
    }
    let count = transaction.reseal(&keys).await?;
    audit::start(store, &mut transaction, &keys, clock).await?;
    transaction.audit(Event::new(Scope::Server, "master_key.rotated", id));
    transaction.commit().await?;
    Ok(count)
}

/// Moves the keys before the one in use into files of their own.
async fn retire_keys(
    store: &Store,
    old_id: &str,
    path: &Path,
) -> Result<Option<PathBuf>, StartError> {
    let (_transaction, keys, in_use) = lock(store, path).await?;
    let keys = keys.each();
    let (retired, kept) =
        keys.split_at(keys.iter().position(|key| key.id() == in_use).unwrap_or(0));
    let moved = retired
        .iter()
        .try_for_each(|key| {
            write_keys(
                &retired_path(path, &key.id()),
                std::slice::from_ref(key),
                path,
            )
        })
        .and_then(|()| write_keys(path, kept, path));
    Ok(Some(retired_path(path, old_id)).filter(|retired| moved.is_ok() && retired.exists()))
}

fn retired_path(path: &Path, id: &str) -> PathBuf {
    path.with_added_extension(format!("retired-{id}"))
}

/// The file gets the owner and the mode of `like`: root may rotate for a server that is not root.
fn write_keys(path: &Path, keys: &[MasterKey], like: &Path) -> io::Result<()> {
    let text: String = keys
        .iter()
        .map(|key| format!("{}\n", *key.expose()))
        .collect();
    private_file::write_like(path, text.as_bytes(), &like.metadata()?)
}
