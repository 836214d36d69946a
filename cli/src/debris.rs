//! What copying from a web page leaves in a file, which a parser's own errors do not point at.

use anyhow::{Error, anyhow};

/// Adds the likely cause to the error of parsing `text`, if there is one.
pub(crate) fn explain(error: Error, text: &str) -> Error {
    match find(text) {
        Some(hint) => anyhow!("{error}; {hint}"),
        None => error,
    }
}

fn find(text: &str) -> Option<String> {
    text.lines().zip(1..).find_map(|(line, number)| {
        let hint = if line.contains('\u{a0}') {
            "has a no-break space: type an ordinary one"
        } else if line.trim_start().starts_with("```") {
            "is a Markdown fence: remove it"
        } else if line.trim_start().starts_with("//") {
            "is a `//` comment: begin it with `#`"
        } else {
            return None;
        };
        Some(format!("line {number} {hint}"))
    })
}
