//! `strop point`: a member's door to the ledger.

mod session;
mod show;

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use strop_ledger::{Draft, Group, Hash, Kind, Link, Place, Point, Query, file};

use self::session::Session;
use super::join::Join;
use crate::input;
use crate::output::{self, Format};
use crate::signals::Signals;

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Save a point, and print its hash; offline, it waits in the local store
    Put(Put),
    /// Print a point's data
    Get {
        /// 64 hex digits
        hash: Hash,
        #[command(flatten)]
        source: Source,
    },
    /// Print the points that match a query
    Scan(Reading),
    /// Print the matching points that come from now on
    Watch(Reading),
    /// Print the matching points that are there, and then those that come
    Tap(Reading),
    /// Keep the local store in step: matching points come down, and this node's own go up
    Pull {
        /// Terms, such as home:pub:/lamp or signer=I…
        query: Vec<String>,
        /// Catch up, and exit
        #[arg(long, env = "STROP_ONCE", value_parser = clap::builder::BoolishValueParser::new())]
        once: bool,
        #[command(flatten)]
        join: Join,
    },
    /// Write the matching points to stdout, for `import`
    Export(Reading),
    /// Check the points of an export, and save them as `put` does
    Import {
        /// The file, or - for stdin
        file: PathBuf,
        #[command(flatten)]
        join: Join,
    },
}

#[derive(clap::Args)]
pub(crate) struct Put {
    /// Such as home:pub:/lamp; for a data point, the group alone
    #[arg(value_name = "DOMAIN:GROUP:/PATH")]
    place: String,
    /// The data, up to 64 KiB
    #[arg(
        long,
        env = "STROP_DATA",
        value_name = "TEXT",
        allow_hyphen_values = true
    )]
    data: Option<String>,
    /// A file that holds the data, or - for stdin
    #[arg(
        long,
        env = "STROP_DATA_FILE",
        value_name = "FILE",
        conflicts_with = "data"
    )]
    data_file: Option<PathBuf>,
    /// A link to another point; repeat it for more
    #[arg(long, env = "STROP_LINK", value_name = "TAG:HASH")]
    link: Vec<Link>,
    /// key (signed by this member), link (unsigned) or data (bytes alone)
    #[arg(long, env = "STROP_KIND", default_value = "key")]
    kind: Kind,
    #[command(flatten)]
    join: Join,
}

#[derive(clap::Args)]
pub(crate) struct Reading {
    /// Terms, such as home:pub:/lamp, tag=prev, 'created>=2027-01-15', order=-log or limit=10
    query: Vec<String>,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
pub(crate) struct Source {
    /// Read this node's local store, and do not ask the server
    #[arg(long, env = "STROP_LOCAL", value_parser = clap::builder::BoolishValueParser::new())]
    local: bool,
    #[command(flatten)]
    join: Join,
}

impl Action {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        match self {
            Self::Put(put) => put.run(format).await,
            Self::Get { hash, source } => {
                let entry = Session::open(source.join)
                    .await?
                    .get(hash, source.local)
                    .await?;
                show::data(
                    &entry.context(
                        "there is no such point in the groups that this member may read",
                    )?,
                    format,
                )
            }
            Self::Scan(reading) => show::list(reading.scan().await?, format).await,
            Self::Export(reading) => {
                show::each(reading.scan().await?, |entry| file::line(&entry.point)).await
            }
            Self::Watch(reading) => until_stopped(reading.follow(false, format)).await,
            Self::Tap(reading) => until_stopped(reading.follow(true, format)).await,
            Self::Pull {
                query,
                once: true,
                join,
            } => pull_once(&parse(&query)?, join, format).await,
            Self::Pull { query, join, .. } => until_stopped(pull(&parse(&query)?, join)).await,
            Self::Import { file, join } => import(&file, join, format).await,
        }
    }
}

