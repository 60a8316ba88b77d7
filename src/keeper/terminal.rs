//! Lending the host's terminal to the job that the host has chosen, and taking it back.

use std::time::Duration;

use super::sentinel::{self, KEYS, STOPS, Sentinel};
use super::suspension::Suspension;
use crate::channel::control::{FromKeeper, TerminalOrder, clear_bar};
use crate::model::Time;
use crate::sys::{self, Modes, Process, Terminal, Watch};
use crate::tree::{self, Mark};

/// No event tells who is in the foreground, so during a loan the keeper looks this often.
const LOOK: Duration = Duration::from_millis(100);

/// One job's turn at the terminal.
#[derive(Default)]
struct Loan {
    group: i32,
    /// The job is stopped until it has the terminal.
    is_wanted: bool,
    has_knocked: bool,
    /// It has lost the terminal since the last look, perhaps in the middle of a read.
    is_interrupted: bool,
    /// While the job has the terminal: the host's modes, and the sentinel in the job's group.
    lent: Option<(Option<Modes>, Option<Sentinel>)>,
    /// The modes that the job was last seen to have.
    modes: Option<Modes>,
    look_at: Time,
}

/// What a keeper has only if the host has a controlling terminal.
pub(super) struct Console {
    terminal: Terminal,
    host: Process,
    host_group: i32,
    /// In the host's group. There is none if no shell could continue that group: the kernel does
    /// not stop such a group, and would if a child of ours were in it.
    sentinel: Option<Sentinel>,
    loan: Option<Loan>,
    /// The modes of a group that lost the terminal in the middle of a job.
    left_modes: Option<(i32, Modes)>,
    has_bar: bool,
    pub suspension: Suspension,
}

impl Console {
    pub fn open(host: i32, nonce: u32) -> Option<Self> {
        let (terminal, host) = (Terminal::open()?, Process::read(host)?);
        let host_group = sys::group_of(host.pid)?;
        Some(Self {
            terminal,
            host,
            host_group,
            sentinel: has_shell(host, host_group).then(|| Sentinel::post(host_group)).flatten(),
            loan: None,
            left_modes: None,
            has_bar: false,
            suspension: Suspension::new(host.pid, nonce),
        })
    }

    pub fn watches(&self) -> [Option<Watch>; 2] {
        let in_job = self.loan.as_ref().and_then(|loan| loan.lent.as_ref()?.1.as_ref());
        [self.sentinel.as_ref(), in_job].map(|sentinel| sentinel?.watch())
    }

    pub fn obey(&mut self, order: TerminalOrder) {
        match order {
            TerminalOrder::Lend(group) => {
                let loan = self.loan.get_or_insert_with(|| Loan { group, ..Loan::default() });
                (loan.is_wanted, loan.has_knocked) = (true, false);
                // After Ctrl-Z, the host gets time to stop first.
                if !loan.is_interrupted {
                    loan.look_at = Time(0);
                }
            }
            TerminalOrder::TakeBack => {
                self.take_back();
                (self.loan, self.left_modes) = (None, None);
            }
            TerminalOrder::Resume => {
                self.sentinel.iter_mut().for_each(|sentinel| _ = sentinel.heard());
                self.loan.iter_mut().for_each(|loan| loan.has_knocked = false);
                self.suspension.resume();
            }
            TerminalOrder::Bar(true) => self.has_bar = true,
            TerminalOrder::Bar(false) => self.clear_bar(),
        }
    }

    /// SIGSTOP to the host's group stops the sentinel there, before it can report anything.
    pub fn child_stopped(&mut self, pid: i32) {
        if self.sentinel.as_ref().is_some_and(|sentinel| sentinel.pid() == pid) {
            self.suspension.expect();
        }
    }

