//! Where Strop keeps its files when it is not told.

use std::path::PathBuf;

use anyhow::{Context, Result};

/// The folder `strop` in the platform's data folder.
pub(crate) fn default_data_dir() -> Result<PathBuf> {
    let absolute = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let in_home = |path| std::env::home_dir().map(|home| home.join(path));
    let platform = if cfg!(windows) {
        absolute("LOCALAPPDATA")
    } else if cfg!(target_os = "macos") {
        absolute("XDG_DATA_HOME").or_else(|| in_home("Library/Application Support"))
    } else {
        absolute("XDG_DATA_HOME").or_else(|| in_home(".local/share"))
    };
    Ok(platform
        .context("this user has no home folder; name a folder for Strop's files")?
        .join("strop"))
}
