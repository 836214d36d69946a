//! Runs one query text on either engine.
//!
//! Both engines read `$1` parameters and agree on three types: 64-bit integers, text and bytes.
//! Query texts are `'static`, so a value can only ever be a parameter.

use std::pin::Pin;

use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, PgPool, Postgres, Row as _, Sqlite, SqlitePool};

use crate::columns::{Column, Kind, Value};
use crate::connect::Pools;
use crate::store::Context;
use crate::{Error, Reader, Result};

pub(crate) enum Handle {
    SqlitePool(SqlitePool),
    PostgresPool(PgPool),
    SqliteTransaction(sqlx::Transaction<'static, Sqlite>),
    PostgresTransaction(sqlx::Transaction<'static, Postgres>),
}

/// Boxed, or every package above would compile both drivers again, and every future that can reach
/// a query would carry their state.
pub(crate) type Running<'a, T> = Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>;

pub(crate) fn query(sql: &'static str) -> Query {
    Query {
        sql: sql.to_owned(),
        values: Vec::new(),
        locks_rows: false,
    }
}

#[must_use]
pub(crate) struct Query {
    sql: String,
    values: Vec<Value>,
    locks_rows: bool,
}

/// A type that is read from one row.
pub(crate) trait Record: Sized {
    fn read(row: &Row) -> Result<Self>;
}

pub(crate) enum Row {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

/// Binds the values and calls a method of sqlx's query. It is a macro because the four executors
/// share no type that is short to write.
macro_rules! run {
    ($query:ident, $method:ident, $on:ident, $executor:expr) => {{
        let mut bound = sqlx::query(AssertSqlSafe($query.sql));
        for value in $query.values {
            bound = match value {
                Value::Integer(value) => bound.bind(value),
                Value::Text(value) => bound.bind(value),
                Value::Bytes(value) => bound.bind(value),
            };
        }
        $on.1.unless_down(bound.$method($executor)).await?
    }};
}

impl Pools {
    pub(crate) fn begin<'a>(&'a self, context: &'a Context) -> Running<'a, Handle> {
        Box::pin(async move {
            Ok(match self {
                // A deferred transaction would fail, not wait, if it met another process's write.
                Self::Sqlite { writer, .. } => {
                    Handle::SqliteTransaction(writer.begin_with("BEGIN IMMEDIATE").await?)
                }
                Self::Postgres(pool) => {
                    Handle::PostgresTransaction(context.unless_down(pool.begin()).await?)
                }
            })
        })
    }
}

impl Handle {
    pub(crate) fn commit(self, context: &Context) -> Running<'_, ()> {
        Box::pin(async move {
            match self {
                Self::SqliteTransaction(transaction) => Ok(transaction.commit().await?),
                Self::PostgresTransaction(transaction) => {
                    context.unless_down(transaction.commit()).await
                }
                Self::SqlitePool(_) | Self::PostgresPool(_) => Ok(()),
            }
        })
    }
}

impl Query {
    /// A query whose text is put together from the schema's own names.
    pub(crate) fn from_schema(sql: String, values: Vec<Value>) -> Self {
        Self {
            sql,
            values,
            ..query("")
        }
    }

    /// Continues the query's text.
    pub(crate) fn and(mut self, sql: &'static str) -> Self {
        self.sql.push(' ');
        self.sql.push_str(sql);
        self
    }

    /// Sets the next parameter.
    pub(crate) fn bind(mut self, value: &impl Column) -> Self {
        self.values.push(value.to_value());
        self
    }

    /// Continues with a list of further parameters, in parentheses. It must not be empty.
    pub(crate) fn list(mut self, values: &[impl Column]) -> Self {
        let first = self.values.len() + 1;
        let names: Vec<_> = (first..first + values.len())
            .map(|n| format!("${n}"))
            .collect();
        self.sql += &format!(" ({})", names.join(", "));
        self.values.extend(values.iter().map(Column::to_value));
        self
    }

    /// Continues with the next parameter, and sets it.
    pub(crate) fn value_of(mut self, value: &impl Column) -> Self {
        self.sql += &format!(" ${}", self.values.len() + 1);
        self.bind(value)
    }

    /// Continues with `comparison` and the value, if there is one.
    pub(crate) fn only(self, comparison: &'static str, value: &Option<impl Column>) -> Self {
        match value {
            Some(value) => self.and(comparison).value_of(value),
            None => self,
        }
    }

    /// Continues with rows of further parameters, as after `VALUES`. There must be at least one.
    pub(crate) fn tuples(mut self, rows: impl Iterator<Item = Vec<Value>>) -> Self {
        for (index, row) in rows.enumerate() {
            let names: Vec<_> = (1..=row.len())
                .map(|n| format!("${}", self.values.len() + n))
                .collect();
            self.sql += &format!(
                "{} ({})",
                if index == 0 { "" } else { "," },
                names.join(", ")
            );
            self.values.extend(row);
        }
        self
    }

    /// The engine's plan. PostgreSQL also runs the query, and counts the rows of each step.
    #[cfg(feature = "testing")]
    pub(crate) async fn explain(mut self, on: &mut Reader) -> Result<Vec<String>> {
        let (command, column) = match on.0 {
            Handle::SqlitePool(_) | Handle::SqliteTransaction(_) => {
                ("EXPLAIN QUERY PLAN ", "detail")
            }
            _ => ("EXPLAIN (ANALYZE, COSTS OFF, TIMING OFF) ", "QUERY PLAN"),
        };
        self.sql.insert_str(0, command);
        self.rows(on)
            .await?
            .iter()
            .map(|row| row.get(column))
            .collect()
    }

    /// Holds the selected rows until the transaction ends. SQLite's only writer holds them anyway.
    pub(crate) fn locking(mut self) -> Self {
        self.locks_rows = true;
        self
    }

    /// Runs the query and counts the rows that it changed.
    pub(crate) fn execute(self, on: &mut Reader) -> Running<'_, u64> {
        Box::pin(self.count_rows(on))
    }

    pub(crate) fn rows(self, on: &mut Reader) -> Running<'_, Vec<Row>> {
        Box::pin(self.fetch_rows(on))
    }

