//! `strop subject receive`.

use anyhow::Result;
use futures_util::FutureExt;
use strop_subjects::Receiver;

use super::show::Printer;
use super::{Circle, Intent};
use crate::output::Format;
use crate::signals::Signals;

/// Messages that have come together are printed in one write, up to this much.
const BATCH_BYTES: usize = 32 << 10;

#[derive(clap::Args)]
#[group(id = "receive")]
pub(crate) struct Options {
    #[command(flatten)]
    intent: Intent,
    #[command(flatten)]
    circle: Circle,
    /// Share the messages with the other receivers of this group
    #[arg(long, env = "STROP_GROUP", value_name = "NAME")]
    group: Option<String>,
    /// Exit after this many messages
    #[arg(long, env = "STROP_COUNT", value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Answer each request with this text
    #[arg(long, env = "STROP_REPLY", value_name = "TEXT")]
    reply: Option<String>,
    /// The most messages to hold from one sender that are not printed yet [default: 1024]
    #[arg(long, env = "STROP_IN_FLIGHT", value_name = "N")]
    in_flight: Option<u32>,
}

impl Options {
    pub(super) async fn run(self, format: Format) -> Result<()> {
        let mut subject = self.intent.subject(self.circle.audience()?);
        if let Some(group) = &self.group {
            subject = subject.group(group);
        }
        let few = self.count.filter(|count| *count < 1024);
        if let Some(in_flight) = self.in_flight.or(few.map(|count| count as u32)) {
            subject = subject.in_flight(in_flight);
        }
        let mut signals = Signals::catch()?;
        let member = tokio::select! {
            member = self.intent.member("receive", &subject) => member?,
            _ = signals.next() => return Ok(()),
        };

        let (mut receiver, mut printer) = (subject.receiver(&member)?, Printer::new(format));
        let mut left = self.count.unwrap_or(u64::MAX);
        let outcome = tokio::select! {
            outcome = self.print(&mut receiver, &mut printer, &mut left) => outcome,
            _ = signals.next() => Ok(()),
        };
        // Their senders count these as delivered.
        let mut rest = receiver.close().await;
        let surplus = rest.split_off(rest.len().min(left as usize));
        if !surplus.is_empty() {
            tracing::warn!(
                "{} more message(s) had come, which their senders will not send again; --ack handler prevents that",
                surplus.len()
            );
        }
        if !rest.is_empty() {
            tokio::select! {
                printed = printer.messages(&rest) => drop(printed?),
                _ = signals.next() => {}
            }
        }
        outcome
    }

    /// A message is acknowledged once stdout has taken it.
    async fn print(
        &self,
        receiver: &mut Receiver,
        printer: &mut Printer,
        left: &mut u64,
    ) -> Result<()> {
        while *left > 0
            && let Some(first) = receiver.recv().await
        {
            let (mut bytes, mut batch) = (first.body().len(), vec![first]);
            while bytes < BATCH_BYTES
                && (batch.len() as u64) < *left
                && let Some(Some(next)) = receiver.recv().now_or_never()
            {
                bytes += next.body().len() + 1;
                batch.push(next);
            }
            if !printer.messages(&batch).await? {
                break;
            }
            *left -= batch.len() as u64;
            for message in batch {
                match &self.reply {
                    Some(reply) => message.reply(reply.as_str())?,
                    None => message.ack(),
                }
            }
        }
        Ok(())
    }
}
