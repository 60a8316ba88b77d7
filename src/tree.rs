//! Finding and stopping all the processes that a job or a worker has started.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::model::{Stop, Time, WorkerId};
use crate::sys::{self, Process};

/// Deaths further down a tree raise no event, so a tree that is being stopped is looked at again
/// after a pause that grows from the first of these to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(50));

/// A process that outlasts SIGKILL by this long is stuck in the kernel, and is not waited for.
const STUCK: Duration = Duration::from_secs(3);

/// A look that comes this late means that the program was stopped, which does not use up a grace.
const SUSPENDED: Duration = Duration::from_millis(250);

/// A label that a process passes to all its descendants. See `sys::set_mark`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark(u64);

impl Mark {
    /// On processes that may outlive their job and their pool.
    pub const DAEMON: Self = Self(1 << 62);

    /// On a keeper's sentinels, which sit in process groups that they do not belong to.
    pub const SENTINEL: Self = Self(1 << 62 | 2);

    pub fn is_on(self, pid: i32) -> bool {
        sys::mark_of(pid) == Some(self.0)
    }

    /// What the marks of one pool have in common, if the process has such a mark.
    pub fn pool_of(pid: i32) -> Option<u64> {
        sys::mark_of(pid).map(|mark| mark >> 32).filter(|pool| pool >> 30 == 1 && pool & 1 == 1)
    }

    pub fn of_template(nonce: u32) -> Self {
        Self::of_worker(nonce, 0)
    }

    pub fn of_worker(nonce: u32, worker: WorkerId) -> Self {
        Self(1 << 62 | u64::from(nonce >> 2 | 1) << 32 | u64::from((worker as u32) << 1))
    }

    pub fn of_fork(nonce: u32, job: u64) -> Self {
        Self::of_worker(nonce, job | 1 << 30)
    }

    /// The mark of this worker's commands.
    pub fn for_command(self) -> Self {
        Self(self.0 | 1)
    }

    pub fn value(self) -> u64 {
        self.0
    }
}

/// Some processes, and all their descendants. Only a mark can pick one that is not ours by descent.
#[derive(Clone)]
pub(crate) struct Tree {
    /// Those that have one of these marks.
    marks: Vec<Mark>,
    /// Those in this process group.
    group: Option<i32>,
    /// These.
    roots: Vec<i32>,
    /// All but daemons.
    is_everything: bool,
    /// Those that have any mark of this pool.
    pool: Option<u64>,
}

impl Tree {
    /// `has_root` says that the process has not been reaped, so `pid` is still its own.
    pub fn of_worker(mark: Mark, pid: i32, has_root: bool) -> Self {
        Self { marks: vec![mark, mark.for_command()], ..Self::of_command(mark, pid, has_root) }
    }

    pub fn of_command(mark: Mark, pid: i32, has_root: bool) -> Self {
        let marks = (mark != Mark::DAEMON).then_some(mark).into_iter().collect();
        Self {
            marks,
            group: Some(pid),
            roots: has_root.then_some(pid).into_iter().collect(),
            is_everything: false,
            pool: None,
        }
    }

    /// Every descendant, except daemons that have left the given workers.
    pub fn everything(workers: Vec<i32>) -> Self {
        Self { marks: Vec::new(), group: None, roots: workers, is_everything: true, pool: None }
    }

    /// The template, workers, commands and forks of a pool.
    pub fn of_pool(nonce: u32) -> Self {
        Self { pool: Some(Mark::of_template(nonce).0 >> 32), ..Self::everything(Vec::new()) }
    }

    fn has_mark(&self, mark: Option<Mark>) -> bool {
        mark.is_some_and(|mark| self.marks.contains(&mark) || self.pool == Some(mark.0 >> 32))
    }

    pub fn signal(&self, signal: i32) {
        self.find().iter().for_each(|process| _ = process.signal(signal));
    }

    fn has_member(&self, pid: i32) -> bool {
        let mark = sys::mark_of(pid).map(Mark);
        self.roots.contains(&pid)
            || self.has_mark(mark)
            || (self.group.is_some()
                && mark != Some(Mark::SENTINEL)
                && sys::group_of(pid) == self.group)
            || (self.is_everything && mark.is_some_and(|mark| mark != Mark::DAEMON))
    }

