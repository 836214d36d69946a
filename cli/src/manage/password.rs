//! Reading passwords. They are never arguments, which other users of a machine can see.

use std::io::{self, IsTerminal, Read};

use anyhow::{Context, Result, bail, ensure};
use rpassword::prompt_password;

const MAX_INPUT_BYTES: u64 = 16 << 10;

/// The current password and the new one.
pub(super) fn ask() -> Result<(String, String)> {
    if !io::stdin().is_terminal() {
        return read();
    }
    let ask = |prompt| prompt_password(prompt).context("cannot ask on this terminal");
    let (current, new) = (ask("Current password: ")?, ask("New password: ")?);
    ensure!(
        new == ask("New password again: ")?,
        "the two differ; nothing was changed"
    );
    Ok((current, new))
}

fn read() -> Result<(String, String)> {
    let mut bytes = Vec::new();
    let read = io::stdin().take(MAX_INPUT_BYTES).read_to_end(&mut bytes);
    read.context("cannot read stdin")?;
    let text = strop_node::text::decode(&bytes).context("cannot read stdin")?;
    let lines: Vec<_> = text.lines().filter(|line| !line.is_empty()).collect();
    let [current, new] = lines[..] else {
        bail!("stdin must have two lines: the current password, then the new one");
    };
    Ok((current.to_owned(), new.to_owned()))
}
