//! Forking, exiting, and waiting for children.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;
use std::sync::atomic::{AtomicU32, Ordering};

use super::{above_stdio, check, retry};
use crate::model::{Exit, Usage, piece_at};

pub(crate) fn pid() -> i32 {
    std::process::id() as i32
}

/// Returns the child's id, or 0 in the child.
pub(crate) fn fork() -> io::Result<i32> {
    // SAFETY: the child uses only the allocator, which the C library keeps usable across a fork,
    // and system calls, until it runs the handler. The caller asked for that to run in a fork.
    check(unsafe { libc::fork() })
}

/// Ends this process without running anything that the host registered.
pub(crate) fn exit(code: i32) -> ! {
    // SAFETY: it has no preconditions.
    unsafe { libc::_exit(code) }
}

/// Runs the rest of a forked process's life. Not even a panic returns into the host's code.
pub(crate) fn run_to_exit(life: impl FnOnce() -> i32) -> ! {
    exit(catch_unwind(AssertUnwindSafe(life)).unwrap_or(101))
}

/// Gives the C library's random generators a sequence of their own.
pub(crate) fn reseed() {
    let seed = super::now().0 ^ (pid() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    // SAFETY: both take only an integer.
    unsafe {
        libc::srand((seed ^ seed >> 32) as _);
        libc::srand48(seed as _);
    }
}

static FORKS: AtomicU32 = AtomicU32::new(0);

/// Tells a process from its forked copies without a system call.
#[derive(Clone, Copy)]
pub(crate) struct Identity(u32);

impl Identity {
    pub fn current() -> Self {
        extern "C" fn count() {
            FORKS.fetch_add(1, Ordering::Relaxed);
        }
        static REGISTER: Once = Once::new();
        // SAFETY: the handler only counts.
        REGISTER.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(count)) });
        Self(FORKS.load(Ordering::Relaxed))
    }

    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == FORKS.load(Ordering::Relaxed)
    }
}

/// Leaves the terminal's foreground, so that Ctrl-C reaches the host alone.
pub(crate) fn lead_group() {
    // SAFETY: it takes only integers.
    unsafe { libc::setpgid(0, 0) };
}

/// Sets whether orphaned descendants become this process's children.
pub(crate) fn adopt_orphans(adopt: bool) -> io::Result<()> {
    Ok(nix::sys::prctl::set_child_subreaper(adopt)?)
}

/// Has the kernel kill this process when the thread that forked it ends.
pub(crate) fn die_with_parent() {
    let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL);
}

/// Removes a variable from the environment, so that it is used once and no child gets it.
pub(crate) fn take_variable(name: &str) -> Option<std::ffi::OsString> {
    let value = std::env::var_os(name)?;
    // SAFETY: the C library only moves pointers for this, and frees nothing that a thread reads.
    unsafe { std::env::remove_var(name) };
    Some(value)
}

/// Names this process in `ps` and `top`.
pub(crate) fn set_name(name: &std::ffi::CStr) {
    let _ = nix::sys::prctl::set_name(name);
}

/// A descriptor that is readable once the process has ended.
pub(crate) fn open_process(pid: i32) -> io::Result<OwnedFd> {
    // SAFETY: it takes only integers.
    let fd = check(unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) })?;
    // SAFETY: the descriptor is new.
    above_stdio(unsafe { OwnedFd::from_raw_fd(fd as i32) })
}

/// What became of a child.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    Ended(Exit),
    Stopped,
}

fn wait_id(kind: libc::idtype_t, id: i32, flags: i32) -> io::Result<Option<(i32, Change)>> {
    Ok(wait_with_usage(kind, id, flags)?.map(|(pid, change, _)| (pid, change)))
}

fn wait_with_usage(
    kind: libc::idtype_t,
    id: i32,
    flags: i32,
) -> io::Result<Option<(i32, Change, Usage)>> {
    // SAFETY: all zeroes is valid for both structs, and waitid fills in the fields that are read.
    let (pid, code, status, usage) = unsafe {
        let (mut info, mut usage): (libc::siginfo_t, libc::rusage) = std::mem::zeroed();
        retry(|| {
            check(libc::syscall(libc::SYS_waitid, kind, id, &raw mut info, flags, &raw mut usage))
        })?;
        (info.si_pid(), info.si_code, info.si_status(), super::usage_from(&usage))
    };
    let change = match code {
        libc::CLD_EXITED => Change::Ended(Exit::Code(status)),
        libc::CLD_KILLED => Change::Ended(Exit::Signal { signal: status, core: false }),
        libc::CLD_DUMPED => Change::Ended(Exit::Signal { signal: status, core: true }),
        _ => Change::Stopped,
    };
    Ok((pid != 0).then_some((pid, change, usage)))
}

/// Some child's change, left for `take_change`. Fails if there are no children at all.
pub(crate) fn peek_child() -> io::Result<Option<(i32, Change)>> {
    wait_id(libc::P_ALL, 0, libc::WEXITED | libc::WSTOPPED | libc::WNOHANG | libc::WNOWAIT)
}

