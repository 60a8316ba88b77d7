//! A small child of the keeper that joins a process group, to hear what the terminal sends there.
//!
//! So the host needs no signal handler. The keeper cannot join itself: `kill -9 %1` would end it.

use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::channel::line::{Gone, Line};
use crate::model::Time;
use crate::sys::{self, AllSignals, Process, Terminal, Watch};
use crate::tree::Mark;

/// What a terminal sends to the group in its foreground.
pub(super) const KEYS: [i32; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTSTP];

/// What stops a process group by default.
pub(super) const STOPS: [i32; 3] = [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU];

/// For how long the keeper waits for a sentinel to answer.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
enum Order {
    /// See `Terminal::knock`.
    Knock,
    Leave,
}

/// It says 0 once it is in its group, and then each signal that it hears.
pub(super) struct Sentinel {
    process: Process,
    line: Line<Order, i32>,
    is_gone: bool,
}

impl Sentinel {
    pub fn post(group: i32) -> Option<Self> {
        let (ours, theirs) = sys::socket_pair().ok()?;
        let pid = sys::fork().ok()?;
        if pid == 0 {
            sys::run_to_exit(|| listen(theirs, group).is_none().into());
        }
        drop(theirs);
        let mut line = Line::new(ours);
        line.receive_now().ok()?;
        Some(Self { process: Process::read(pid)?, line, is_gone: false })
    }

    pub fn pid(&self) -> i32 {
        self.process.pid
    }

    pub fn watch(&self) -> Option<Watch> {
        (!self.is_gone).then(|| self.line.watch())
    }

    /// The signals that it has reported since the last call.
    pub fn heard(&mut self) -> Vec<i32> {
        let mut signals = Vec::new();
        while !self.is_gone {
            match self.line.receive() {
                Ok(Some((signal, _))) => signals.push(signal),
                Ok(None) => break,
                Err(Gone) => self.is_gone = true,
            }
        }
        signals
    }

    pub fn knock(&mut self) {
        self.line.send(&Order::Knock, Vec::new());
    }

    /// Ends it, and returns the last signals that it heard.
    pub fn dismiss(mut self) -> Vec<i32> {
        self.line.send(&Order::Leave, Vec::new());
        // SIGCONT would discard a stop signal that it has yet to report.
        if sys::is_stopped(self.pid()) {
            let _ = self.process.signal(libc::SIGCONT);
        }
        let (mut signals, until) = (Vec::new(), sys::now() + PATIENCE);
        while let Some(watch) = self.watch().filter(|_| sys::now() < until) {
            let _ = sys::poll(&mut [watch], until, None);
            signals.extend(self.heard());
        }
        if self.process.signal(libc::SIGKILL).is_ok() {
            sys::reap(self.pid());
        }
        signals
    }
}

/// Tells the sentinels in a group of a key, whichever pool they belong to. A real-time signal
/// stands for it, which they can tell from a job's own `kill`.
pub(super) fn pass_key(group: i32, key: i32) {
    for sentinel in sys::members_of(group).filter(|process| Mark::SENTINEL.is_on(process.pid)) {
        let _ = sentinel.signal(libc::SIGRTMIN() + key);
    }
}

/// The life of a sentinel. It has every signal blocked, as the keeper has.
fn listen(socket: OwnedFd, group: i32) -> Option<()> {
    sys::die_with_parent();
    sys::set_name(c"pool-sentinel");
    sys::set_mark(Mark::SENTINEL.value());
    sys::retire_descriptors(&[socket.as_raw_fd()]).ok()?;
    let signals = AllSignals::new().ok()?;
    sys::join_group(group).ok()?;
    let mut keeper = Line::<i32, Order>::new(socket);
    keeper.send_now(&0, Vec::new());
    loop {
        let _ = sys::poll(&mut [keeper.watch(), Watch::read(Some(&signals))], Time::NEVER, None);
        let order = keeper.receive().ok()?;
        while let Some((signal, is_from_kernel)) = signals.take() {
            let passed = signal - libc::SIGRTMIN();
            if KEYS.contains(&passed) {
                keeper.send_now(&passed, Vec::new());
            } else if STOPS.contains(&signal)
                || signal == libc::SIGCONT
                || (is_from_kernel && KEYS.contains(&signal))
            {
                keeper.send_now(&signal, Vec::new());
            }
        }
        match order {
            None => {}
            Some((Order::Leave, _)) => return Some(()),
            Some((Order::Knock, _)) => {
                Terminal::open().inspect(|terminal| terminal.knock());
                keeper.send_now(&libc::SIGTTIN, Vec::new());
            }
        }
    }
}
