//! Small text files that options name.

use std::fs::File;
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use strop_node::text;

/// The text of a file as any editor saves it, or of standard input for `-`.
pub(crate) fn read(path: &Path) -> Result<String> {
    let text = match path == Path::new("-") {
        true => text::read(io::stdin()),
        false => File::open(path).and_then(text::read),
    };
    text.with_context(|| format!("cannot read {}", path.display()))
}
