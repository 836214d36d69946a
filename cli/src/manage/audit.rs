//! `strop audit`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::BoolishValueParser;
use serde_json::{Value, json};
use strop_ledger::audit::Verifier;
use strop_ledger::{Hash, Moment};
use strop_node::identity::Identifier;

use super::api::{Api, Target};
use crate::output::{self, Column, Format, cell, yes_or_no};
use crate::{duration, input};

#[derive(clap::Args)]
pub(crate) struct Audit {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    trail: WhichTrail,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the newest records of the project's trail
    List {
        #[command(flatten)]
        filter: Filter,
        /// How many, at most
        #[arg(long, env = "STROP_LIMIT", default_value = "100", value_parser = clap::value_parser!(u16).range(1..=1000))]
        limit: u16,
    },
    /// Show the trail's signer and head, to note for `verify`
    Show,
    /// List every trail, also those of deleted projects; it takes an owner
    Trails,
    /// Write the trail to stdout; with no filter, `verify` can check it
    Export {
        #[command(flatten)]
        filter: Filter,
        /// csv is for a spreadsheet
        #[arg(long, env = "STROP_FORMAT", default_value = "jsonl", value_parser = ["jsonl", "csv"])]
        format: String,
    },
    /// Check an export; it needs no server
    Verify {
        /// The file, or - for stdin
        file: PathBuf,
        /// The identifier that must have signed it
        #[arg(long, env = "STROP_SIGNER", value_name = "IDENTIFIER")]
        signer: Option<Identifier>,
        /// An earlier head, which it must reach
        #[arg(long, env = "STROP_HEAD", value_name = "HASH")]
        head: Option<Hash>,
    },
}

/// The trail that a command means: by default, that of `--project`.
#[derive(clap::Args)]
#[command(next_help_heading = "Trail")]
pub(super) struct WhichTrail {
    /// The server's own trail, of accounts, tokens and sign-ins
    #[arg(long, global = true, env = "STROP_SERVER_TRAIL", value_parser = BoolishValueParser::new())]
    server: bool,
    /// The trail of this space, by its name or id
    #[arg(
        long,
        global = true,
        env = "STROP_TRAIL_SPACE",
        conflicts_with = "server"
    )]
    space: Option<String>,
}

#[derive(clap::Args)]
struct Filter {
    /// Only this action, such as ticket.issued, or kind of thing, such as member; repeat it for more
    #[arg(long, env = "STROP_ACTION")]
    action: Vec<String>,
    /// Only what this email address, user id or identifier did
    #[arg(long, env = "STROP_ACTOR")]
    actor: Option<String>,
    /// Only what happened to this id or name
    #[arg(long = "target", env = "STROP_TARGET", value_name = "TARGET")]
    about: Option<String>,
    /// Only from this time on: 2027-01-15, 2027-01-15T08:00:00Z, or 12h for that long ago
    #[arg(long, env = "STROP_SINCE", value_name = "TIME", value_parser = time)]
    since: Option<Moment>,
    /// Only before this time
    #[arg(long, env = "STROP_UNTIL", value_name = "TIME", value_parser = time)]
    until: Option<Moment>,
}

const RECORDS: &[Column] = &[
    ("No.", |record| cell(&record["number"])),
    ("Time", |record| cell(&record["at"])),
    ("Action", |record| cell(&record["action"])),
    ("Target", |record| cell(&record["target"])),
    ("By", |record| {
        let mut names = ["email", "identifier", "user"]
            .into_iter()
            .map(|name| &record["actor"][name]);
        cell(names.find(|name| !name.is_null()).unwrap_or(&Value::Null))
    }),
    ("Door", |record| cell(&record["door"])),
    ("From", |record| cell(&record["address"])),
];

const TRAILS: &[Column] = &[
    ("Kind", |trail| cell(&trail["kind"])),
    ("Name", |trail| cell(&trail["name"])),
    ("Id", |trail| cell(&trail["id"])),
    ("Deleted", |trail| yes_or_no(&trail["deleted"])),
];

