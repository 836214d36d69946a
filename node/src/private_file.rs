//! Files and folders that only their owner can read.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// Creates `folder` and any missing parents, with mode 0700.
pub fn create_folder(folder: &Path) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)
}

/// Writes `path` with mode 0600. After a crash it holds either the old content or all of the new.
pub fn write(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut draft = Draft::of(path)?;
    draft.write_all(content)?;
    draft.finish()
}

/// Does as [`write()`], with the owner and the mode of another file.
pub fn write_like(path: &Path, content: &[u8], model: &Metadata) -> io::Result<()> {
    let mut draft = Draft::of(path)?;
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(&draft.file, Some(model.uid()), Some(model.gid()))?;
    }
    draft.file.set_permissions(model.permissions())?;
    draft.write_all(content)?;
    draft.finish()
}

/// The next content of a file, with mode 0600. It is deleted if it is dropped unfinished.
#[derive(Debug)]
pub struct Draft {
    file: File,
    path: PathBuf,
    target: PathBuf,
}

impl Draft {
    /// Starts a draft beside `target`.
    pub fn of(target: &Path) -> io::Result<Self> {
        let path = target.with_extension(format!("{:016x}.tmp", rand::random::<u64>()));
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        Ok(Self {
            file: options.write(true).create_new(true).open(&path)?,
            path,
            target: target.into(),
        })
    }

    /// Makes the draft durable, and puts it in its target's place.
    pub fn finish(self) -> io::Result<()> {
        self.file.sync_all()?;
        fs::rename(&self.path, &self.target)?;
        if cfg!(unix) {
            let folder = self
                .target
                .parent()
                .filter(|parent| !parent.as_os_str().is_empty());
            File::open(folder.unwrap_or(Path::new(".")))?.sync_all()?;
        }
        Ok(())
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // A finished draft is no longer there.
        let _ = fs::remove_file(&self.path);
    }
}