    /// Does what is due. Returns when to call again, for the loan's sake.
    pub fn advance(&mut self, mut tell_host: impl FnMut(FromKeeper)) -> Time {
        let in_job = self.loan.as_mut().and_then(|loan| loan.lent.as_mut()?.1.as_mut());
        let keys = in_job.map(Sentinel::heard).unwrap_or_default();
        // Once the host has stopped or died, the terminal is its shell's. A job that goes on asks
        // for it again.
        if keys.iter().any(|key| KEYS.contains(key)) {
            self.take_back();
            if !keys.contains(&libc::SIGTSTP) {
                self.loan.iter().for_each(|loan| restart_reads(loan.group));
            }
        }
        self.pass_on(&keys);
        let heard = self.sentinel.as_mut().map(Sentinel::heard).unwrap_or_default();
        if heard.iter().any(|signal| STOPS.contains(signal)) {
            self.suspension.expect();
        }
        if heard.contains(&libc::SIGCONT) {
            self.loan.iter_mut().for_each(|loan| loan.has_knocked = false);
        }
        if let Some(since) = self.suspension.begin_if_due() {
            tell_host(FromKeeper::Suspended { since: since.0 });
            self.take_back();
            self.clear_bar();
            self.suspension.stop_jobs();
        }
        if self.suspension.is_on() {
            return Time::NEVER;
        }
        self.look().map(tell_host);
        self.loan.as_ref().map_or(Time::NEVER, |loan| loan.look_at)
    }

    /// Sends the host the signals that it would have had in the foreground.
    fn pass_on(&mut self, signals: &[i32]) {
        for &key in signals.iter().filter(|signal| KEYS.contains(signal)) {
            sys::group_of(self.host.pid).inspect(|&group| sentinel::pass_key(group, key));
            let _ = self.host.signal(key);
        }
    }

    fn look(&mut self) -> Option<FromKeeper> {
        let loan = self.loan.as_mut().filter(|loan| loan.look_at <= sys::now())?;
        loan.look_at = sys::now() + LOOK;
        // The keepers of two pools must not both find the terminal free.
        let _only = if loan.is_wanted { Terminal::try_lock().ok()? } else { None };
        let (group, foreground) = (loan.group, sys::foreground_of(&self.terminal));
        if foreground == Some(group) {
            loan.modes = self.terminal.modes();
        }
        if std::mem::take(&mut loan.is_interrupted) && !loan.is_wanted {
            restart_reads(group);
            return None;
        }
        if !loan.is_wanted {
            // ssh and sudo catch the stop signal and raise it again, which may be after our
            // SIGCONT.
            if foreground == Some(group) {
                let stopped = sys::members_of(group).filter(|it| sys::is_stopped(it.pid));
                stopped.for_each(|process| _ = process.signal(libc::SIGCONT));
            }
            return None;
        }
        let is_free = foreground.is_some() && foreground == sys::group_of(self.host.pid);
        if is_free || foreground == Some(group) {
            loan.is_wanted = false;
            loan.lent.get_or_insert_with(|| (self.terminal.modes(), Sentinel::post(group)));
            let left = self.left_modes.take_if(|left| left.0 == group);
            self.clear_bar();
            self.terminal.give(group, left.map(|left| left.1));
            continue_group(group);
            return Some(FromKeeper::Lent(group));
        }
        if foreground.is_some_and(|other| self.is_lent_by_neighbour(other)) {
            return None;
        }
        let loan = self.loan.as_mut()?;
        let is_in_session = sys::session_of(self.host.pid) == sys::session_of(0);
        match self.sentinel.as_mut().filter(|_| foreground.is_some() && is_in_session) {
            // The program stops as any does that reads in the background. If it is a job of
            // another pool, that is how it asks for the terminal.
            Some(sentinel) if !std::mem::replace(&mut loan.has_knocked, true) => sentinel.knock(),
            Some(_) => {}
            None => return self.loan.take().map(|_| FromKeeper::NoTerminal(group)),
        }
        None
    }

