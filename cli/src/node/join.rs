//! The options with which a command becomes a member of a project.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use strop_node::member::{JoinError, Member, MemberBuilder};
use strop_node::streams::StreamSettings;
use strop_node::ticket::Ticket;

use super::key::Unlock;
use super::reach::Reach;
use super::state::{Role, StateFolders};
use crate::output::harmless;

#[derive(clap::Args)]
pub(crate) struct Join {
    /// A ticket from `strop ticket create`, a file that holds it, or - for stdin; not needed once enrolled [also: ENROLLMENT_TICKET]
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
    #[command(flatten)]
    reach: Reach,
}

impl Join {
    pub(crate) fn ticket(
        &self,
        configured: Option<&str>,
        base_dir: Option<&Path>,
    ) -> Result<Option<Ticket>> {
        find_ticket(self.ticket.as_deref(), configured, base_dir)
    }

    fn builder(&self) -> Result<MemberBuilder> {
        self.reach.apply(self.unlock.builder()?)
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
            self.builder()?,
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
        self.member_with(StreamSettings::default(), ticket, role)
            .await
    }

    /// The same, for a member that carries portals.
    pub(super) async fn member_with(
        &self,
        streams: StreamSettings,
        ticket: Option<Ticket>,
        role: &Role,
    ) -> Result<Member> {
        let builder = self.builder()?.streams(streams).wait_for_server();
        if self.reach.is_workload() && self.state_dir.is_none() {
            return join_in_memory(builder, ticket).await;
        }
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
        if matches!(outcome, Err(JoinError::NeedsTicket)) && folders.hold_any() {
            bail!(
                "no node has run here with these options, so this one needs a ticket, or --state-dir with a folder in {}",
                folders.path().display()
            );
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

/// The ticket of the flag, or else of the configuration, or else of the stock client's variable.
pub(crate) fn find_ticket(
    flag: Option<&str>,
    configured: Option<&str>,
    base_dir: Option<&Path>,
) -> Result<Option<Ticket>> {
    let stock = std::env::var("ENROLLMENT_TICKET").ok();
    let sources = [
        (flag, None),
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

/// A workload can enroll again at any time, so it leaves no key on disk.
async fn join_in_memory(builder: MemberBuilder, ticket: Option<Ticket>) -> Result<Member> {
    let Some(ticket) = ticket else {
        bail!("--workload-token needs --ticket, with what `strop issuer ticket` prints");
    };
    let member = builder.ticket(ticket).join().await.map_err(explain)?;
    let (project, identifier) = (harmless(&member.project().name), member.identifier());
    tracing::info!("enrolled in project '{project}' as {identifier}, by the workload's token");
    Ok(member)
}

async fn join_in(
    builder: &MemberBuilder,
    folder: &Path,
    ticket: Option<&Ticket>,
) -> Result<Member, JoinError> {
    let builder = builder.clone().state_dir(folder);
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

pub(crate) fn explain(error: JoinError) -> anyhow::Error {
    match error {
        JoinError::NeedsTicket => anyhow::anyhow!(
            "{error}: make one with `strop ticket create`, and give it with --ticket"
        ),
        JoinError::Locked(_) => {
            anyhow::anyhow!("{error}; give it with --passphrase-file or STROP_PASSPHRASE")
        }
        JoinError::NeedsToken => anyhow::anyhow!("{error}: give one with --workload-token"),
        JoinError::NeedsUrl => anyhow::anyhow!("{error}, with --server-url"),
        other => anyhow::anyhow!("{other}"),
    }
}