impl Put {
    async fn run(self, format: Format) -> Result<()> {
        let mut data = self.data.unwrap_or_default().into_bytes();
        if let Some(path) = &self.data_file {
            let read = input::open(path)?
                .take(Point::MAX_DATA as u64 + 1)
                .read_to_end(&mut data);
            read.with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(
                data.len() <= Point::MAX_DATA,
                "{} has more than 64 KiB, the limit of a point's data; split it, and link the parts",
                path.display()
            );
        }
        // All that can be checked is checked before a ticket is spent.
        let (unsigned, draft) = if self.kind == Kind::Data {
            ensure!(self.link.is_empty(), "a data point has no links");
            let group: Group = self
                .place
                .parse()
                .context("a data point has no place, so give only its group")?;
            (Point::of_data(group, data)?, None)
        } else {
            let draft = self.link.into_iter().fold(
                Draft::new(self.place.parse::<Place>()?).data(data),
                Draft::link,
            );
            (
                draft.clone().unsigned()?,
                Some(draft).filter(|_| self.kind == Kind::Key),
            )
        };
        let mut session = Session::open(self.join).await?;
        let point = draft.map_or(Ok(unsigned), |draft| draft.sign(&session.identity))?;
        let is_shared = session.save(std::slice::from_ref(&point)).await?;
        match format {
            Format::Json => {
                output::print_json(&json!({"hash": point.hash().to_string(), "shared": is_shared}))
            }
            Format::Text => output::print(&format!("{}\n", point.hash())),
        }
    }
}

impl Reading {
    async fn scan(self) -> Result<strop_ledger::Feed> {
        let (query, is_local) = self.query()?;
        Session::open(self.source.join)
            .await?
            .scan(query, is_local)
            .await
    }

    async fn follow(self, from_start: bool, format: Format) -> Result<()> {
        let (query, is_local) = self.query()?;
        query.check_followable()?;
        let mut session = Session::open(self.source.join).await?;
        let feed = match (is_local, from_start) {
            (true, true) => session.store.tap(query),
            (true, false) => session.store.watch(query),
            (false, true) => session.wait_for_ledger().await?.tap(query),
            (false, false) => session.wait_for_ledger().await?.watch(query).await,
        }?;
        tracing::info!("watching for points");
        show::each(feed, |entry| show::line(entry, format)).await
    }

    fn query(&self) -> Result<(Query, bool)> {
        let query = parse(&self.query)?;
        let is_local = self.source.local || query.group().is_some_and(Group::is_local);
        Ok((query, is_local))
    }
}

async fn pull(query: &Query, join: Join) -> Result<()> {
    let mut session = Session::open(join).await?;
    let ledger = session.wait_for_ledger().await?;
    tracing::info!("keeping the local store in step");
    match ledger.pull(&session.store, query).await? {}
}

async fn pull_once(query: &Query, join: Join, format: Format) -> Result<()> {
    let mut session = Session::open(join).await?;
    let ledger = session.ledger().await??;
    let fetched = ledger.fetch(&session.store, query).await?;
    let pushed = ledger.push(&session.store).await?;
    show::refusals(&pushed.refused);
    let (sent, refused) = (pushed.accepted, pushed.refused.len());
    format.done(
        format_args!("Points fetched: {fetched}. Sent: {sent}."),
        &json!({"fetched": fetched, "sent": sent, "refused": refused}),
    )?;
    ensure!(
        refused == 0,
        "the project refused {refused} of this node's points; they stay in the local store"
    );
    Ok(())
}

async fn import(path: &Path, join: Join, format: Format) -> Result<()> {
    let points: Vec<_> = match file::read(input::open(path)?).collect() {
        Ok(points) => points,
        Err(error) => bail!("{}: {error}; nothing was imported", path.display()),
    };
    let is_shared = Session::open(join).await?.save(&points).await?;
    format.done(
        format_args!("Points imported: {}.", points.len()),
        &json!({"points": points.len(), "shared": is_shared}),
    )
}

async fn until_stopped(work: impl Future<Output = Result<()>>) -> Result<()> {
    let mut signals = Signals::catch()?;
    tokio::select! {
        outcome = work => outcome,
        _ = signals.next() => Ok(()),
    }
}

fn parse(terms: &[String]) -> Result<Query> {
    Ok(terms.join(" ").parse()?)
}