/// Takes the change that `peek_child` showed, and no later one.
pub(crate) fn take_change(pid: i32, change: Change) {
    let kind = if matches!(change, Change::Stopped) { libc::WSTOPPED } else { libc::WEXITED };
    let _ = wait_id(libc::P_PID, pid, kind | libc::WNOHANG);
}

/// Waits for a child to end. `None` if something else reaped it.
pub(crate) fn reap(pid: i32) -> Option<Exit> {
    match wait_id(libc::P_PID, pid, libc::WEXITED) {
        Ok(Some((_, Change::Ended(exit)))) => Some(exit),
        _ => None,
    }
}

/// Kills a child that has not been reaped, and reaps it.
pub(crate) fn kill_child(pid: i32) {
    super::Process::read(pid)
        .filter(|child| child.parent == self::pid())
        .map(|child| child.signal(libc::SIGKILL));
    reap(pid);
}

/// A descriptor for a new child, or `None` if the host has reaped it already. A child that cannot
/// be watched is killed.
pub(crate) fn open_child(pid: i32) -> io::Result<Option<OwnedFd>> {
    match open_process(pid) {
        Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(None),
        Err(error) if super::is_denied(&error) => stand_in_for(pid).map(Some),
        result => result.map(Some),
    }
    .inspect_err(|_| kill_child(pid))
}

/// Where pidfds are denied: a bell that a thread rings when the child ends. The bell's owner, in
/// the sense of F_SETOWN, is the child, so the kernel knows when the id is no longer the child's.
fn stand_in_for(pid: i32) -> io::Result<OwnedFd> {
    let bell = super::Bell::new()?;
    let stand_in = above_stdio(bell.as_fd().try_clone_to_owned()?)?;
    // It fails only if the child is reaped already, and then the thread rings at once.
    super::set_owner(&stand_in, pid);
    let _blocked = super::SignalsBlocked::new();
    std::thread::Builder::new().name("pool-child".into()).stack_size(1 << 16).spawn(move || {
        let _ = wait_id(libc::P_PID, pid, libc::WEXITED | libc::WNOWAIT | libc::__WALL);
        bell.ring();
    })?;
    Ok(stand_in)
}

/// The id of the process that a pidfd or its stand-in refers to, unless that has been reaped.
fn pid_of(process: &OwnedFd) -> io::Result<i32> {
    let of_pidfd = || {
        let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", process.as_raw_fd()));
        info.ok()?.lines().find_map(|line| line.strip_prefix("Pid:"))?.trim().parse().ok()
    };
    let pid = super::owner_of(process).or_else(of_pidfd).filter(|&pid| pid > 1);
    pid.ok_or(io::Error::from_raw_os_error(libc::ESRCH))
}

pub(crate) fn signal_process(process: &OwnedFd, signal: i32) -> io::Result<()> {
    // SAFETY: it takes only integers and a null pointer.
    let sent = check(unsafe {
        libc::syscall(libc::SYS_pidfd_send_signal, process.as_raw_fd(), signal, 0, 0)
    });
    match sent {
        // The call is denied, or this is a stand-in.
        Err(error) if error.raw_os_error() != Some(libc::ESRCH) => {
            // SAFETY: it takes only integers.
            check(unsafe { libc::kill(pid_of(process)?, signal) }).map(drop)
        }
        sent => sent.map(drop),
    }
}

/// How a process has ended. With `reap`, it is reaped if it is our child. If something else did
/// that, Linux 6.15 and later still know.
pub(crate) fn ending_of(process: &OwnedFd, reap: bool) -> Option<(Exit, Usage)> {
    const PIDFD_GET_INFO: libc::c_ulong = 0xC040_FF0B;
    const PIDFD_INFO_EXIT: u32 = 8;
    let flags = libc::WEXITED | libc::WNOHANG | if reap { 0 } else { libc::WNOWAIT };
    let waited = wait_with_usage(libc::P_PIDFD, process.as_raw_fd(), flags).or_else(|error| {
        match error.raw_os_error() {
            Some(libc::ECHILD) => Err(error),
            _ => wait_with_usage(libc::P_PID, pid_of(process)?, flags),
        }
    });
    if let Ok(Some((_, Change::Ended(exit), usage))) = waited {
        return Some((exit, usage));
    }
    // A struct pidfd_info, which begins with a 64-bit mask and ends with the wait status.
    let mut info = [0_u64; 8];
    info[0] = PIDFD_INFO_EXIT.into();
    // SAFETY: the request writes at most the 64 bytes that its number states.
    check(unsafe { libc::ioctl(process.as_raw_fd(), PIDFD_GET_INFO, info.as_mut_ptr()) }).ok()?;
    let status = i32::from_ne_bytes(piece_at(&info[7].to_ne_bytes(), 1));
    let exit = match libc::WTERMSIG(status) {
        0 => Exit::Code(libc::WEXITSTATUS(status)),
        signal => Exit::Signal { signal, core: libc::WCOREDUMP(status) },
    };
    (info[0] & u64::from(PIDFD_INFO_EXIT) != 0).then_some((exit, Usage::default()))
}
