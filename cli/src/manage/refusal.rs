//! `strop refusal`.

use anyhow::Result;

use super::{Api, Perform};
use crate::output::{self, Column, Format, cell};

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// List what the project's authority and relays have lately refused, the latest first
    List {
        /// Only the refusals of this identity
        #[arg(long, env = "STROP_IDENTIFIER")]
        identifier: Option<String>,
    },
}

const LINES: &[Column] = &[
    ("Who", |refusal| {
        let name = refusal["name"].as_str().map(|name| format!(" ({name})"));
        let (identifier, address) = (
            cell(&refusal["identifier"]),
            cell(&refusal["remote_address"]),
        );
        format!("{identifier}{} from {address}", name.unwrap_or_default())
    }),
    ("What", |refusal| {
        let relay = refusal["relay"].as_str().map(|name| format!(" '{name}'"));
        cell(&refusal["attempt"]).replace('_', " ") + &relay.unwrap_or_default()
    }),
    ("When", |refusal| match refusal["count"].as_u64() {
        Some(count @ 2..) => format!(
            "{} ({count} times since {})",
            cell(&refusal["last_at"]),
            cell(&refusal["first_at"])
        ),
        _ => cell(&refusal["last_at"]),
    }),
    ("Why", |refusal| cell(&refusal["detail"])),
    ("Cure", |refusal| cell(&refusal["cure"])),
];

impl Perform for Action {
    async fn perform(self, api: &Api, format: Format) -> Result<()> {
        let Self::List { identifier } = self;
        let filters = Vec::from_iter(identifier.map(|identifier| ("identifier", identifier)));
        let refusals = api
            .list_where(&["projects", &api.project, "refusals"], &filters)
            .await?;
        if format == Format::Json || refusals.is_empty() {
            return format.list("recent refusals", refusals, LINES);
        }
        // The texts are too long for a table.
        for refusal in &refusals {
            format.record(refusal, LINES)?;
            output::print("\n")?;
        }
        Ok(())
    }
}
