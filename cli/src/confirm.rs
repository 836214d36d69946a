//! The question that comes before anything is destroyed.

use std::fmt::Display;
use std::io::{self, BufRead, IsTerminal, Write};

use anyhow::{Context, Result, ensure};
use clap::builder::BoolishValueParser;

use crate::output::harmless;

const MAX_ANSWER_BYTES: u64 = 1024;

/// The `--yes` flag. A command that destroys something flattens it in, and calls [`Self::ask`].
#[derive(clap::Args)]
pub(crate) struct Confirm {
    /// Go ahead without asking
    #[arg(long, short, env = "STROP_YES", value_parser = BoolishValueParser::new())]
    yes: bool,
}

impl Confirm {
    /// Fails unless the user agrees. `action` completes "Really …?", as in "remove the member X".
    pub(crate) fn ask(&self, action: impl Display) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        let action = harmless(&action.to_string());
        ensure!(
            io::stdin().is_terminal() && io::stderr().is_terminal(),
            "there is no terminal to ask on; add --yes to {action}"
        );
        let agreed = agrees(&action, io::stdin().lock(), io::stderr())
            .context("cannot ask on this terminal; add --yes")?;
        ensure!(agreed, "cancelled; nothing was changed");
        Ok(())
    }
}

fn agrees(action: &str, input: impl BufRead, mut prompt: impl Write) -> io::Result<bool> {
    write!(prompt, "Really {action}? [y/N] ")?;
    let mut answer = Vec::new();
    input
        .take(MAX_ANSWER_BYTES)
        .read_until(b'\n', &mut answer)?;
    Ok(matches!(
        answer.to_ascii_lowercase().trim_ascii(),
        b"y" | b"yes"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_yes_agrees() {
        for (answer, expected) in [
            ("y\n", true),
            (" YES\r\n", true),
            ("", false),
            ("\ny\n", false),
            ("no\n", false),
            ("yes, but\n", false),
        ] {
            let mut prompt = Vec::new();
            let agreed = agrees("delete it", answer.as_bytes(), &mut prompt).unwrap();
            assert_eq!(agreed, expected, "{answer:?}");
            assert_eq!(prompt, b"Really delete it? [y/N] ");
        }
    }
}
