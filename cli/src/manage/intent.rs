//! `strop subject list`.

use anyhow::Result;
use strop_subjects::SubjectHash;

use super::api::{Api, Target};
use super::attributes;
use crate::output::{Column, Format, cell};

#[derive(clap::Args)]
pub(crate) struct List {
    /// Only the intents with this hash, or of the public and the virtual subject of this name
    subject: Option<String>,
    #[command(flatten)]
    target: Target,
}

const COLUMNS: &[Column] = &[
    ("Subject", |intent| cell(&intent["subject"])),
    ("Audience", |intent| cell(&intent["audience"])),
    ("Role", |intent| cell(&intent["role"])),
    ("Member", |intent| cell(&intent["member"])),
    ("Attributes", attributes::show),
];

impl List {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let api = Api::new(self.target)?;
        let path = ["projects", api.project.as_str(), "intents"];
        let Some(subject) = self.subject else {
            return format.list("intents", api.list(&path).await?, COLUMNS);
        };
        let id = cell(&api.get(&path[..2]).await?["id"]);
        let by_name = [SubjectHash::of_public, SubjectHash::of_virtual].map(|of| of(&id, &subject));
        let mut intents = Vec::new();
        for hash in by_name.into_iter().chain(subject.parse().ok()) {
            let filter = [("subject", hash.to_string())];
            intents.extend(api.list_where(&path, &filter).await?);
        }
        format.list("intents", intents, COLUMNS)
    }
}
