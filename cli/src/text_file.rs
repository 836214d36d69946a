//! Small text files that options name.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result};
use strop_node::text;

/// The text of a file as any editor saves it, or of standard input for `-`.
pub(crate) fn read(path: &Path) -> Result<String> {
    let read = || -> Result<String> {
        let source: Box<dyn Read> = match path == Path::new("-") {
            true => Box::new(io::stdin()),
            false => Box::new(File::open(path)?),
        };
        let mut bytes = Vec::new();
        source
            .take(text::MAX_LENGTH as u64 + 1)
            .read_to_end(&mut bytes)?;
        Ok(text::decode(&bytes)?)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}
