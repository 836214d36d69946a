//! Results on stdout, and everything else on stderr.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

/// The value of `--output` or of `--log-format`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Tables and plain lines, for people
    Text,
    /// JSON, for programs
    Json,
}

/// A table's heading, and how to make its cell from a record.
pub(crate) type Column = (&'static str, fn(&Value) -> String);

impl Format {
    /// Prints records as a table or a JSON array. `kind` is their plural name.
    pub(crate) fn list(self, kind: &str, records: Vec<Value>, columns: &[Column]) -> Result<()> {
        match self {
            Self::Json => print_json(&records.into()),
            Self::Text if records.is_empty() => {
                say(format_args!("There are no {kind}."));
                Ok(())
            }
            Self::Text => {
                let headings = columns
                    .iter()
                    .map(|(heading, _)| heading.to_uppercase())
                    .collect();
                let rows = records
                    .iter()
                    .map(|record| columns.iter().map(|(_, cell)| cell(record)).collect());
                print(&table(std::iter::once(headings).chain(rows)))
            }
        }
    }

    /// Prints one record, as a line for each column or as a JSON object.
    pub(crate) fn record(self, record: &Value, columns: &[Column]) -> Result<()> {
        match self {
            Self::Json => print_json(record),
            Self::Text => {
                print(&table(columns.iter().map(|(heading, cell)| {
                    vec![format!("{heading}:"), cell(record)]
                })))
            }
        }
    }

    /// Reports a change: to a person in words, and to a program as the record.
    pub(crate) fn done(self, words: impl Display, record: &Value) -> Result<()> {
        match self {
            Self::Json => print_json(record),
            Self::Text => {
                say(harmless(&words.to_string()));
                Ok(())
            }
        }
    }
}

/// Writes to stdout. A reader that has seen enough, such as `head`, is no error.
pub(crate) fn print(text: &str) -> Result<()> {
    pass_on(text.as_bytes()).map(drop)
}

/// The same for bytes. It tells whether the reader is still there.
pub(crate) fn pass_on(bytes: &[u8]) -> Result<bool> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        outcome => outcome.map(|()| true).context("cannot write the result"),
    }
}

pub(crate) fn print_json(value: &Value) -> Result<()> {
    print(&format!("{value:#}\n"))
}

/// Writes a line to stderr. Unlike `eprintln!`, it does not panic when nobody listens.
pub(crate) fn say(line: impl Display) {
    if crate::logging::is_json() {
        return tracing::info!("{line}");
    }
    let _ = writeln!(io::stderr(), "{line}");
}

/// A JSON value as a cell.
pub(crate) fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// A JSON boolean as a cell.
pub(crate) fn yes_or_no(value: &Value) -> String {
    if *value == true { "yes" } else { "no" }.to_owned()
}

/// A JSON array as a cell.
pub(crate) fn words(list: &Value) -> String {
    let cells: Vec<_> = list.as_array().into_iter().flatten().map(cell).collect();
    if cells.is_empty() {
        cell(&Value::Null)
    } else {
        cells.join(",")
    }
}

/// Escapes whatever could steer a terminal, break a line, or reorder the text around it.
pub(crate) fn harmless(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control()
            || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

/// A path, quoted for a shell.
pub(crate) fn shell_word(path: &Path) -> String {
    format!("'{}'", path.display().to_string().replace('\'', r"'\''"))
}

fn table(rows: impl Iterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> = rows
        .map(|row| row.iter().map(|cell| harmless(cell)).collect())
        .collect();
    let mut widths = vec![0; rows.first().map_or(0, Vec::len)];
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let mut text = String::new();
    for row in &rows {
        for (width, cell) in widths.iter().zip(row) {
            let _ = write!(text, "{cell}{}  ", " ".repeat(width - cell.chars().count()));
        }
        text.truncate(text.trim_end_matches(' ').len());
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_aligned_and_cannot_steer_the_terminal() {
        let rows = [["NAME", "VALUE"], ["é\n", "\u{1b}[2J\u{9b}\u{202e}"]];
        let text = table(rows.iter().map(|row| row.map(str::to_owned).to_vec()));
        assert_eq!(text, "NAME  VALUE\né\\n   \\u{1b}[2J\\u{9b}\\u{202e}\n");
    }
}
