//! The tables that the migrations make. Backups and key rotation work from this, so they cover a
//! new table without being told of it.

use sqlx::{Connection, SqliteConnection};

use crate::columns::Kind;
use crate::connect::{MIGRATIONS, migrator};
use crate::{Error, Result};

/// The number of the last migration.
pub(crate) const LATEST: i64 = MIGRATIONS.len() as i64;

pub(crate) struct Table {
    pub(crate) name: String,
    pub(crate) columns: Vec<(String, Kind)>,
    /// The columns of its primary key.
    pub(crate) key: Vec<(String, Kind)>,
    /// Whether it describes running servers, and so means nothing in another database.
    pub(crate) is_live: bool,
    parents: Vec<String>,
}

/// The tables after the migration `version`, each after those that it refers to.
///
/// Both engines have one schema, so a scratch SQLite in memory can tell it.
pub(crate) async fn tables(version: i64) -> Result<Vec<Table>> {
    let mut scratch = SqliteConnection::connect("sqlite::memory:").await?;
    migrator()
        .run_direct(Some(version), &mut scratch, false)
        .await?;
    let names: Vec<String> = sqlx::query_scalar(
        "SELECT name FROM sqlite_schema WHERE type = 'table' AND name <> '_sqlx_migrations' ORDER BY name",
    )
    .fetch_all(&mut scratch)
    .await?;
    let mut unordered = Vec::new();
    for name in names {
        unordered.push(describe(&mut scratch, name).await?);
    }
    scratch.close().await?;

    let mut ordered: Vec<Table> = Vec::new();
    while !unordered.is_empty() {
        let placed = |name: &String| ordered.iter().find(|table| table.name == *name);
        let next = unordered
            .iter()
            .position(|table| table.parents.iter().all(|parent| placed(parent).is_some()));
        let mut table = unordered.remove(next.ok_or_else(|| unfit("foreign keys form a cycle"))?);
        table.is_live |= table
            .parents
            .iter()
            .filter_map(placed)
            .any(|parent| parent.is_live);
        ordered.push(table);
    }
    Ok(ordered)
}

async fn describe(scratch: &mut SqliteConnection, name: String) -> Result<Table> {
    let found: Vec<(String, String, i64)> =
        sqlx::query_as("SELECT name, type, pk FROM pragma_table_info($1) ORDER BY cid")
            .bind(&name)
            .fetch_all(&mut *scratch)
            .await?;
    let parents = sqlx::query_scalar("SELECT \"table\" FROM pragma_foreign_key_list($1)")
        .bind(&name)
        .fetch_all(scratch)
        .await?;
    let (mut columns, mut key) = (Vec::new(), Vec::new());
    for (column, declared, place_in_key) in found {
        let kind = match declared.as_str() {
            "BIGINT" => Kind::Integer,
            "TEXT" => Kind::Text,
            "BYTEA" => Kind::Bytes,
            _ => {
                return Err(unfit(&format!(
                    "{name}.{column} is not BIGINT, TEXT or BYTEA"
                )));
            }
        };
        if place_in_key > 0 {
            key.push((column.clone(), kind));
        }
        columns.push((column, kind));
    }
    Ok(Table {
        is_live: name == "servers",
        name,
        columns,
        key,
        parents,
    })
}

fn unfit(why: &str) -> Error {
    Error::Database(sqlx::Error::Protocol(format!("in the schema, {why}")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sealing::SEALED;

    #[tokio::test]
    async fn every_table_can_be_backed_up_and_every_sealed_column_rotated() {
        let mut sealed = Vec::new();
        for table in tables(LATEST).await.unwrap() {
            for (column, kind) in &table.columns {
                let name = format!("{}.{column}", table.name);
                if column.contains(SEALED) {
                    assert!(
                        column.starts_with(SEALED),
                        "{name} must start with `{SEALED}`"
                    );
                    assert!(matches!(kind, Kind::Bytes), "{name} must be BYTEA");
                    assert!(!table.key.is_empty(), "{name} needs a primary key");
                    sealed.push(name);
                }
            }
        }
        assert!(
            sealed.contains(&"server_keys.sealed_key".into()),
            "{sealed:?}"
        );
    }
}
