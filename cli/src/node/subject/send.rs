//! `strop subject send`.

use std::collections::VecDeque;
use std::io::Read;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde_json::json;
use strop_subjects::{Ack, MAX_BODY_BYTES, Message, Outgoing, SendError, Sender, Value};
use tokio::sync::mpsc;

use super::lines::Lines;
use super::show::Printer;
use super::{Circle, Intent, pairs};
use crate::duration;
use crate::output::{self, Format};

#[derive(clap::Args)]
#[group(id = "send")]
pub(crate) struct Options {
    #[command(flatten)]
    intent: Intent,
    /// The message [default: each line of stdin is one]
    #[arg(allow_negative_numbers = true)]
    text: Option<String>,
    #[command(flatten)]
    circle: Circle,
    /// Send all of stdin as one message, unchanged
    #[arg(long, env = "STROP_WHOLE", conflicts_with = "text", value_parser = clap::builder::BoolishValueParser::new())]
    whole: bool,
    /// When a message counts as delivered
    #[arg(long, env = "STROP_ACK", default_value = "handler")]
    ack: AckOption,
    /// Wait for a reply to each message, and print it
    #[arg(long, env = "STROP_REQUEST", conflicts_with = "ack", value_parser = clap::builder::BoolishValueParser::new())]
    request: bool,
    /// An attribute of each message: a number, true, false or text, which "quotes" force. Repeat it for more
    #[arg(
        long = "attribute",
        env = "STROP_ATTRIBUTE",
        value_name = "NAME[=VALUE]"
    )]
    attributes: Vec<String>,
    /// The message's id, which a receiver handles only once; lines get ID-1, ID-2 and so on
    #[arg(long, env = "STROP_ID")]
    id: Option<String>,
    /// How long a message may wait for a receiver and its acknowledgement
    #[arg(long, env = "STROP_LIFETIME", value_name = "DURATION", default_value = "30s", value_parser = duration::parse)]
    lifetime: Duration,
    /// How often to send a message again that a receiver dropped or was lost with
    #[arg(long, env = "STROP_RETRIES", value_name = "N", default_value_t = 5)]
    retries: u8,
    /// The most messages that may be under way
    #[arg(
        long,
        env = "STROP_IN_FLIGHT",
        value_name = "N",
        default_value_t = 1024
    )]
    in_flight: u32,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum AckOption {
    /// When it has left for the receivers
    None,
    /// When each receiver's node has it
    Node,
    /// When each receiver has handled it
    Handler,
}

type Bodies = mpsc::Receiver<Result<Vec<Vec<u8>>>>;
type UnderWay = BoxFuture<'static, Result<Option<Message>, SendError>>;

impl Options {
    pub(super) async fn run(self, format: Format) -> Result<()> {
        ensure!(
            self.text.is_some() || !self.intent.join.reads_stdin(),
            "stdin cannot hold both the ticket and the messages; give the ticket as a file"
        );
        let subject = (self.intent.subject(self.circle.audience()?))
            .lifetime(self.lifetime)
            .retries(self.retries)
            .in_flight(self.in_flight)
            .ack(match self.ack {
                AckOption::None => Ack::None,
                AckOption::Node => Ack::Node,
                AckOption::Handler => Ack::Handler,
            });
        // Enrolling takes a moment even when all is well.
        let patience = self.lifetime.max(Duration::from_secs(10));
        let Ok(member) = tokio::time::timeout(patience, self.intent.member("send", &subject)).await
        else {
            let waited = duration::show(patience.as_secs());
            bail!("nothing was sent: the server could not be reached within {waited}");
        };
        let sender = subject.sender(&member?)?;
        let delivered = self.send_all(&sender, Printer::new(format)).await?;
        sender.close().await;
        if format == Format::Json && !self.request {
            output::print(&format!("{}\n", json!({ "delivered": delivered })))?;
        }
        Ok(())
    }