    /// Whether another pool of the same program has lent the terminal to this group.
    fn is_lent_by_neighbour(&self, group: i32) -> bool {
        // A pool in a job leaves it to the outer pool to say whose turn it is.
        let own = Mark::pool_of(self.host.pid);
        let is_job = |it: Process| Mark::pool_of(it.pid).is_some_and(|pool| Some(pool) != own);
        if sys::members_of(group).any(is_job) {
            return true;
        }
        // The job has just ended, and its keeper has yet to take the terminal back.
        let mut left = sys::members_of(group).filter(|process| !process.is_zombie).peekable();
        left.peek().is_some() && left.all(|process| Mark::SENTINEL.is_on(process.pid))
    }

    /// Returns the terminal to the host, if a job has it.
    fn take_back(&mut self) {
        let Some(loan) = &mut self.loan else { return };
        let Some((modes, sentinel)) = loan.lent.take() else { return };
        (loan.is_interrupted, loan.look_at) = (true, sys::now() + LOOK);
        // A shell takes the terminal itself when the host's whole group has stopped or died. To
        // give it to that group just afterwards would take it from the shell.
        let host_group = sys::group_of(self.host.pid).unwrap_or(self.host_group);
        let is_awake = |process: Process| {
            !(process.is_zombie
                || sys::is_stopped(process.pid)
                || Mark::SENTINEL.is_on(process.pid))
        };
        let has_taker = sys::members_of(host_group).any(is_awake);
        let left = self.terminal.modes();
        let is_held = tree::holds_terminal(&self.terminal, loan.group);
        // Not every shell mends the modes.
        if left != modes && (is_held || left == loan.modes) {
            self.left_modes = left.map(|left| (loan.group, left));
            modes.inspect(|&modes| self.terminal.set_modes(modes));
        }
        if is_held && has_taker {
            self.terminal.give(host_group, None);
        }
        let keys = sentinel.map(Sentinel::dismiss).unwrap_or_default();
        self.pass_on(&keys);
    }

    fn clear_bar(&mut self) {
        if std::mem::take(&mut self.has_bar) {
            self.terminal.write(&clear_bar(sys::size_of_terminal(&self.terminal).0));
        }
    }

    /// Leaves the terminal as the host had it.
    pub fn close(mut self) {
        self.take_back();
        self.clear_bar();
        self.sentinel.map(Sentinel::dismiss);
    }
}

/// Whether some ancestor of the host is outside its group, but in its session.
fn has_shell(host: Process, group: i32) -> bool {
    let mut line = std::iter::successors(Some(host), |process| Process::read(process.parent));
    let outsider = line.find(|process| sys::group_of(process.pid) != Some(group));
    outsider.is_some_and(|process| sys::session_of(process.pid) == sys::session_of(host.pid))
}

/// The leader comes first. Once a member runs, it may stop the group again for the terminal, and
/// the leader's stop is the only sign of that.
pub(super) fn continue_group(group: i32) {
    let mut members: Vec<_> = sys::members_of(group).collect();
    // SIGCONT would discard a Ctrl-Z that our sentinel has yet to read.
    members.retain(|process| process.parent != sys::pid() || !Mark::SENTINEL.is_on(process.pid));
    members.sort_by_key(|process| process.pid != group);
    members.iter().for_each(|process| _ = process.signal(libc::SIGCONT));
}

/// The kernel checks who has the terminal only as a read begins, and this makes each begin again.
fn restart_reads(group: i32) {
    let jobs = sys::members_of(group).filter(|process| !Mark::SENTINEL.is_on(process.pid));
    jobs.for_each(|process| _ = process.signal(libc::SIGSTOP));
    continue_group(group);
}

/// The group that waits for the terminal, if this worker is stopped: its command's, or its own.
pub(super) fn asking_group(worker: i32, mark: Mark) -> Option<i32> {
    let is_command = |&pid: &i32| {
        (mark.for_command().is_on(pid) || Mark::DAEMON.is_on(pid))
            && Process::read(pid).is_some_and(|process| process.parent == worker)
            && sys::is_stopped(pid)
    };
    let asker = || sys::all_pids().into_iter().find(is_command).unwrap_or(worker);
    sys::is_stopped(worker).then(asker).and_then(sys::group_of)
}
