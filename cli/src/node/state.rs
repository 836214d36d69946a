//! Choosing a state folder when none is named.
//!
//! A folder is named after the ticket that it enrolled with, so a new ticket never inherits another's
//! identity. Its file `roles` says what it has run as, so that a restart finds it without the ticket.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use strop_node::private_file;
use strop_node::ticket::Ticket;

use crate::output::harmless;
use crate::paths;

const ROLES: &str = "roles";
const MAX_ROLES: usize = 16;
/// How many nodes may run at once from one ticket, on one machine.
const MAX_COPIES: usize = 1000;

/// What a node is started to do.
pub(crate) struct Role {
    /// Such as `inlet postgres`.
    job: String,
    /// What tells two nodes with one job apart, such as the port.
    detail: String,
}

impl Role {
    pub(crate) fn new(job: String, detail: String) -> Self {
        Self {
            job: harmless(&job),
            detail: harmless(&detail),
        }
    }

    pub(super) fn record_in(&self, folder: &Path) -> Result<()> {
        let line = format!("{}\t{}\n", self.job, self.detail);
        let earlier = roles(folder);
        let others = earlier
            .split_inclusive('\n')
            .filter(|other| *other != line)
            .take(MAX_ROLES);
        let text: String = std::iter::once(line.as_str()).chain(others).collect();
        let path = folder.join(ROLES);
        private_file::write(&path, text.as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))
    }

    fn fit(&self, folder: &Path) -> Fit {
        let fit = |line: &str| match line.split_once('\t') {
            Some((job, detail)) if job == self.job && detail == self.detail => Fit::Exact,
            Some((job, _)) if job == self.job => Fit::SameJob,
            _ => Fit::Enrolled,
        };
        roles(folder).lines().map(fit).min().unwrap_or(Fit::Unused)
    }
}

/// Best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Exact,
    SameJob,
    Enrolled,
    Unused,
}

pub(crate) struct StateFolders(PathBuf);

impl StateFolders {
    pub(crate) fn find() -> Result<Self> {
        Ok(Self(paths::default_data_dir()?.join("nodes")))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    /// Whether any node has enrolled here.
    pub(super) fn hold_any(&self) -> bool {
        let mut entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        entries.any(|entry| entry.path().join(ROLES).exists())
    }

    /// The folders to try, until one is not in use.
    pub(crate) fn candidates(&self, ticket: Option<&Ticket>, role: &Role) -> Vec<PathBuf> {
        match ticket {
            Some(ticket) => self.of_ticket(ticket, role),
            None => self.of_role(role),
        }
    }

    fn of_ticket(&self, ticket: &Ticket, role: &Role) -> Vec<PathBuf> {
        let fingerprint = ticket.fingerprint();
        let mut folders: Vec<_> = (1..=MAX_COPIES)
            .map(|copy| self.0.join(format!("{fingerprint}-{copy}")))
            .collect();
        folders.sort_by_cached_key(|folder| role.fit(folder));
        folders
    }

    fn of_role(&self, role: &Role) -> Vec<PathBuf> {
        let all: Vec<_> = fs::read_dir(&self.0)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .collect();
        let with = |fit| {
            all.iter()
                .filter(|folder| role.fit(folder) == fit)
                .cloned()
                .collect::<Vec<_>>()
        };
        let mut exact = with(Fit::Exact);
        if exact.is_empty() {
            // With several to choose from, a guess could give this node another's rights.
            return Some(with(Fit::SameJob))
                .filter(|same_job| same_job.len() == 1)
                .unwrap_or_default();
        }
        exact.sort_by_cached_key(|folder| {
            Reverse(
                fs::metadata(folder.join(ROLES))
                    .and_then(|file| file.modified())
                    .ok(),
            )
        });
        // The newest enrollment replaced the others, unless they are copies from the same ticket.
        let ticket_of =
            |folder: &Path| Some(folder.file_name()?.to_str()?.split_once('-')?.0.to_owned());
        let newest = ticket_of(&exact[0]);
        exact.retain(|folder| ticket_of(folder) == newest);
        exact
    }
}

fn roles(folder: &Path) -> String {
    fs::read_to_string(folder.join(ROLES)).unwrap_or_default()
}
