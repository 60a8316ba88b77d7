//! The system's process table: who descends from whom, marks, and signals to others.

use std::os::fd::OwnedFd;
use std::{fs, io};

use nix::sys::socket::getsockopt;
use nix::sys::socket::sockopt::PeerCredentials;

use super::{check, open_process};

/// A process as it was at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Process {
    pub pid: i32,
    pub parent: i32,
    pub is_zombie: bool,
    /// With `pid`, this tells the process from any later one that gets its id.
    pub(super) born: u64,
}

pub(crate) fn all_pids() -> Vec<i32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// Whether /proc shows this process's own view of process ids.
pub(crate) fn has_process_table() -> bool {
    fs::read_link("/proc/self").is_ok_and(|link| link.as_os_str() == &*super::pid().to_string())
}

/// The fields of /proc/PID/stat that follow the name, which may hold any byte. The first is the state.
pub(super) fn stat_of(pid: i32) -> Option<String> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    String::from_utf8(stat.rsplit(|&byte| byte == b')').next()?.trim_ascii_start().into()).ok()
}

impl Process {
    pub fn read(pid: i32) -> Option<Self> {
        let stat = stat_of(pid)?;
        let fields: Vec<&str> = stat.split_whitespace().take(20).collect();
        Some(Self {
            pid,
            parent: fields.get(1)?.parse().ok()?,
            // A first thread that exited shows as a zombie while the others still run.
            is_zombie: *fields.first()? == "Z" && *fields.get(17)? == "1",
            born: fields.get(19)?.parse().ok()?,
        })
    }

    /// The process that made a socket pair.
    pub fn maker_of(socket: &OwnedFd) -> Option<Self> {
        Self::read(getsockopt(socket, PeerCredentials).ok()?.pid())
    }

    /// False if that cannot be told, as when /proc hides the process.
    pub fn has_ended(&self) -> bool {
        match Self::read(self.pid) {
            Some(now) => now.is_zombie || now.born != self.born,
            None => group_of(self.pid).is_none(),
        }
    }

    /// Signals this process, and never a later one with the same id.
    pub fn signal(&self, signal: i32) -> io::Result<()> {
        let handle = open_process(self.pid);
        if self.pid <= 1 || Self::read(self.pid).is_none_or(|now| now.born != self.born) {
            return Err(io::Error::from_raw_os_error(libc::ESRCH));
        }
        match handle {
            Ok(process) => super::signal_process(&process, signal),
            // Out of descriptors, or pidfds are denied.
            // SAFETY: it takes only integers.
            Err(_) => check(unsafe { libc::kill(self.pid, signal) }).map(drop),
        }
    }
}

pub(crate) fn group_of(pid: i32) -> Option<i32> {
    // SAFETY: it takes only an integer.
    check(unsafe { libc::getpgid(pid) }).ok()
}

/// Labels this process and all that descend from it, through exec, setsid and orphaning.
///
/// The label is the soft RLIMIT_LOCKS, which Linux has not enforced since 2.4.25. Unlike a cgroup
/// it needs no privilege, and unlike a variable it survives `env -i`. Under a hard limit it fails,
/// and ancestry and process groups must do.
pub(crate) fn set_mark(mark: u64) {
    let limit = libc::rlimit { rlim_cur: mark, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: the pointer is to a local.
    unsafe { libc::setrlimit(libc::RLIMIT_LOCKS, &raw const limit) };
}

pub(crate) fn mark_of(pid: i32) -> Option<u64> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointer is to a local.
    match check(unsafe { libc::prlimit(pid, libc::RLIMIT_LOCKS, std::ptr::null(), &raw mut limit) })
    {
        Ok(_) => Some(limit.rlim_cur),
        // It has another user. That matters only if we may signal it all the same, as root may.
        // SAFETY: signal 0 is not sent.
        Err(_) if pid > 1 && unsafe { libc::kill(pid, 0) } == 0 => {
            let limits = fs::read_to_string(format!("/proc/{pid}/limits")).ok()?;
            let soft = limits.split("Max file locks").nth(1)?.split_whitespace().next()?;
            Some(soft.parse().unwrap_or(libc::RLIM_INFINITY))
        }
        Err(_) => None,
    }
}
