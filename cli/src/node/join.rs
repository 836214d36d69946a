//! The options with which a command becomes a member of a project.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use strop_node::member::{JoinError, Member, MemberBuilder};
use strop_node::ticket::Ticket;

use super::key::Unlock;
use super::state::{Role, StateFolders};
use crate::output::harmless;

#[derive(clap::Args)]
pub(crate) struct Join {
    /// The ticket, a file that holds it, or - for stdin; not needed once enrolled [also: ENROLLMENT_TICKET]
    #[arg(
        long,
        env = "STROP_TICKET",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    ticket: Option<String>,
    /// Where this node keeps its identity [default: a folder of its own in the platform's data folder]
    #[arg(long, env = "STROP_STATE_DIR", value_name = "DIR")]
    state_dir: Option<PathBuf>,
    #[command(flatten)]
    unlock: Unlock,
}

impl Join {
    /// The ticket of the flag, or else of the configuration, or else of the stock client's variable.
    pub(crate) fn ticket(
        &self,
        configured: Option<&str>,
        base_dir: Option<&Path>,
    ) -> Result<Option<Ticket>> {
        let stock = std::env::var("ENROLLMENT_TICKET").ok();
        let sources = [
            (self.ticket.as_deref(), None),
            (configured, base_dir),
            (stock.as_deref(), None),
        ];
        let mut given = sources.into_iter().filter_map(|(argument, base_dir)| {
            Some((argument.filter(|text| !text.is_empty())?, base_dir))
        });
        given
            .next()
            .map(|(argument, base_dir)| super::ticket::read(argument, base_dir))
            .transpose()
    }

    /// The folder that fits best, whether or not it is in use, and a builder for it.
    pub(super) fn best_folder(
        &self,
        ticket: Option<&Ticket>,
        role: &Role,
    ) -> Result<(MemberBuilder, PathBuf)> {
        let folder = match &self.state_dir {
            Some(folder) => Some(folder.clone()),
            None => StateFolders::find()?
                .candidates(ticket, role)
                .into_iter()
                .next(),
        };
        Ok((
            Member::builder(),
            folder.ok_or_else(|| explain(JoinError::NeedsTicket))?,
        ))
    }

    /// Lets the next run find that folder without the ticket.
    pub(super) fn remember(&self, folder: &Path, role: &Role) -> Result<()> {
        match self.state_dir {
            Some(_) => Ok(()),
            None => role.record_in(folder),
        }
    }

    pub(crate) fn reads_stdin(&self) -> bool {
        self.ticket.as_deref() == Some("-")
    }

    /// Enrolls or restarts, and waits for the server for as long as that takes.
    pub(crate) async fn member(&self, ticket: Option<Ticket>, role: &Role) -> Result<Member> {
        let builder = self.unlock.builder()?;
        if let Some(folder) = &self.state_dir {
            return join_in(&builder, folder, ticket.as_ref())
                .await
                .map_err(explain);
        }
        let folders = StateFolders::find()?;
        let mut outcome = Err(JoinError::NeedsTicket);
        for folder in folders.candidates(ticket.as_ref(), role) {
            outcome = join_in(&builder, &folder, ticket.as_ref()).await;
            match outcome {
                Err(JoinError::StateInUse(_)) => continue,
                Ok(_) => role.record_in(&folder)?,
                Err(_) => {}
            }
            break;
        }
        if let Err(JoinError::StateInUse(folder)) = outcome {
            bail!(
                "this node is running already, from {}; a second one needs a ticket",
                folder.display()
            );
        }
        outcome.map_err(explain)
    }
}

async fn join_in(
    builder: &MemberBuilder,
    folder: &Path,
    ticket: Option<&Ticket>,
) -> Result<Member, JoinError> {
    let builder = builder.clone().state_dir(folder).wait_for_server();
    let member = ticket
        .cloned()
        .into_iter()
        .fold(builder, |builder, ticket| builder.ticket(ticket))
        .join()
        .await?;
    let (project, identifier) = (harmless(&member.project().name), member.identifier());
    let how = match (member.redeemed_ticket(), ticket) {
        (true, _) => "enrolled in",
        (false, Some(_)) => "the ticket was not used: already a member of",
        (false, None) => "a member of",
    };
    tracing::info!(
        "{how} project '{project}' as {identifier}, with its state in {}",
        folder.display()
    );
    Ok(member)
}

pub(super) fn explain(error: JoinError) -> anyhow::Error {
    match error {
        JoinError::NeedsTicket => anyhow::anyhow!(
            "{error}: make one with `strop ticket create`, and give it with --ticket"
        ),
        JoinError::Locked(_) => {
            anyhow::anyhow!("{error}; give it with --passphrase-file or STROP_PASSPHRASE")
        }
        other => anyhow::anyhow!("{other}"),
    }
}
