//! A message as one line of stdout.

use std::io::{ErrorKind, IsTerminal};

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, json};
use strop_subjects::{Message, Value};
use tokio::io::AsyncWriteExt;

use crate::output::{Format, harmless};

pub(super) struct Printer {
    format: Format,
    is_terminal: bool,
    /// Not the standard library's, since a full pipe must not stop the node's pings.
    stdout: tokio::io::Stdout,
}

impl Printer {
    pub(super) fn new(format: Format) -> Self {
        Self {
            format,
            is_terminal: std::io::stdout().is_terminal(),
            stdout: tokio::io::stdout(),
        }
    }

    /// Gives `false` if the reader has gone, as `head` does.
    pub(super) async fn messages(&mut self, messages: &[Message]) -> Result<bool> {
        let mut lines = Vec::new();
        for message in messages {
            match self.format {
                Format::Json => serde_json::to_writer(&mut lines, &record(message))?,
                Format::Text => add_text(&mut lines, message.body(), self.is_terminal),
            }
            lines.push(b'\n');
        }
        self.write(&lines).await
    }

    pub(super) async fn write(&mut self, bytes: &[u8]) -> Result<bool> {
        let writing = async {
            self.stdout.write_all(bytes).await?;
            self.stdout.flush().await
        };
        match writing.await {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
            outcome => outcome.map(|()| true).context("cannot write to stdout"),
        }
    }
}

/// No body can pass for two messages, or steer a terminal.
fn add_text(line: &mut Vec<u8>, body: &[u8], is_terminal: bool) {
    if is_terminal {
        return line.extend(harmless(&String::from_utf8_lossy(body)).bytes());
    }
    for &byte in body {
        match byte {
            b'\n' | b'\r' => line.extend(byte.escape_ascii()),
            _ => line.push(byte),
        }
    }
}

fn record(message: &Message) -> serde_json::Value {
    let attributes = message.attributes().iter().map(|(name, value)| {
        let value = match value {
            Value::Text(text) => json!(text),
            Value::Integer(number) => json!(number),
            Value::Float(number) => json!(number),
            Value::Bool(flag) => json!(flag),
            Value::Bytes(bytes) => json!({"base64": STANDARD.encode(bytes)}),
            _ => json!(null),
        };
        (name.clone(), value)
    });
    let sent_at = jiff::Timestamp::try_from(message.sent_at()).ok();
    let mut record = json!({
        "id": message.id(),
        "sender": message.sender().identifier.to_string(),
        "sender_attributes": message.sender().credential,
        "sent_at": sent_at.map(|time| time.to_string()),
        "attributes": attributes.collect::<Map<_, _>>(),
    });
    match message.text() {
        Some(text) => record["text"] = text.into(),
        None => record["base64"] = STANDARD.encode(message.body()).into(),
    }
    record
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_body_stays_on_its_line() {
        let shown = |is_terminal| {
            let mut line = Vec::new();
            super::add_text(&mut line, b"a\r\n\t\x1b\xff\\", is_terminal);
            line
        };
        assert_eq!(shown(false), b"a\\r\\n\t\x1b\xff\\");
        assert_eq!(shown(true), "a\\r\\n\\t\\u{1b}\u{fffd}\\".as_bytes());
    }
}
