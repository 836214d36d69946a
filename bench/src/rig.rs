//! The programs and the database that a run has at its disposal.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use tokio::process::Command;

use crate::process::output;

#[derive(Args)]
pub(crate) struct Rig {
    /// The strop program
    #[arg(long)]
    pub(crate) strop: PathBuf,
    /// The stock ockam program
    #[arg(long)]
    pub(crate) ockam: PathBuf,
    /// PostgreSQL's client program
    #[arg(long, default_value = "psql")]
    psql: PathBuf,
    /// A throwaway PostgreSQL, in which databases may be created
    #[arg(long, env = "POSTGRES_URL", hide_env_values = true)]
    postgres_url: String,
    /// One short round with a tenth of the load, to see that everything runs
    #[arg(long)]
    quick: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Engine {
    Sqlite,
    Postgres,
}

impl Rig {
    /// How often each figure is measured. The median is shown.
    pub(crate) fn rounds(&self) -> usize {
        if self.quick { 1 } else { 3 }
    }

    /// How long one measurement lasts.
    pub(crate) fn span(&self) -> Duration {
        Duration::from_secs(if self.quick { 1 } else { 2 })
    }

    pub(crate) fn scaled(&self, count: usize) -> usize {
        if self.quick { count / 10 } else { count }
    }

    /// The URL of a new, empty database.
    pub(crate) async fn new_postgres(&self) -> Result<String> {
        let name = format!("bench_{}", rand::random::<u32>());
        let create = format!("CREATE DATABASE {name}");
        output(Command::new(&self.psql).args([&self.postgres_url, "-Xqc", &create])).await?;
        let server = self.postgres_url.trim_end_matches(|c| c != '/');
        Ok(format!("{server}{name}"))
    }
}

impl Engine {
    pub(crate) const BOTH: [Self; 2] = [Self::Sqlite, Self::Postgres];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Sqlite => "SQLite",
            Self::Postgres => "PostgreSQL",
        }
    }
}
