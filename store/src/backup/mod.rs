//! A copy of all the data as lines of JSON, which either engine can take up.
//!
//! | Line | Form |
//! |---|---|
//! | first | `{"strop_backup": 1, "schema": N, "version": "…"}` |
//! | before each table's rows | `{"table": "…", "columns": […]}` |
//! | a row | an array, with bytes in hex |
//! | last | `{"sha256": "…"}`, over all lines before it, each ended by `\n` |

pub(crate) mod connection;
mod lines;
mod restore;

use std::io::{self, Write};

use serde_json::{Value as Json, json};

use self::connection::Lone;
use self::lines::Writer;
use crate::columns::{Kind, Value};
use crate::master_key::Envelope;
use crate::schema::{self, Table};
use crate::{Database, Error};

const FORMAT: u64 = 1;

/// What a backup holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupSummary {
    /// The number of the last migration that its database had.
    pub schema: i64,
    /// The rows of all tables.
    pub rows: u64,
    /// The [id](crate::MasterKey::id) of the key that its secrets are sealed with.
    pub master_key_id: String,
}

/// Why a backup could not be made or restored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BackupError {
    /// The database failed.
    #[error(transparent)]
    Store(#[from] Error),
    /// The backup could not be written or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// No server has set the database up.
    #[error("the database has no data of Strop's; check --data-dir and --database-url")]
    NotSetUp,
    /// The database to restore into is in use.
    #[error("the database is not empty; restore into a new one")]
    NotEmpty,
    /// The input does not start as a backup does.
    #[error("this is not a backup that `strop backup` made; if it is compressed, unpack it first")]
    NotABackup,
    /// The backup has a format or a schema that this version does not know.
    #[error("the backup was made by a newer Strop; restore it with that version or a later one")]
    Newer,
    /// The input ends before its last line.
    #[error("the backup is cut off; copy it again, or use another")]
    CutOff,
    /// The backup was changed after it was made.
    #[error("the backup is damaged: at line {0}, {1}")]
    Damaged(u64, String),
    /// The master key at hand did not seal the backup's secrets.
    #[error(
        "the backup's secrets are sealed with the master key {0}; name that key's file with --master-key-file"
    )]
    NeedsMasterKey(String),
}

impl Database {
    /// Writes all the data as it is at one moment. Servers may keep running, and the database is
    /// not changed, nor migrated.
    pub async fn back_up(&self, to: impl Write) -> Result<BackupSummary, BackupError> {
        if self.file().is_some_and(|file| !file.exists()) {
            return Err(BackupError::NotSetUp);
        }
        let mut source = Lone::open(self).await?;
        let outcome = write_snapshot(&mut source, to).await;
        source.close().await;
        outcome
    }
}

async fn write_snapshot(source: &mut Lone, to: impl Write) -> Result<BackupSummary, BackupError> {
    source.begin_snapshot().await?;
    let version = source.schema_version().await?;
    if version > schema::LATEST {
        return Err(Error::NewerSchema(version).into());
    }
    let master_key_id = master_key_id(source, version).await?;
    let mut summary = BackupSummary {
        schema: version,
        rows: 0,
        master_key_id: master_key_id.ok_or(BackupError::NotSetUp)?,
    };
    let mut writer = Writer::new(to);
    writer.line(
        &json!({"strop_backup": FORMAT, "schema": version, "version": env!("CARGO_PKG_VERSION")}),
    )?;
    for table in lasting_tables(version).await? {
        writer.line(&heading(&table))?;
        let select = format!("SELECT * FROM \"{}\"", table.name);
        source
            .each_row(select, |row| {
                let values = table
                    .columns
                    .iter()
                    .map(|(name, kind)| row.value(name, *kind).map(encode));
                summary.rows += 1;
                Ok(writer.line(&values.collect::<Result<Json, Error>>()?)?)
            })
            .await?;
    }
    writer.finish()?;
    Ok(summary)
}

/// `None` until a server has set the database up.
async fn master_key_id(database: &mut Lone, version: i64) -> Result<Option<String>, BackupError> {
    let mut id = None;
    if version > 0 {
        database
            .each_row("SELECT sealed FROM master_key_check".into(), |row| {
                let check: Vec<u8> = row.get("sealed")?;
                id = Some(
                    Envelope::parse(&check)
                        .ok_or(Error::Damaged("sealed"))?
                        .key_id(),
                );
                Ok(())
            })
            .await?;
    }
    Ok(id)
}

async fn lasting_tables(version: i64) -> Result<Vec<Table>, Error> {
    let mut tables = schema::tables(version).await?;
    tables.retain(|table| !table.is_live);
    Ok(tables)
}

fn heading(table: &Table) -> Json {
    let columns: Vec<_> = table.columns.iter().map(|(name, _)| name).collect();
    json!({"table": table.name, "columns": columns})
}

fn encode(value: Value) -> Json {
    match value {
        Value::Integer(number) => number.into(),
        Value::Text(text) => text.into(),
        Value::Bytes(bytes) => bytes.map(hex::encode).into(),
    }
}

fn decode(json: Json, kind: Kind) -> Option<Value> {
    Some(match (kind, json) {
        (Kind::Integer, Json::Null) => Value::Integer(None),
        (Kind::Text, Json::Null) => Value::Text(None),
        (Kind::Bytes, Json::Null) => Value::Bytes(None),
        (Kind::Integer, Json::Number(number)) => Value::Integer(Some(number.as_i64()?)),
        (Kind::Text, Json::String(text)) => Value::Text(Some(text)),
        (Kind::Bytes, Json::String(text)) => Value::Bytes(Some(hex::decode(text).ok()?)),
        _ => return None,
    })
}
