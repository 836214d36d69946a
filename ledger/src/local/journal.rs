//! The file of a local store. It only grows, so several processes can share it under a lock.
//!
//! A frame is one change: its length, that length inverted, the BLAKE3 hash of its steps, and the
//! steps in CBOR.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use strop_node::private_file;

use super::contents::Step;
use crate::{Error, Hash, Result, wire};

const FILE_NAME: &str = "points-1.log";
const HEADER_BYTES: u64 = 4 + 4 + 32;

pub(super) struct Journal {
    file: File,
    path: PathBuf,
    /// How much of the file has been applied.
    applied: u64,
}

/// The journal, read to its end and closed to other processes.
pub(super) struct Locked<'a>(&'a mut Journal);

enum Frame {
    Whole(Vec<u8>),
    /// What a crash during a write leaves at the end. Nobody was told that it was stored.
    Unfinished,
    Damaged,
}

impl Journal {
    pub(super) fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE_NAME);
        let open = || {
            private_file::create_folder(folder)?;
            let is_new = !path.exists();
            let mut options = OpenOptions::new();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            let file = options.read(true).append(true).create(true).open(&path)?;
            if is_new && cfg!(unix) {
                File::open(folder)?.sync_all()?;
            }
            io::Result::Ok(file)
        };
        let file = open().map_err(|error| failure(&path, error))?;
        Ok(Self {
            file,
            path,
            applied: 0,
        })
    }

    pub(super) fn has_grown(&self) -> Result<bool> {
        Ok(self.length()? != self.applied)
    }

    /// Waits for other writers, and hands what they wrote to `apply`.
    pub(super) fn lock(&mut self, apply: impl FnMut(Step) -> Result<()>) -> Result<Locked<'_>> {
        self.file
            .lock()
            .map_err(|error| failure(&self.path, error))?;
        let locked = Locked(self);
        locked.0.catch_up(apply)?;
        Ok(locked)
    }

    fn catch_up(&mut self, mut apply: impl FnMut(Step) -> Result<()>) -> Result<()> {
        let length = self.length()?;
        let failed = |error| failure(&self.path, error);
        if length < self.applied {
            return Err(failure(&self.path, "it was cut while it was open"));
        }
        let mut input = BufReader::new(&self.file);
        input.seek(SeekFrom::Start(self.applied)).map_err(failed)?;
        while self.applied < length {
            let start = self.applied;
            let damaged = || {
                failure(
                    &self.path,
                    format!(
                        "it is damaged after byte {start}; cut it there to keep the earlier points"
                    ),
                )
            };
            let payload = match read_frame(&mut input, length - start).map_err(failed)? {
                Frame::Whole(payload) => payload,
                Frame::Unfinished => return self.file.set_len(start).map_err(failed),
                Frame::Damaged => return Err(damaged()),
            };
            let steps: Vec<Step> = minicbor::decode(&payload).map_err(|_| damaged())?;
            steps.into_iter().try_for_each(&mut apply)?;
            self.applied += HEADER_BYTES + payload.len() as u64;
        }
        Ok(())
    }

    fn length(&self) -> Result<u64> {
        let metadata = self.file.metadata();
        Ok(metadata.map_err(|error| failure(&self.path, error))?.len())
    }
}

impl Locked<'_> {
    pub(super) fn append(&mut self, steps: &[Step]) -> Result<()> {
        let Journal {
            file,
            path,
            applied,
        } = &mut *self.0;
        let payload = wire::to_bytes(&steps);
        let length = u32::try_from(payload.len()).map_err(|error| failure(path, error))?;
        let (sizes, hash) = ([length, !length].map(u32::to_be_bytes), Hash::of(&payload));
        let frame = [sizes.as_flattened(), hash.as_bytes(), &payload].concat();
        if let Err(error) = file.write_all(&frame).and_then(|()| file.sync_data()) {
            // The first error is the one worth reporting.
            let _ = file.set_len(*applied);
            return Err(failure(path, error));
        }
        *applied += frame.len() as u64;
        Ok(())
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        // If this fails, the lock ends with the process.
        let _ = self.0.file.unlock();
    }
}

fn read_frame(input: &mut impl io::BufRead, left: u64) -> io::Result<Frame> {
    if left < HEADER_BYTES {
        return Ok(Frame::Unfinished);
    }
    let (mut sizes, mut hash) = ([[0; 4]; 2], [0; 32]);
    input.read_exact(sizes.as_flattened_mut())?;
    let [length, inverted] = sizes.map(u32::from_be_bytes);
    if length != !inverted {
        // A file system may grow a file before it writes the content.
        let is_blank =
            (length, inverted) == (0, 0) && input.bytes().all(|byte| matches!(byte, Ok(0)));
        return Ok(if is_blank {
            Frame::Unfinished
        } else {
            Frame::Damaged
        });
    }
    if left - HEADER_BYTES < length.into() {
        return Ok(Frame::Unfinished);
    }
    let mut payload = vec![0; length as usize];
    input.read_exact(&mut hash)?;
    input.read_exact(&mut payload)?;
    let is_whole = Hash::of(&payload) == Hash::from_bytes(hash);
    Ok(if is_whole {
        Frame::Whole(payload)
    } else {
        Frame::Damaged
    })
}

fn failure(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Storage(format!("cannot use {}: {cause}", path.display()))
}