    /// Stops at the first message that fails. Returns how many were delivered.
    async fn send_all(&self, sender: &Sender, mut printer: Printer) -> Result<u64> {
        let (mut input, mut bodies) = (Some(self.bodies()), VecDeque::new());
        let (mut under_way, mut delivered) = (VecDeque::<UnderWay>::new(), 0);
        let mut read = Ok(());
        loop {
            let has_room = under_way.len() < self.in_flight as usize;
            tokio::select! {
                biased;
                () = sender.ready(), if has_room && !bodies.is_empty() => {
                    let number = delivered + under_way.len() as u64 + 1;
                    under_way.extend(bodies.pop_front().map(|body| self.send(sender, body, number)));
                }
                Some(outcome) = async { Some(under_way.front_mut()?.await) } => {
                    under_way.pop_front();
                    let reply = outcome.with_context(|| self.failure(delivered))?;
                    delivered += 1;
                    if let Some(reply) = reply && !printer.messages(&[reply]).await? {
                        bail!("stdout was closed after {delivered} replies");
                    }
                }
                Some(more) = async { Some(input.as_mut()?.recv().await) }, if bodies.is_empty() => match more {
                    Some(Ok(more)) => bodies.extend(more),
                    Some(Err(error)) => read = Err(error),
                    None => input = None,
                },
                else => return read.map(|()| delivered),
            }
        }
    }

    fn send(&self, sender: &Sender, body: Vec<u8>, number: u64) -> UnderWay {
        let mut message = pairs(&self.attributes)
            .fold(Outgoing::new(body), |message, (name, text)| {
                message.with_attribute(name, typed(text))
            });
        match &self.id {
            Some(id) if self.is_single() => message = message.with_id(id),
            Some(id) => message = message.with_id(format!("{id}-{number}")),
            None => {}
        }
        match self.request {
            true => sender.request(message).map(|reply| reply.map(Some)).boxed(),
            false => sender.send(message).map(|sent| sent.map(|()| None)).boxed(),
        }
    }

    /// A thread reads stdin, and waits while the messages before are not under way.
    fn bodies(&self) -> Bodies {
        let (batches, bodies) = mpsc::channel(1);
        let (text, whole) = (self.text.clone(), self.whole);
        std::thread::spawn(move || {
            let (mut stdin, give) = (std::io::stdin(), |batch| {
                batches.blocking_send(batch).is_ok()
            });
            if let Some(text) = text {
                give(Ok(vec![text.into()]));
            } else if whole {
                let mut body = Vec::new();
                let read = (&mut stdin)
                    .take(MAX_BODY_BYTES as u64 + 1)
                    .read_to_end(&mut body);
                give(read.map(|_| vec![body]).context("cannot read stdin"));
            } else {
                let mut lines = Lines::new(stdin);
                while let Some(batch) = lines.read().transpose() {
                    let is_error = batch.is_err();
                    if !give(batch) || is_error {
                        return;
                    }
                }
            }
        });
        bodies
    }

    fn is_single(&self) -> bool {
        self.text.is_some() || self.whole
    }

    fn failure(&self, delivered: u64) -> String {
        match (self.is_single(), delivered) {
            (true, _) => "the message was not delivered".into(),
            (false, 0) => "line 1 was not delivered".into(),
            (false, _) => format!(
                "line {} was not delivered, though all before it were",
                delivered + 1
            ),
        }
    }
}

/// Only what would be written the same again is a number, so `007` and `1.10` lose nothing.
fn typed(text: &str) -> Value {
    use serde_json::Value as Json;
    match serde_json::from_str(text) {
        Ok(Json::Bool(flag)) => Some(flag.into()),
        Ok(Json::String(quoted)) => Some(quoted.into()),
        Ok(Json::Number(number)) if number.to_string() == text => match number.is_f64() {
            true => number.as_f64().map(Value::from),
            false => number.as_i64().map(Value::from),
        },
        _ => None,
    }
    .unwrap_or_else(|| text.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_attribute_has_the_type_that_it_is_written_in() {
        assert_eq!(typed("-3"), Value::Integer(-3));
        assert_eq!(typed("21.5"), Value::Float(21.5));
        assert_eq!(typed("true"), Value::Bool(true));
        assert_eq!(typed("\"7\""), Value::Text("7".into()));
        for text in [
            "007",
            "1.10",
            "1e3",
            "18446744073709551615",
            "null",
            "[1]",
            "",
            "kitchen",
        ] {
            assert_eq!(typed(text), Value::Text(text.into()));
        }
    }
}
