//! `strop subject`.

mod discover;
mod lines;
mod receive;
mod send;
mod show;

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};
use strop_node::identity::Identifier;
use strop_node::member::Member;
use strop_node::policy::Policy;
use strop_node::text;
use strop_subjects::{Allow, Audience, Subject};

use super::join::Join;
use super::policy;
use super::state::Role;
use crate::manage::attributes::pairs;
use crate::manage::intent::List;
use crate::output::Format;

#[derive(clap::Subcommand)]
pub(crate) enum Action {
    /// Send a message, or each line of stdin, to whoever receives a subject
    Send(send::Options),
    /// Print the messages of a subject, one on a line
    Receive(receive::Options),
    /// Print the members that announce a virtual subject, as they come and go
    Discover(discover::Options),
    /// List who means to send or receive; the server knows a subject only by its hash
    List(List),
}

impl Action {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        match self {
            Self::Send(options) => options.run(format).await,
            Self::Receive(options) => options.run(format).await,
            Self::Discover(options) => options.run(format).await,
            Self::List(list) => list.run(format).await,
        }
    }
}

/// What the member commands have in common.
#[derive(clap::Args)]
struct Intent {
    /// The subject's name
    subject: String,
    /// Which members may be at the other end, such as `sensor` [default: every member]
    #[arg(long, env = "STROP_ALLOW", value_name = "POLICY", value_parser = policy)]
    allow: Option<Policy>,
    /// An attribute of the intent, which the server and admitted peers see. Repeat it for more
    #[arg(long, env = "STROP_ANNOUNCE", value_name = "NAME[=VALUE]")]
    announce: Vec<String>,
    #[command(flatten)]
    join: Join,
}

/// Without either, a subject is public to the project.
#[derive(clap::Args)]
#[group(multiple = false)]
struct Circle {
    /// Make the subject protected: a sender names the receiver, and a receiver the sender or itself
    #[arg(long, env = "STROP_PEER", value_name = "IDENTIFIER")]
    peer: Option<Identifier>,
    /// Make the subject private to those who have the secret in this file
    #[arg(long, env = "STROP_SECRET_FILE", value_name = "FILE")]
    secret_file: Option<PathBuf>,
}

impl Intent {
    fn subject(&self, audience: Audience) -> Subject {
        let allow = self
            .allow
            .clone()
            .map_or_else(Allow::members, Allow::policy);
        let subject = Subject::new(&self.subject, allow).audience(audience);
        pairs(&self.announce).fold(subject, |subject, (name, value)| {
            subject.attribute(name, value)
        })
    }

    /// `subject` is checked first, so that a mistake in it spends no ticket.
    async fn member(&self, verb: &str, subject: &Subject) -> Result<Member> {
        subject.validate()?;
        let role = Role::new("subject".into(), format!("{verb} {}", self.subject));
        self.join.member(self.join.ticket(None, None)?, &role).await
    }
}

impl Circle {
    fn audience(&self) -> Result<Audience> {
        let Some(path) = &self.secret_file else {
            return Ok(self.peer.map_or(Audience::Public, Audience::Protected));
        };
        let secret = File::open(path).and_then(text::read);
        let secret =
            secret.with_context(|| format!("cannot use the secret in {}", path.display()))?;
        Ok(Audience::Private(secret.trim().into()))
    }
}
