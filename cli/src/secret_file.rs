//! A passphrase or a PIN in a file.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use strop_node::text;

/// The file's one line, without white space at its end. `kind` names the secret in errors.
pub(crate) fn read(path: &Path, kind: &str) -> Result<String> {
    let line = || {
        let text = text::read(File::open(path)?)?;
        let line = text.trim_end();
        ensure!(!line.is_empty(), "it is empty");
        ensure!(!line.contains('\n'), "it has more than one line");
        Ok(line.to_owned())
    };
    line().with_context(|| format!("cannot read the {kind} from {}", path.display()))
}
