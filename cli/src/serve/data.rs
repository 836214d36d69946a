//! The commands that work on the server's database itself: `backup`, `restore` and `master-key`.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::builder::BoolishValueParser;
use serde_json::{Value, json};
use strop_node::private_file::Draft;
use strop_server::{BackupSummary, Config};

use crate::output::{Format, say};

/// The options of `strop serve` that say where its data is.
#[derive(clap::Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct Place {
    /// The server's data folder [default: as for `strop serve`]
    #[arg(long, env = "STROP_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The server's database [default: SQLite in the data folder]
    #[arg(
        long,
        env = "STROP_DATABASE_URL",
        value_name = "URL",
        hide_env_values = true
    )]
    database_url: Option<String>,
    /// The server's master key [default: master.key in the data folder]
    #[arg(long, env = "STROP_MASTER_KEY_FILE", value_name = "FILE")]
    master_key_file: Option<PathBuf>,
    /// The server's file of options
    #[arg(long, env = "STROP_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The file to write, or - for stdout
    file: PathBuf,
    /// Replace the file if it exists, once the new backup is whole
    #[arg(long, env = "STROP_OVERWRITE", value_parser = BoolishValueParser::new())]
    overwrite: bool,
    #[command(flatten)]
    place: Place,
}

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// The backup, or - for stdin
    file: PathBuf,
    #[command(flatten)]
    place: Place,
}

#[derive(clap::Subcommand)]
pub(crate) enum MasterKey {
    /// Seal every secret in the database with a new master key; servers keep running
    Rotate(Place),
}

impl Place {
    pub(super) fn into_options(self) -> super::Options {
        super::Options {
            data_dir: self.data_dir,
            database_url: self.database_url,
            master_key_file: self.master_key_file,
            config: self.config,
            ..Default::default()
        }
    }

    fn into_config(self) -> Result<Config> {
        self.into_options().into_config()
    }
}

impl Backup {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let (config, path) = (self.place.into_config()?, self.file.display());
        if self.file == Path::new("-") {
            let summary = strop_server::back_up(&config, io::stdout().lock()).await?;
            say(backed_up(&summary));
            return Ok(());
        }
        ensure!(
            self.overwrite || !self.file.exists(),
            "{path} exists; choose another name, or add --overwrite"
        );
        ensure!(
            self.file.is_file() || !self.file.exists(),
            "{path} is not a plain file; use - to write to stdout"
        );
        let failed = || format!("cannot write {path}");
        let mut draft = Draft::of(&self.file).with_context(failed)?;
        let summary = strop_server::back_up(&config, &mut draft)
            .await
            .with_context(|| format!("cannot back up to {path}"))?;
        draft.finish().with_context(failed)?;
        format.done(backed_up(&summary), &record(&summary))
    }
}

impl Restore {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let config = self.place.into_config()?;
        let summary = if self.file == Path::new("-") {
            strop_server::restore(&config, io::stdin().lock()).await?
        } else {
            let failed = || format!("cannot restore {}", self.file.display());
            let file = File::open(&self.file).with_context(failed)?;
            strop_server::restore(&config, file)
                .await
                .with_context(failed)?
        };
        let token = if config.data_dir.admin_token().exists() {
            ""
        } else {
            ", and once with --reset-admin-token, since its folder has no admin.token"
        };
        let rows = summary.rows;
        format.done(
            format_args!(
                "Restored {rows} rows. Start the server with the public address that it had{token}."
            ),
            &record(&summary),
        )
    }
}

impl MasterKey {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let Self::Rotate(place) = self;
        let done = strop_server::rotate_master_key(&place.into_config()?).await?;
        let (secrets, id, old_id, file) =
            (done.secrets, &done.id, &done.old_id, done.file.display());
        let old_key = match &done.old_key_file {
            Some(retired) => format!("is now in {}", retired.display()),
            None => "is still in that file, which cannot be written: move it out".into(),
        };
        format.done(
            format_args!(
                "Sealed {secrets} secrets with the new master key {id}. Back up {file}. \
                 Earlier backups need the key {old_id}, which {old_key}."
            ),
            &json!({
                "id": id,
                "old_id": old_id,
                "old_key_file": done.old_key_file.as_ref().map(|path| path.to_string_lossy()),
                "secrets": secrets,
            }),
        )
    }
}

fn backed_up(summary: &BackupSummary) -> String {
    let (rows, key) = (summary.rows, &summary.master_key_id);
    format!(
        "Backed up {rows} rows. To restore them takes the master key {key}, which is not in the backup."
    )
}

fn record(summary: &BackupSummary) -> Value {
    json!({"rows": summary.rows, "schema": summary.schema, "master_key_id": summary.master_key_id})
}
