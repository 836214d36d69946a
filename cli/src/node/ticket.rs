//! Finding the ticket that an argument means.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use strop_node::text;
use strop_node::ticket::{Ticket, TicketError};

use crate::output::harmless;

/// Anything longer may be a damaged ticket, which must not be repeated.
const LONGEST_SHOWN_PATH: usize = 150;

/// `argument` is `-`, a file or the ticket. A relative path is tried in `base_dir`, then in the working folder.
pub(super) fn read(argument: &str, base_dir: Option<&Path>) -> Result<Ticket> {
    if argument == "-" {
        return read_from(io::stdin().lock()).context("cannot use the ticket on standard input");
    }
    let beside = base_dir
        .map(|folder| folder.join(argument))
        .filter(|path| path.exists());
    let path = beside.as_deref().unwrap_or(Path::new(argument));
    let shown = || harmless(&path.display().to_string());
    let error = match File::open(path) {
        Ok(file) => {
            return read_from(file)
                .with_context(|| format!("cannot use the ticket in {}", shown()));
        }
        Err(error) => error,
    };
    match argument.parse() {
        Ok(ticket) => Ok(ticket),
        Err(_) if argument.starts_with("http://") || argument.starts_with("https://") => {
            bail!("a ticket is not fetched from a URL; pipe it in with `--ticket -`")
        }
        Err(TicketError::NotATicket | TicketError::BadStart)
            if argument.len() <= LONGEST_SHOWN_PATH =>
        {
            Err(error).with_context(|| format!("cannot open the ticket file {}", shown()))
        }
        Err(fault) => Err(fault).context("cannot use the ticket"),
    }
}

fn read_from(source: impl Read) -> Result<Ticket> {
    let mut bytes = Vec::new();
    source
        .take(text::MAX_LENGTH as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(Ticket::from_bytes(&bytes)?)
}