    /// The live processes of the tree, parents before children.
    pub fn find(&self) -> Vec<Process> {
        let pids = sys::all_pids();
        // Reading the whole table is far dearer than this, and usually there is nothing.
        if !pids.iter().any(|&pid| self.has_member(pid)) {
            return Vec::new();
        }
        let mut children: HashMap<i32, Vec<Process>> = HashMap::new();
        for process in pids.into_iter().filter_map(Process::read) {
            children.entry(process.parent).or_default().push(process);
        }
        let mut found = Vec::new();
        let own = sys::pid();
        // A process whose parent cannot be seen, as under hidepid, is a top of its own.
        let seen: HashSet<i32> = children.values().flatten().map(|process| process.pid).collect();
        let mut pending: Vec<_> = children
            .keys()
            .filter(|parent| !seen.contains(parent))
            .map(|&top| (top, false, false))
            .collect();
        while let Some((parent, is_ours, is_inside)) = pending.pop() {
            for child in children.remove(&parent).unwrap_or_default() {
                let mark = sys::mark_of(child.pid).map(Mark);
                let is_inside =
                    is_inside || self.has_mark(mark) || (is_ours && self.has_member(child.pid));
                found.extend((is_inside && !child.is_zombie).then_some(child));
                let is_ours = child.pid == own || (is_ours && mark != Some(Mark::DAEMON));
                pending.push((child.pid, is_ours, is_inside));
            }
        }
        found
    }
}

/// Kills what a pool's dead keeper has left. These processes descend from nothing of ours any
/// more, so the pool's marks alone tell them.
pub(crate) fn kill_marked(nonce: u32) {
    let pool = Mark::of_template(nonce).0 >> 32;
    let is_ours =
        |process: &Process| sys::mark_of(process.pid).is_some_and(|mark| mark >> 32 == pool);
    let until = sys::now() + STUCK;
    while sys::now() < until {
        let all = sys::all_pids().into_iter().filter_map(Process::read);
        let left = all.filter(|process| !process.is_zombie && is_ours(process));
        if left.filter(|process| process.signal(libc::SIGKILL).is_ok()).count() == 0 {
            break;
        }
        std::thread::sleep(PAUSES.0);
    }
}

/// Whether the terminal is with this group, or with one that has since died. If not, a shell has it.
pub(crate) fn holds_terminal(terminal: &sys::Terminal, group: i32) -> bool {
    let is_spent = |process: Process| process.is_zombie || Mark::SENTINEL.is_on(process.pid);
    sys::foreground_of(terminal).is_some_and(|it| it == group || sys::members_of(it).all(is_spent))
}

/// A tree on its way through a stop sequence.
pub(crate) struct Stopping {
    pub tree: Tree,
    stop: Stop,
    step: u32,
    step_began: Time,
    looked_at: Time,
    /// Who has had this step's signal.
    signalled: HashSet<i32>,
    /// Who is beyond our reach, such as a program that changed its user.
    immune: HashSet<i32>,
    pause: Duration,
}

impl Stopping {
    pub fn new(tree: Tree, stop: Stop) -> Self {
        let (signalled, immune) = (HashSet::new(), HashSet::new());
        let now = sys::now();
        Self {
            tree,
            stop,
            step: 0,
            step_began: now,
            looked_at: now,
            signalled,
            immune,
            pause: PAUSES.0,
        }
    }

    /// Sends the signals that are due. Returns when to call again, or `None` once all are gone.
    pub fn advance(&mut self) -> Option<Time> {
        let now = sys::now();
        let gap = now.since(std::mem::replace(&mut self.looked_at, now));
        if gap > SUSPENDED {
            // Some of it counts, so that a step ends however busy the machine is.
            self.step_began = self.step_began + (gap - PAUSES.1);
        }
        if self.stop.signal_at(self.step) != libc::SIGKILL
            && now >= self.step_began + self.stop.grace
        {
            // A step counts only once its signal is out, however short the grace.
            if !self.signalled.is_empty() {
                (self.step, self.step_began, self.pause) = (self.step + 1, now, PAUSES.0);
                self.signalled.clear();
            }
        }
        let signal = self.stop.signal_at(self.step);
        let mut found = self.find_twice();
        found.retain(|process| !self.immune.contains(&process.pid));
        // What a process starts while it cleans up is left alone until the next step.
        if signal == libc::SIGKILL || self.signalled.is_empty() {
            for process in &found {
                self.signalled.insert(process.pid);
                match process.signal(signal) {
                    Err(error) if error.raw_os_error() == Some(libc::EPERM) => {
                        _ = self.immune.insert(process.pid)
                    }
                    // A stopped process would not act on the signal.
                    _ if signal != libc::SIGKILL => _ = process.signal(libc::SIGCONT),
                    _ => {}
                }
            }
        }
        let step_ends =
            self.step_began + if signal == libc::SIGKILL { STUCK } else { self.stop.grace };
        if found.is_empty() || (signal == libc::SIGKILL && now >= step_ends) {
            return None;
        }
        let pause = self.pause;
        self.pause = (2 * pause).min(PAUSES.1);
        Some(step_ends.min(now + pause))
    }

    /// A process that forks and exits during one search can hide its child from that search.
    fn find_twice(&self) -> Vec<Process> {
        let found = self.tree.find();
        if found.is_empty() { self.tree.find() } else { found }
    }
}
