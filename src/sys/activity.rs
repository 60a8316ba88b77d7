//! What another process is doing, as far as /proc tells.

use std::fs::{self, OpenOptions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use super::FileId;

pub(crate) struct Activity {
    pid: i32,
    /// It runs, or waits only for a core or a disk.
    pub is_busy: bool,
    /// With that of the children that it has reaped.
    pub cpu_time: Duration,
    /// Its standard input, if that is a pipe.
    pub reads: Option<FileId>,
}

impl Activity {
    /// `None` for a process that has ended.
    pub fn read(pid: i32) -> Option<Self> {
        let stat = super::stat_of(pid)?;
        let fields: Vec<&str> = stat.split_whitespace().take(15).collect();
        // /proc counts in hundredths of a second.
        let ticks: u64 = fields.get(11..15)?.iter().flat_map(|field| field.parse::<u64>()).sum();
        (fields[0] != "Z").then(|| Self {
            pid,
            is_busy: matches!(fields[0], "R" | "D"),
            cpu_time: Duration::from_millis(10 * ticks),
            reads: pipe_at(format!("/proc/{pid}/fd/0")),
        })
    }

    /// The pipes that it has open for writing.
    pub fn writes(&self) -> impl Iterator<Item = FileId> + use<> {
        let links = fs::read_dir(format!("/proc/{}/fd", self.pid)).into_iter().flatten().flatten();
        // A link's own permissions say how the descriptor was opened.
        links
            .filter(|link| link.metadata().is_ok_and(|link| link.mode() & 0o200 != 0))
            .filter_map(|link| pipe_at(link.path()))
    }

    /// How many bytes wait in the pipe that it reads.
    pub fn unread(&self) -> u64 {
        let path = format!("/proc/{}/fd/0", self.pid);
        let mut size: libc::c_int = 0;
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        if let Ok(pipe) = OpenOptions::new().read(true).custom_flags(flags).open(path) {
            // SAFETY: FIONREAD writes one int.
            unsafe { libc::ioctl(pipe.as_raw_fd(), libc::FIONREAD, &raw mut size) };
        }
        u64::try_from(size).unwrap_or(0)
    }
}

fn pipe_at(link: impl AsRef<Path>) -> Option<FileId> {
    fs::metadata(link).ok().filter(|file| file.file_type().is_fifo()).map(|file| FileId::of(&file))
}
