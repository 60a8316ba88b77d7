//! The controlling terminal, and the signals of job control.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use super::{Overridden, Process, SignalsBlocked, above_stdio, check};

/// A terminal's settings, such as whether it echoes.
#[derive(Clone, Copy)]
pub(crate) struct Modes(libc::termios);

impl PartialEq for Modes {
    fn eq(&self, other: &Self) -> bool {
        let parts = |Self(it): &Self| (it.c_iflag, it.c_oflag, it.c_cflag, it.c_lflag, it.c_cc);
        parts(self) == parts(other)
    }
}

/// This process's controlling terminal. Nothing here blocks, or stops a process in the background.
pub(crate) struct Terminal(File);

impl Terminal {
    pub fn open() -> Option<Self> {
        let mut options = File::options();
        options.read(true).write(true).custom_flags(libc::O_NONBLOCK);
        Some(Self(above_stdio(options.open("/dev/tty").ok()?).ok()?.into()))
    }

    pub fn modes(&self) -> Option<Modes> {
        // SAFETY: all zeroes is a valid termios, and the pointer is to a local.
        unsafe {
            let mut modes = std::mem::zeroed();
            check(libc::tcgetattr(self.0.as_raw_fd(), &raw mut modes)).ok().map(|_| Modes(modes))
        }
    }

    pub fn set_modes(&self, Modes(modes): Modes) {
        let _blocked = SignalsBlocked::new();
        // SAFETY: the pointer is to a local.
        unsafe { libc::tcsetattr(self.0.as_raw_fd(), libc::TCSANOW, &raw const modes) };
    }

    /// Sets the modes, if any are given, and puts a process group in the foreground.
    pub fn give(&self, group: i32, modes: Option<Modes>) {
        let _blocked = SignalsBlocked::new();
        modes.inspect(|&modes| self.set_modes(modes));
        // SAFETY: it takes only integers.
        unsafe { libc::tcsetpgrp(self.0.as_raw_fd(), group) };
    }

    /// Keeps others who call this out until the result is dropped. It fails only if one is in.
    pub fn try_lock() -> io::Result<Option<Self>> {
        let Some(own) = Self::open() else { return Ok(None) };
        match super::try_lock(&own.0) {
            Ok(false) => Err(io::ErrorKind::WouldBlock.into()),
            _ => Ok(Some(own)),
        }
    }

    pub fn write(&self, text: &str) {
        let _ = (&self.0).write(text.as_bytes());
    }

    /// Reads no bytes, so that the kernel stops this process's group if that is in the background.
    /// This process itself, which must have every signal blocked, goes on.
    pub fn knock(&self) {
        let _caught = Overridden::interrupting(libc::SIGTTIN);
        let only = nix::sys::signal::SigSet::from(nix::sys::signal::Signal::SIGTTIN);
        let _ = only.thread_unblock();
        let _ = (&self.0).read(&mut []);
        let _ = only.thread_block();
    }
}

impl AsFd for Terminal {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The process group in the foreground, if this is the controlling terminal.
pub(crate) fn foreground_of(terminal: impl AsFd) -> Option<i32> {
    // SAFETY: it takes only an integer.
    check(unsafe { libc::tcgetpgrp(terminal.as_fd().as_raw_fd()) }).ok()
}

/// A terminal's rows and columns. They are 0 if it does not know.
pub(crate) fn size_of_terminal(terminal: impl AsFd) -> (u16, u16) {
    let mut size = libc::winsize { ws_row: 0, ws_col: 0, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the request writes one winsize.
    unsafe { libc::ioctl(terminal.as_fd().as_raw_fd(), libc::TIOCGWINSZ, &raw mut size) };
    (size.ws_row, size.ws_col)
}

pub(crate) fn join_group(group: i32) -> io::Result<()> {
    // SAFETY: it takes only integers.
    check(unsafe { libc::setpgid(0, group) }).map(drop)
}

pub(crate) fn members_of(group: i32) -> impl Iterator<Item = Process> {
    let pids = super::all_pids().into_iter();
    pids.filter(move |&pid| super::group_of(pid) == Some(group)).filter_map(Process::read)
}

pub(crate) fn session_of(pid: i32) -> Option<i32> {
    // SAFETY: it takes only an integer.
    check(unsafe { libc::getsid(pid) }).ok()
}

/// Whether a signal has stopped the process.
pub(crate) fn is_stopped(pid: i32) -> bool {
    super::stat_of(pid).is_some_and(|stat| stat.starts_with('T'))
}

/// Whether a child is stopped because its group has used the terminal from the background.
pub(crate) fn wants_terminal(child: i32) -> bool {
    has_terminal_stop(child, libc::WNOWAIT)
}

/// Takes a child's stop, as `take_change` does, and tells whether it wants the terminal.
pub(crate) fn take_stop(child: i32) -> bool {
    has_terminal_stop(child, 0)
}

fn has_terminal_stop(child: i32, flags: i32) -> bool {
    let flags = flags | libc::WSTOPPED | libc::WNOHANG;
    // SAFETY: all zeroes is a valid siginfo, and the pointer is to a local.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        libc::waitid(libc::P_PID, child as _, &raw mut info, flags) == 0
            && matches!(info.si_status(), libc::SIGTTIN | libc::SIGTTOU)
    }
}

/// Stops this process as if it had read the terminal, and returns once it is continued.
pub(crate) fn stop_for_terminal() {
    let _blocked = SignalsBlocked::new();
    let _stops = Overridden::default_action(libc::SIGTTIN);
    super::unblock_signals();
    let _ = nix::sys::signal::raise(nix::sys::signal::Signal::SIGTTIN);
}

/// Every signal that comes to a process that has them all blocked.
pub(crate) struct AllSignals(File);

impl AllSignals {
    pub fn new() -> io::Result<Self> {
        let all = nix::sys::signal::SigSet::all();
        // SAFETY: the pointer is borrowed for the length of the call, and the descriptor is new.
        let fd = unsafe {
            OwnedFd::from_raw_fd(check(libc::signalfd(-1, all.as_ref(), libc::SFD_NONBLOCK))?)
        };
        Ok(Self(fd.into()))
    }

    /// The next signal, and whether the kernel sent it, as it does for a key.
    pub fn take(&self) -> Option<(i32, bool)> {
        // A signalfd_siginfo begins with the signal, an errno and the code.
        let mut info = [[0; 4]; 32];
        (&self.0).read_exact(info.as_flattened_mut()).ok()?;
        Some((i32::from_ne_bytes(info[0]), i32::from_ne_bytes(info[2]) == libc::SI_KERNEL))
    }
}

impl AsFd for AllSignals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
