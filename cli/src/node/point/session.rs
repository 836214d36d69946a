//! One run of `strop point`: a state folder, its local store, and the server if it can be reached.
//!
//! Several may run from one folder at once, and beside the node that owns it.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use strop_ledger::{Entry, Error, Feed, Hash, Ledger, LocalStore, Point, Query};
use strop_node::identity::Identity;
use strop_node::member::{JoinError, Member, MemberBuilder};
use strop_node::ticket::Ticket;
use tokio::time::{Instant, sleep};

use super::show;
use crate::node::join::{Join, explain};
use crate::node::state::Role;
use crate::output::say;

/// How long another command may take to enroll in the same folder.
const ENROLLING: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Session {
    pub(super) store: LocalStore,
    pub(super) identity: Identity,
    entrance: Entrance,
    member: Option<Member>,
}

struct Entrance {
    builder: MemberBuilder,
    folder: PathBuf,
    ticket: Option<Ticket>,
}

impl Session {
    /// Enrolls if the folder has not yet. Otherwise it does not need the server.
    pub(super) async fn open(join: Join) -> Result<Self> {
        let (ticket, role) = (
            join.ticket(None, None)?,
            Role::new("point".into(), String::new()),
        );
        let (builder, folder) = join.best_folder(ticket.as_ref(), &role)?;
        let entrance = Entrance {
            builder,
            folder,
            ticket,
        };
        let (identity, member) = match entrance.shared().enrolled_identity().map_err(explain)? {
            Some(identity) => (identity, None),
            None => {
                let member = entrance.join(false).await.map_err(explain)?;
                (member.node().identity(), Some(member))
            }
        };
        if entrance.ticket.is_some() {
            join.remember(&entrance.folder, &role)?;
        }
        let store = LocalStore::open(entrance.folder.join("points"))?;
        Ok(Self {
            store,
            identity,
            entrance,
            member,
        })
    }

    /// The inner error says why the server cannot be reached just now.
    pub(super) async fn ledger(&mut self) -> Result<Result<Ledger>> {
        match self.connect(false).await {
            Err(error) if error.is_transient() => Ok(Err(anyhow!("{error}"))),
            outcome => outcome.map(Ok).map_err(explain),
        }
    }

    pub(super) async fn wait_for_ledger(&mut self) -> Result<Ledger> {
        self.connect(true).await.map_err(explain)
    }

    /// Saves to the local store, and sends up all that waits there. Tells whether the project has `points` now.
    pub(super) async fn save(&mut self, points: &[Point]) -> Result<bool> {
        if points.iter().all(|point| point.group().is_local()) {
            self.store.save(points)?;
            return Ok(false);
        }
        let ledger = self.ledger().await?;
        self.store.save(points)?;
        let pushed = match ledger {
            Ok(ledger) => ledger.push(&self.store).await.map_err(anyhow::Error::from),
            Err(offline) => Err(offline),
        };
        const LATER: &str =
            "it waits in the local store, and goes up with the next `put` or `pull`";
        let mut refused = match pushed {
            Ok(pushed) => pushed.refused,
            Err(error) if matches!(error.downcast_ref(), None | Some(Error::Offline(_))) => {
                say(format_args!("warning: {error}; {LATER}"));
                return Ok(false);
            }
            Err(error) => bail!("{error}; {LATER}"),
        };
        let is_given = |hash: &Hash| points.iter().any(|point| point.hash() == *hash);
        let own = refused
            .iter()
            .rposition(|(hash, _)| is_given(hash))
            .map(|index| refused.remove(index));
        show::refusals(&refused);
        match own {
            Some((hash, error)) => bail!("the project refused the point {hash}: {error}"),
            None => Ok(true),
        }
    }

    pub(super) async fn scan(&mut self, query: Query, is_local: bool) -> Result<Feed> {
        Ok(match self.source(is_local).await? {
            Some(ledger) => ledger.scan(query),
            None => self.store.scan(query),
        })
    }

    pub(super) async fn get(&mut self, hash: Hash, is_local: bool) -> Result<Option<Entry>> {
        let own = self.store.get(hash)?;
        let is_local = is_local
            || own
                .as_ref()
                .is_some_and(|entry| entry.point.group().is_local());
        Ok(match self.source(is_local).await? {
            Some(ledger) => ledger.get(hash).await?,
            None => own,
        })
    }

    /// The ledger to read, with this node's own points in it, or `None` for the local store.
    async fn source(&mut self, is_local: bool) -> Result<Option<Ledger>> {
        if is_local {
            return Ok(None);
        }
        let ledger = self.ledger().await?.inspect_err(|offline| {
            say(format_args!(
                "warning: {offline}; reading the local store alone"
            ))
        });
        if let Ok(ledger) = &ledger {
            match ledger.push(&self.store).await {
                Ok(pushed) => show::refusals(&pushed.refused),
                Err(error) => say(format_args!(
                    "warning: some of this node's points still wait: {error}"
                )),
            }
        }
        Ok(ledger.ok())
    }

    async fn connect(&mut self, waits: bool) -> Result<Ledger, JoinError> {
        let member = match self.member.take() {
            Some(member) => member,
            None => self.entrance.join(waits).await?,
        };
        Ok(Ledger::new(self.member.insert(member)))
    }
}

impl Entrance {
    /// Only a ticket can change the folder, so only with one is it locked, if it is free.
    async fn join(&self, waits: bool) -> Result<Member, JoinError> {
        let join = |builder: MemberBuilder| {
            let builder = self
                .ticket
                .iter()
                .cloned()
                .fold(builder, MemberBuilder::ticket);
            if waits {
                builder.wait_for_server()
            } else {
                builder
            }
            .join()
        };
        let deadline = Instant::now() + ENROLLING;
        while self.ticket.is_some() {
            match join(self.builder.clone().state_dir(&self.folder)).await {
                Err(JoinError::StateInUse(_)) if self.shared().enrolled_identity()?.is_some() => {
                    break;
                }
                Err(JoinError::StateInUse(_)) if Instant::now() < deadline => sleep(PAUSE).await,
                outcome => return outcome,
            }
        }
        join(self.shared()).await
    }

    fn shared(&self) -> MemberBuilder {
        self.builder.clone().shared_state_dir(&self.folder)
    }
}
