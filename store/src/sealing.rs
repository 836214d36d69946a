//! Sealing values with the master key that the database uses, and moving them all to another.

use zeroize::Zeroizing;

use crate::columns::{Kind, Value};
use crate::master_key::Envelope;
use crate::schema::{self, Table};
use crate::sql::{Handle, Query, Row, query};
use crate::{Error, MasterKey, Reader, Result, Transaction};

/// The names of the columns that hold sealed values start so. A rotation finds them by it.
pub(crate) const SEALED: &str = "sealed";
const CHECK_CONTEXT: &[u8] = b"master_key_check";
const SELECT_CHECK: &str = "SELECT sealed FROM master_key_check";

impl Row {
    /// Opens what [`Transaction::seal`] made with the same context.
    pub(crate) fn unseal(
        &self,
        column: &'static str,
        master: &MasterKey,
        context: &[u8],
    ) -> Result<Zeroizing<Vec<u8>>> {
        assert!(
            column.starts_with(SEALED),
            "a rotation would miss the column `{column}`: its name must start with `{SEALED}`"
        );
        let sealed: Vec<u8> = self.get(column)?;
        let envelope = Envelope::parse(&sealed).filter(|envelope| envelope.context == context);
        let envelope = envelope.ok_or(Error::Damaged(column))?;
        let key = master.key_of(&envelope).ok_or(Error::WrongMasterKey)?;
        key.open(&envelope).ok_or(Error::Damaged(column))
    }
}

impl Transaction {
    /// The result opens only with the same `context`, so it is useless in another row.
    pub(crate) async fn seal(
        &mut self,
        master: &MasterKey,
        secret: &[u8],
        context: &[u8],
    ) -> Result<Vec<u8>> {
        // A rotation waits for this transaction, or this for it, so no value is left on the old key.
        let check = match (**self).0 {
            Handle::PostgresTransaction(_) => query(SELECT_CHECK).and("FOR SHARE"),
            _ => query(SELECT_CHECK),
        };
        let key = match check.value::<Vec<u8>>("sealed", self).await? {
            Some(check) => Envelope::parse(&check).and_then(|check| master.key_of(&check)),
            None => Some(master.newest()),
        };
        Ok(key.ok_or(Error::WrongMasterKey)?.seal(secret, context))
    }

    /// Checks that `key` is this database's master key. A database that has none adopts it.
    pub async fn claim_master_key(&mut self, key: &MasterKey) -> Result<()> {
        query("INSERT INTO master_key_check (id, sealed) VALUES (1, $1) ON CONFLICT DO NOTHING")
            .bind(&key.newest().seal(b"strop", CHECK_CONTEXT))
            .execute(self)
            .await?;
        for check in query(SELECT_CHECK).rows(self).await? {
            check.unseal("sealed", key, CHECK_CONTEXT)?;
        }
        Ok(())
    }

    /// Seals every secret anew with the newest key of `master`, and counts them.
    pub async fn reseal(&mut self, master: &MasterKey) -> Result<u64> {
        query(SELECT_CHECK).locking().rows(self).await?;
        let mut count = 0;
        for table in schema::tables(schema::LATEST).await? {
            for (column, _) in table
                .columns
                .iter()
                .filter(|(name, _)| name.starts_with(SEALED))
            {
                count += self.reseal_column(master, &table, column).await?;
            }
        }
        Ok(count)
    }

    async fn reseal_column(
        &mut self,
        master: &MasterKey,
        table: &Table,
        column: &str,
    ) -> Result<u64> {
        let (name, newest) = (&table.name, master.newest());
        let conditions = (2..)
            .zip(&table.key)
            .map(|(n, (key, _))| format!("\"{key}\" = ${n}"));
        let conditions = conditions.collect::<Vec<_>>().join(" AND ");
        let update = format!("UPDATE \"{name}\" SET \"{column}\" = $1 WHERE {conditions}");
        let select = format!("SELECT * FROM \"{name}\" WHERE \"{column}\" IS NOT NULL");

        let mut count = 0;
        for row in Query::from_schema(select, Vec::new())
            .locking()
            .rows(self)
            .await?
        {
            let Value::Bytes(Some(sealed)) = row.value(column, Kind::Bytes)? else {
                continue;
            };
            let envelope = Envelope::parse(&sealed).ok_or(Error::Damaged(SEALED))?;
            let key = master.key_of(&envelope).ok_or(Error::WrongMasterKey)?;
            let secret = key.open(&envelope).ok_or(Error::Damaged(SEALED))?;
            let mut values = vec![Value::Bytes(Some(newest.seal(&secret, envelope.context)))];
            for (key, kind) in &table.key {
                values.push(row.value(key, *kind)?);
            }
            count += Query::from_schema(update.clone(), values)
                .execute(self)
                .await?;
        }
        Ok(count)
    }

    /// Keeps a secret of the server's own under a name, in place of any earlier one.
    pub async fn put_secret(
        &mut self,
        name: &str,
        secret: &[u8],
        master: &MasterKey,
    ) -> Result<()> {
        let sealed = self.seal(master, secret, &secret_context(name)).await?;
        query("INSERT INTO sealed_secrets (name, sealed) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET sealed = $2")
            .bind(&name.to_owned())
            .bind(&sealed)
            .execute(self)
            .await
            .map(drop)
    }

    /// Forgets a secret of the server's own.
    pub async fn delete_secret(&mut self, name: &str) -> Result<()> {
        query("DELETE FROM sealed_secrets WHERE name = $1")
            .bind(&name.to_owned())
            .execute(self)
            .await
            .map(drop)
    }
}

impl Reader {
    /// Whether the database has adopted a master key.
    pub async fn has_master_key(&mut self) -> Result<bool> {
        Ok(self.master_key_id().await?.is_some())
    }

    /// The [id](MasterKey::id) of the key that the database uses.
    pub async fn master_key_id(&mut self) -> Result<Option<String>> {
        let check: Option<Vec<u8>> = query(SELECT_CHECK).value("sealed", self).await?;
        let id = |check: Vec<u8>| Envelope::parse(&check).map(|check| check.key_id());
        check
            .map(|check| id(check).ok_or(Error::Damaged(SEALED)))
            .transpose()
    }

    /// What [`put_secret`](Transaction::put_secret) kept.
    pub async fn secret(
        &mut self,
        name: &str,
        master: &MasterKey,
    ) -> Result<Option<Zeroizing<Vec<u8>>>> {
        let rows = query("SELECT sealed FROM sealed_secrets WHERE name = $1")
            .bind(&name.to_owned())
            .rows(self)
            .await?;
        let open = |row: &Row| row.unseal("sealed", master, &secret_context(name));
        rows.first().map(open).transpose()
    }
}

fn secret_context(name: &str) -> Vec<u8> {
    format!("sealed_secrets/{name}").into_bytes()
}
