//! `strop subject discover`.

use anyhow::Result;
use serde_json::json;
use strop_subjects::{Audience, Peer};

use super::Intent;
use super::show::Printer;
use crate::manage::attributes;
use crate::output::{Format, harmless};
use crate::signals::Signals;

#[derive(clap::Args)]
#[group(id = "discover")]
pub(crate) struct Options {
    #[command(flatten)]
    intent: Intent,
}

impl Options {
    pub(super) async fn run(self, format: Format) -> Result<()> {
        let mut signals = Signals::catch()?;
        tokio::select! {
            outcome = self.follow(format) => outcome,
            _ = signals.next() => Ok(()),
        }
    }

    async fn follow(&self, format: Format) -> Result<()> {
        let subject = self.intent.subject(Audience::Virtual);
        let discovery = subject.discover(&self.intent.member("discover", &subject).await?)?;
        let (mut peers, mut known) = (discovery.peers(), Vec::new());
        let mut printer = Printer::new(format);
        while let Some(current) = peers.wait_for(|current| current != known).await {
            let gone = known.iter().filter(|peer| !current.contains(peer));
            let new = current.iter().filter(|peer| !known.contains(peer));
            let lines: String = (gone.map(|peer| line(format, "left", peer)))
                .chain(new.map(|peer| line(format, "joined", peer)))
                .collect();
            if !printer.write(lines.as_bytes()).await? {
                break;
            }
            known = current;
        }
        Ok(())
    }
}

fn line(format: Format, event: &str, peer: &Peer) -> String {
    let member = peer.identifier.to_string();
    let record = json!({"event": event, "member": member, "member_attributes": peer.credential, "attributes": peer.attributes});
    match format {
        Format::Json => format!("{record}\n"),
        Format::Text => format!(
            "{event} {member} {}\n",
            harmless(&attributes::show(&record))
        ),
    }
}