const PROOF: &[Column] = &[
    ("Records", |trail| cell(&trail["records"])),
    ("Signer", |trail| cell(&trail["signer"])),
    ("Head", |trail| cell(&trail["head"])),
];

impl Audit {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let connect = async || {
            let api = Api::new(self.target)?;
            anyhow::Ok((self.trail.id(&api).await?, api))
        };
        match self.action {
            Action::Verify { file, signer, head } => verify(file, signer, head, format),
            Action::Trails => {
                let (_, api) = connect().await?;
                format.list(
                    "trails",
                    api.list(&["audit"]).await?,
                    &[TRAILS, &PROOF[..1]].concat(),
                )
            }
            Action::Show => {
                let (trail, api) = connect().await?;
                format.record(
                    &api.get(&["audit", &trail]).await?,
                    &[TRAILS, PROOF].concat(),
                )
            }
            Action::List { filter, limit } => {
                let (trail, api) = connect().await?;
                let query = filter.pairs(("limit", limit.to_string()));
                let page = api.get_with(&["audit", &trail, "records"], &query).await?;
                let records = page["items"]
                    .as_array()
                    .context("the server's answer is not a list")?;
                format.list("such records", records.clone(), RECORDS)?;
                if !page["next"].is_null() {
                    output::say(
                        "There are older records: raise --limit, narrow the filters, or export.",
                    );
                }
                Ok(())
            }
            Action::Export { filter, format } => {
                let (trail, api) = connect().await?;
                api.download(
                    &["audit", &trail, "export"],
                    &filter.pairs(("format", format)),
                )
                .await
            }
        }
    }
}

impl WhichTrail {
    /// What stands for the trail in a path.
    pub(super) async fn id(&self, api: &Api) -> Result<String> {
        // An id is passed on as it is, since a trail outlives its space or project.
        let is_id = |text: &str| {
            text.len() == 36
                && text.matches('-').count() == 4
                && text.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
        };
        Ok(match &self.space {
            _ if self.server => "server".into(),
            Some(space) if is_id(space) => space.clone(),
            Some(space) => cell(&api.get(&["spaces", space]).await?["id"]),
            None if api.project == "server" => cell(&api.get(&["projects", "server"]).await?["id"]),
            None => api.project.clone(),
        })
    }
}

impl Filter {
    fn pairs(self, last: (&'static str, String)) -> Vec<(&'static str, String)> {
        let (since, until) = (
            self.since.map(|time| time.to_string()),
            self.until.map(|time| time.to_string()),
        );
        let single = [
            ("actor", self.actor),
            ("target", self.about),
            ("since", since),
            ("until", until),
        ];
        let actions = self.action.into_iter().map(|action| ("action", action));
        actions
            .chain(
                single
                    .into_iter()
                    .filter_map(|(name, value)| Some((name, value?))),
            )
            .chain([last])
            .collect()
    }
}

fn verify(
    path: PathBuf,
    signer: Option<Identifier>,
    head: Option<Hash>,
    format: Format,
) -> Result<()> {
    let verifier = signer
        .into_iter()
        .fold(Verifier::new(), Verifier::signed_by);
    let verifier = head.into_iter().fold(verifier, Verifier::reaching);
    let proof = verifier
        .check_file(input::open(&path)?)
        .with_context(|| format!("{} does not verify", path.display()))?;
    let trail: Column = ("Trail", |proof| cell(&proof["trail"]));
    format.record(&json!(proof), &[&[trail], PROOF].concat())?;
    output::say("No record was altered, removed or reordered.");
    if signer.is_none() {
        output::say("Give --signer to prove that the trail is your server's.");
    }
    if head.is_none() {
        output::say("Give --head, as you noted it earlier, to prove that its end was not cut off.");
    }
    Ok(())
}

fn time(text: &str) -> Result<Moment> {
    Ok(match duration::parse(text) {
        Ok(ago) => Moment::from_micros(
            Moment::now()
                .as_micros()
                .saturating_sub(ago.as_secs().saturating_mul(1_000_000)),
        ),
        Err(_) => text.parse()?,
    })
}
