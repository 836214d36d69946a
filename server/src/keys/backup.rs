//! Backups of the database that a configuration names.

use std::io::{Read, Write};

use strop_node::private_file;
use strop_store::BackupSummary;

use super::read_master_key;
use crate::{Config, StartError};

/// Writes all of the database as it is at one moment, whether or not servers run on it. The master
/// key is not part of it.
pub async fn back_up(config: &Config, to: impl Write) -> Result<BackupSummary, StartError> {
    config
        .database()
        .back_up(to)
        .await
        .map_err(StartError::Backup)
}

/// Takes a backup into an empty database of either engine. It takes the backup's master key.
pub async fn restore(config: &Config, from: impl Read) -> Result<BackupSummary, StartError> {
    let master_key = read_master_key(&config.master_key_path())?;
    let folder = config.data_dir.path();
    private_file::create_folder(folder).map_err(|error| StartError::file(folder, error))?;
    let restored = config.database().restore(from, master_key.as_ref()).await;
    restored.map_err(StartError::Backup)
}
