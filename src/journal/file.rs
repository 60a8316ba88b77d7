//! Opens a journal's file, or refuses it and leaves it as it is.

use std::fs::{File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use super::format::{self, HEADER_SIZE, Mark};
use super::reader::{Contents, Reader};
use crate::sys;

const PRIVATE: u32 = 0o600;

/// A locked journal that ends with its header or with a good record.
pub(super) struct JournalFile {
    pub file: File,
    pub mark: Mark,
    /// The folder of a new file. Its name lasts through a power cut once that is synced too.
    pub folder: Option<File>,
}

fn refusal(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, cause.into())
}

impl JournalFile {
    /// An error of the kind `InvalidInput` says that the file is unfit, not that the system failed.
    pub fn open(path: &Path) -> io::Result<(Self, Contents)> {
        let mut options = File::options();
        options.read(true).append(true).create(true).mode(PRIVATE);
        let file = options.custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
        let mut own = Self { file: sys::above_stdio(file)?.into(), mark: [0; 8], folder: None };
        own.claim()?;
        let mut start = Vec::new();
        (&own.file).take(HEADER_SIZE as u64).read_to_end(&mut start)?;
        let mark = format::read_header(&start).map_err(refusal)?;
        own.make_private(mark.is_some())?;
        let Some(mark) = mark else {
            own.begin(path)?;
            return Ok((own, Contents::default()));
        };
        own.mark = mark;
        let length = own.file.metadata()?.len();
        let contents = Reader::new(&own.file, mark, length).scan()?;
        if contents.end < length {
            own.file.set_len(contents.end)?;
        }
        Ok((own, contents))
    }

    fn claim(&self) -> io::Result<()> {
        let metadata = self.file.metadata()?;
        if !metadata.is_file() {
            return Err(refusal("it is not a regular file"));
        } else if metadata.uid() != sys::effective_user() {
            return Err(refusal(format!("it belongs to another user (uid {})", metadata.uid())));
        }
        Err(refusal(match sys::lock_for_process(&self.file)? {
            None => return Ok(()),
            Some(0) => "it is in use by another process".into(),
            Some(pid) if pid == sys::pid() => "it is in use by another map of this process".into(),
            Some(pid) => format!("it is in use by another process (pid {pid})"),
        }))
    }

    /// The host decodes a journal's values, and so must be able to trust whoever wrote them.
    fn make_private(&self, has_contents: bool) -> io::Result<()> {
        let mode = || self.file.metadata().map(|metadata| metadata.mode() & 0o777);
        let is_open_to_all = |mode| mode & libc::S_IWOTH != 0;
        if has_contents && is_open_to_all(mode()?) {
            return Err(refusal("any user can write to it: if you trust it, give it the mode 600"));
        } else if mode()? != PRIVATE {
            self.file.set_permissions(Permissions::from_mode(PRIVATE))?;
        }
        if is_open_to_all(mode()?) {
            return Err(refusal("its file system lets any user write to it"));
        }
        Ok(())
    }

    fn begin(&mut self, path: &Path) -> io::Result<()> {
        self.mark = RandomState::new().hash_one((sys::pid(), sys::now().0)).to_le_bytes();
        // ext4 takes a file that is cut to nothing for one that is replaced, and flushes it on close.
        if self.file.metadata()?.len() > 0 {
            self.file.set_len(0)?;
        }
        sys::without_size_signal(|| (&self.file).write_all(&format::header(self.mark)))?;
        let folder = path.canonicalize().ok().and_then(|path| File::open(path.parent()?).ok());
        self.folder = folder.and_then(|folder| sys::above_stdio(folder).ok()).map(File::from);
        Ok(())
    }
}

impl Drop for JournalFile {
    fn drop(&mut self) {
        sys::unlock_for_process(&self.file);
    }
}
