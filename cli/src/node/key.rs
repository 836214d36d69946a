//! A node's private key: its passphrase, and its replacement.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::builder::BoolishValueParser;
use serde_json::json;
use strop_node::member::{JoinError, Member, MemberBuilder};
use strop_node::vault::Passphrase;

use super::join::explain;
use crate::output::Format;
use crate::secret_file;

#[derive(clap::Args)]
pub(crate) struct Unlock {
    /// A file with the passphrase of this node's key; a node that starts locks its key with it [also: STROP_PASSPHRASE]
    #[arg(long, env = "STROP_PASSPHRASE_FILE", value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(crate) struct Folder {
    /// The node's state folder, which it names in its log when it starts
    #[arg(long, env = "STROP_STATE_DIR", value_name = "DIR")]
    state_dir: PathBuf,
    #[command(flatten)]
    unlock: Unlock,
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("change").required(true)))]
pub(crate) struct ChangePassphrase {
    /// A file with the passphrase that the key is to have
    #[arg(
        long,
        env = "STROP_NEW_PASSPHRASE_FILE",
        value_name = "FILE",
        group = "change"
    )]
    new_passphrase_file: Option<PathBuf>,
    /// Leave the key without a passphrase
    #[arg(long, env = "STROP_REMOVE", value_parser = BoolishValueParser::new(), group = "change")]
    remove: bool,
    #[command(flatten)]
    folder: Folder,
}

impl Unlock {
    /// A builder that has the passphrase, if one was given. A pipe can be read only once.
    pub(crate) fn builder(&self) -> Result<MemberBuilder> {
        let passphrase = match (&self.passphrase_file, std::env::var_os("STROP_PASSPHRASE")) {
            (Some(file), _) => Some(read(file)?),
            // An empty one must not leave a new key unlocked in silence.
            (None, Some(text)) => {
                let passphrase = text.into_string().ok().and_then(Passphrase::new);
                Some(passphrase.context("STROP_PASSPHRASE is empty, or is not UTF-8")?)
            }
            (None, None) => None,
        };
        Ok(passphrase
            .into_iter()
            .fold(Member::builder(), MemberBuilder::passphrase))
    }
}

impl Folder {
    pub(super) async fn rotate_key(self, format: Format) -> Result<()> {
        let history = self.builder()?.rotate_key().await.map_err(explain)?;
        let (identifier, number) = (history.identifier().to_string(), history.changes().len());
        format.done(
            format_args!("{identifier} has a new key, its number {number}. Earlier copies of its state folder no longer work."),
            &json!({"identifier": identifier, "key_number": number}),
        )
    }

    fn builder(&self) -> Result<MemberBuilder> {
        Ok(self.unlock.builder()?.state_dir(&self.state_dir))
    }
}

impl ChangePassphrase {
    pub(super) fn run(self, format: Format) -> Result<()> {
        let new = self.new_passphrase_file.as_deref().map(read).transpose()?;
        if new.is_none() && !self.remove {
            bail!("give --new-passphrase-file or --remove");
        }
        match self.folder.builder()?.change_passphrase(new.as_ref()) {
            Err(JoinError::StateInUse(_)) => bail!("the node is running; stop it first"),
            outcome => outcome.map_err(explain)?,
        }
        let words = match new {
            Some(_) => "The key is locked with the new passphrase.",
            None => "The key has no passphrase now.",
        };
        format.done(words, &json!({"locked": new.is_some()}))
    }
}

fn read(file: &Path) -> Result<Passphrase> {
    Passphrase::new(secret_file::read(file, "passphrase")?).context("the passphrase is empty")
}
