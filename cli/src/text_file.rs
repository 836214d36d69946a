//! Small text files that options name.

use std::path::Path;

use anyhow::{Context, Result};
use strop_node::text;

use crate::input;

/// The text of a file as any editor saves it, or of standard input for `-`.
pub(crate) fn read(path: &Path) -> Result<String> {
    let text = text::read(input::open(path)?);
    text.with_context(|| format!("cannot read {}", path.display()))
}
