//! This process's own signal masks and actions.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering};

use nix::errno::Errno;
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::Bell;
use crate::model::SIGNALS;

/// Holds back every signal from this thread, and from threads and forks that it starts.
pub(crate) struct SignalsBlocked(SigSet);

impl SignalsBlocked {
    pub fn new() -> Self {
        Self(SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK).unwrap_or(SigSet::empty()))
    }

    pub(super) fn before(&self) -> &libc::sigset_t {
        self.0.as_ref()
    }
}

impl Drop for SignalsBlocked {
    fn drop(&mut self) {
        let _ = self.0.thread_set_mask();
    }
}

pub(crate) fn unblock_signals() {
    let _ = SigSet::empty().thread_set_mask();
}

/// Sets a signal's action, if one is given, and returns the earlier one.
fn swap_action(signal: i32, action: Option<&libc::sigaction>) -> libc::sigaction {
    let mut before = action_for(libc::SIG_DFL);
    let action = action.map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: both pointers are valid or null. Actions come from the kernel or from this file.
    unsafe { libc::sigaction(signal, action, &raw mut before) };
    before
}

fn action_for(handler: libc::sighandler_t) -> libc::sigaction {
    // SAFETY: all zeroes is a valid sigaction: no flags and an empty mask.
    libc::sigaction { sa_sigaction: handler, ..unsafe { std::mem::zeroed() } }
}

/// Signals that a job brings on itself. The host's handlers for them are part of the job's code.
const SELF_INFLICTED: [i32; 4] = [libc::SIGALRM, libc::SIGVTALRM, libc::SIGPIPE, libc::SIGFPE];

/// Gives the signals that have a handler their default action, but for those that a job brings on
/// itself. With `ignored`, it does so for every signal.
pub(crate) fn reset_signals(ignored: bool) {
    for signal in SIGNALS {
        if ignored
            || signal == libc::SIGCHLD
            || (!SELF_INFLICTED.contains(&signal)
                && swap_action(signal, None).sa_sigaction != libc::SIG_IGN)
        {
            swap_action(signal, Some(&action_for(libc::SIG_DFL)));
        }
    }
}

/// Has the kernel stop this process when its group uses the terminal from the background, which is
/// how the pool learns of a prompt. Without a terminal, those signals are ignored.
pub(crate) fn heed_terminal() {
    let handler = if super::Terminal::open().is_some() { libc::SIG_DFL } else { libc::SIG_IGN };
    for signal in [libc::SIGTTIN, libc::SIGTTOU] {
        swap_action(signal, Some(&action_for(handler)));
    }
}

/// Changes a signal's action until it is dropped.
pub(crate) struct Overridden(i32, libc::sigaction);

impl Overridden {
    fn new(signal: i32, handler: libc::sighandler_t) -> Self {
        let action = libc::sigaction { sa_flags: libc::SA_RESTART, ..action_for(handler) };
        Self(signal, swap_action(signal, Some(&action)))
    }

    pub fn ignore(signal: i32) -> Self {
        Self::new(signal, libc::SIG_IGN)
    }

    pub fn default_action(signal: i32) -> Self {
        Self::new(signal, libc::SIG_DFL)
    }

    /// The signal does nothing but end a system call.
    pub fn interrupting(signal: i32) -> Self {
        extern "C" fn nothing(_: libc::c_int) {}
        let handler = nothing as extern "C" fn(libc::c_int) as libc::sighandler_t;
        Self(signal, swap_action(signal, Some(&action_for(handler))))
    }
}

impl Drop for Overridden {
    fn drop(&mut self) {
        swap_action(self.0, Some(&self.1));
    }
}

/// Readable after a child changed state. For a process of one thread, with SIGCHLD blocked.
pub(crate) struct ChildSignals(SignalFd);

impl ChildSignals {
    pub fn new() -> io::Result<Self> {
        let flags = SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK;
        Ok(Self(SignalFd::with_flags(&Signal::SIGCHLD.into(), flags)?))
    }

    pub fn clear(&self) {
        let _ = self.0.read_signal();
    }
}

impl AsFd for ChildSignals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

