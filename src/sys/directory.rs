//! Telling another process of this one's directory, which may have no name that it can use.

use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, AtFlags};
use serde::{Deserialize, Serialize};

/// Which file it is, whatever its name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct FileId(u64, u64);

impl FileId {
    pub fn of(file: &Metadata) -> Self {
        Self(file.dev(), file.ino())
    }

    pub fn of_open(fd: impl AsFd) -> Option<Self> {
        nix::sys::stat::fstat(fd).ok().map(|file| Self(file.st_dev, file.st_ino))
    }

    /// This needs no permission, unlike a look at ".".
    fn of_present_directory() -> Option<Self> {
        let file = nix::sys::stat::fstatat(AT_FDCWD, "", AtFlags::AT_EMPTY_PATH).ok()?;
        Some(Self(file.st_dev, file.st_ino))
    }
}

/// A process's directory at one moment.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Directory {
    pid: i32,
    id: Option<FileId>,
    /// None once it is deleted.
    name: Option<OsString>,
}

impl Directory {
    pub fn present() -> Self {
        let name = std::env::current_dir().ok().map(PathBuf::into_os_string);
        Self { pid: super::pid(), id: FileId::of_present_directory(), name }
    }

    pub fn name(&self) -> Option<&Path> {
        self.name.as_ref().map(Path::new)
    }

    /// How this process gets there. The path is empty if it is there already.
    pub fn way(&self) -> PathBuf {
        if self.id.is_some() && FileId::of_present_directory() == self.id {
            return PathBuf::new();
        }
        let link = PathBuf::from(format!("/proc/{}/cwd", self.pid));
        let leads_there =
            |path| fs::metadata(path).is_ok_and(|to| Some(FileId::of(&to)) == self.id);
        match self.name() {
            Some(name) if leads_there(name) || !leads_there(&link) => name.into(),
            _ if leads_there(&link) => link,
            // Where the process is now is the wrong place, so this must fail.
            _ => "/proc/self/cwd (deleted)".into(),
        }
    }
}
