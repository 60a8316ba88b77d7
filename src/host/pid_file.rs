//! A service's pid file.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::model::{Error, describe};
use crate::sys;

/// A locked file with this process's id in it. Dropping it removes it.
pub(super) struct PidFile {
    path: PathBuf,
    file: sys::QuietFile,
}

impl PidFile {
    pub fn lock(path: &Path) -> Result<Self, Error> {
        let refuse = |cause: String| {
            Error::invalid(format!("cannot use the pid file {}: {cause}", path.display()))
        };
        Self::try_lock(path)
            .map_err(|error| refuse(describe(&error)))?
            .map_err(|owner| refuse(format!("process {owner} holds it")))
    }

    /// The file, or the id of the process that has it.
    fn try_lock(path: &Path) -> io::Result<Result<Self, String>> {
        loop {
            let mut options = File::options();
            let file = options
                .read(true)
                .write(true)
                .create(true)
                .mode(0o644)
                .custom_flags(libc::O_NOFOLLOW)
                .open(path)?;
            let file = File::from(sys::above_stdio(file)?);
            if !sys::try_lock(&file)? {
                let mut owner = String::new();
                file.take(20).read_to_string(&mut owner)?;
                return Ok(Err(owner.trim().into()));
            }
            // Its last owner may have removed it between our open and our lock.
            if fs::metadata(path)
                .is_ok_and(|named| file.metadata().is_ok_and(|own| own.ino() == named.ino()))
            {
                file.set_len(0)?;
                let mut locked =
                    Self { path: std::path::absolute(path)?, file: sys::QuietFile(file) };
                locked.file.write_all(format!("{}\n", sys::pid()).as_bytes())?;
                return Ok(Ok(locked));
            }
        }
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