static CHILD_BELL: AtomicI32 = AtomicI32::new(-1);

extern "C" fn ring_child_bell(_: libc::c_int) {
    ring_from_handler(&CHILD_BELL);
}

fn ring_from_handler(bell: &AtomicI32) {
    let errno = Errno::last_raw();
    // SAFETY: write is async-signal-safe, and the buffer is eight bytes long.
    unsafe { libc::write(bell.load(Ordering::Relaxed), [1_u64].as_ptr().cast(), 8) };
    Errno::set_raw(errno);
}

/// As `ChildSignals`, for a process whose other threads may take the signal: it has a handler.
pub(crate) struct ChildBell {
    // Dropped first, so that the handler never sees a closed descriptor.
    _action: Overridden,
    pub bell: Bell,
}

impl ChildBell {
    pub fn new() -> io::Result<Self> {
        let bell = Bell::new()?;
        CHILD_BELL.store(bell.as_fd().as_raw_fd(), Ordering::Relaxed);
        let handler = ring_child_bell as extern "C" fn(libc::c_int) as libc::sighandler_t;
        Ok(Self { _action: Overridden::new(libc::SIGCHLD, handler), bell })
    }
}

/// The process that has a trap, and its bell. Forks inherit the handler, but must not ring.
static TRAP: [AtomicI32; 2] = [AtomicI32::new(0), AtomicI32::new(-1)];
static TRAPPED: AtomicU64 = AtomicU64::new(0);

extern "C" fn note_signal(signal: libc::c_int) {
    if TRAP[0].load(Ordering::Relaxed) == super::pid() {
        TRAPPED.fetch_or(1 << (signal - 1), Ordering::SeqCst);
        ring_from_handler(&TRAP[1]);
    } else {
        swap_action(signal, Some(&action_for(libc::SIG_DFL)));
        // SAFETY: raise is async-signal-safe.
        unsafe { libc::raise(signal) };
    }
}

/// Catches signals for this process until it is dropped. There can be one at a time.
pub(crate) struct SignalTrap {
    actions: Vec<Overridden>,
    pub bell: Bell,
}

impl SignalTrap {
    pub fn new(signals: &[i32]) -> io::Result<Self> {
        let bell = Bell::new()?;
        if TRAP[0].swap(super::pid(), Ordering::SeqCst) == super::pid() {
            return Err(io::Error::other("another pool of this process does already"));
        }
        TRAP[1].store(bell.as_fd().as_raw_fd(), Ordering::SeqCst);
        TRAPPED.store(0, Ordering::SeqCst);
        let handler = note_signal as extern "C" fn(libc::c_int) as libc::sighandler_t;
        Ok(Self {
            actions: signals.iter().map(|&signal| Overridden::new(signal, handler)).collect(),
            bell,
        })
    }

    /// The signals that came since the last call.
    pub fn take(&self) -> impl Iterator<Item = i32> + use<> {
        self.bell.clear();
        let trapped = TRAPPED.swap(0, Ordering::SeqCst);
        SIGNALS.filter(move |signal| trapped & 1 << (signal - 1) != 0)
    }
}

impl Drop for SignalTrap {
    fn drop(&mut self) {
        self.actions.clear();
        TRAP[1].store(-1, Ordering::SeqCst);
        TRAP[0].store(0, Ordering::SeqCst);
    }
}

/// Takes back the SIGCHLD that our reaped child `pid` raised, so the host's handler is not run
/// for a child that it never had. Signals must be blocked.
pub(crate) fn retract_child_signal(pid: i32) {
    let set = SigSet::from(Signal::SIGCHLD);
    let at_once = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: all zeroes is a valid siginfo, the pointers are to locals, and the signal that is
    // raised goes to this process.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        let taken = libc::sigtimedwait(set.as_ref(), &raw mut info, &raw const at_once) > 0;
        // Signals merge, so the one that was taken may have stood for a child of the host's too.
        if taken && (info.si_pid() != pid || matches!(super::peek_child(), Ok(Some(_)))) {
            libc::kill(libc::getpid(), libc::SIGCHLD);
        }
    }
}