    async fn count_rows(self, on: &mut Reader) -> Result<u64> {
        Ok(match &mut on.0 {
            Handle::SqlitePool(pool) => run!(self, execute, on, &*pool).rows_affected(),
            Handle::PostgresPool(pool) => run!(self, execute, on, &*pool).rows_affected(),
            Handle::SqliteTransaction(tx) => run!(self, execute, on, &mut **tx).rows_affected(),
            Handle::PostgresTransaction(tx) => run!(self, execute, on, &mut **tx).rows_affected(),
        })
    }

    pub(crate) async fn all<T: Record>(self, on: &mut Reader) -> Result<Vec<T>> {
        self.rows(on).await?.iter().map(T::read).collect()
    }

    pub(crate) async fn optional<T: Record>(self, on: &mut Reader) -> Result<Option<T>> {
        self.rows(on).await?.first().map(T::read).transpose()
    }

    /// One column of the first row, if there is one.
    pub(crate) async fn value<T: Column>(
        self,
        column: &'static str,
        on: &mut Reader,
    ) -> Result<Option<T>> {
        self.rows(on)
            .await?
            .first()
            .map(|row| row.get(column))
            .transpose()
    }

    async fn fetch_rows(mut self, on: &mut Reader) -> Result<Vec<Row>> {
        if self.locks_rows && matches!(on.0, Handle::PostgresTransaction(_)) {
            self = self.and("FOR NO KEY UPDATE");
        }
        let sqlite = |rows: Vec<SqliteRow>| rows.into_iter().map(Row::Sqlite).collect();
        let postgres = |rows: Vec<PgRow>| rows.into_iter().map(Row::Postgres).collect();
        Ok(match &mut on.0 {
            Handle::SqlitePool(pool) => sqlite(run!(self, fetch_all, on, &*pool)),
            Handle::PostgresPool(pool) => postgres(run!(self, fetch_all, on, &*pool)),
            Handle::SqliteTransaction(tx) => sqlite(run!(self, fetch_all, on, &mut **tx)),
            Handle::PostgresTransaction(tx) => postgres(run!(self, fetch_all, on, &mut **tx)),
        })
    }
}

impl Row {
    pub(crate) fn get<T: Column>(&self, column: &'static str) -> Result<T> {
        T::from_value(self.value(column, T::KIND)?).ok_or(Error::Damaged(column))
    }

    pub(crate) fn value(&self, column: &str, kind: Kind) -> Result<Value> {
        Ok(match (self, kind) {
            (Self::Sqlite(row), Kind::Integer) => Value::Integer(row.try_get(column)?),
            (Self::Sqlite(row), Kind::Text) => Value::Text(row.try_get(column)?),
            (Self::Sqlite(row), Kind::Bytes) => Value::Bytes(row.try_get(column)?),
            (Self::Postgres(row), Kind::Integer) => Value::Integer(row.try_get(column)?),
            (Self::Postgres(row), Kind::Text) => Value::Text(row.try_get(column)?),
            (Self::Postgres(row), Kind::Bytes) => Value::Bytes(row.try_get(column)?),
        })
    }
}

impl From<SqliteRow> for Row {
    fn from(row: SqliteRow) -> Self {
        Self::Sqlite(row)
    }
}

impl From<PgRow> for Row {
    fn from(row: PgRow) -> Self {
        Self::Postgres(row)
    }
}
