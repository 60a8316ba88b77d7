//! Prompts, Ctrl-Z and a host that reads too slowly: the times in which a job cannot run.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Doing, Kind, World};
use crate::channel::control::TerminalOrder;
use crate::model::{EventKind, WorkerId};

/// The process group of a fork is its name plus this. That of a worker is its id.
const FORK_GROUPS: i32 = 1 << 24;

/// A job has to wait before it has reported this much.
const FLOOD_MEBIBYTES: usize = 32;

#[derive(Default)]
pub struct Pauses {
    /// The group whose turn it is at the terminal.
    holder: Option<i32>,
    /// The keeper has yet to answer the order to lend it.
    pub is_lending: bool,
    /// Each job that waits on the host, with its worker and what is left of its timeout.
    stopped_clocks: Vec<(WorkerId, usize, Option<Duration>)>,
}

impl World {
    pub fn prompt(&mut self, worker: WorkerId) {
        let Doing::Job { name, .. } = self.workers[&worker].doing else { return };
        // A run would keep the terminal for good.
        if self.records[name].kind != Kind::Run {
            self.tell("job prompts", name as u64 + 1);
            self.records[name].is_prompting = true;
            self.scheduler.handle_prompt(worker, worker as i32);
        }
    }

    pub fn prompt_in_fork(&mut self, index: usize) {
        let (name, key) = (self.elsewhere.forks[index].name, self.elsewhere.forks[index].key);
        self.tell("job prompts", name as u64 + 1);
        self.records[name].is_prompting = true;
        self.scheduler.handle_fork_prompt(key, FORK_GROUPS + name as i32);
    }

    pub(super) fn tend_terminal(&mut self) {
        while let Some(order) = self.scheduler.poll_terminal() {
            let holder = if let TerminalOrder::Lend(group) = order { Some(group) } else { None };
            let before = std::mem::replace(&mut self.pauses.holder, holder);
            assert!(
                before.zip(holder).is_none_or(|(old, new)| old == new),
                "two have the terminal"
            );
            self.pauses.is_lending = holder.is_some();
        }
    }

    /// The keeper lends the terminal as it was told to, or finds that it cannot.
    pub fn lend(&mut self, is_lent: bool) {
        if !std::mem::take(&mut self.pauses.is_lending) {
            return;
        }
        let group = self.pauses.holder.unwrap();
        self.tell(if is_lent { "terminal goes to" } else { "no terminal for" }, group as u64);
        let name = match self.workers.get(&(group as WorkerId)) {
            Some(worker) => worker.name(),
            None => usize::try_from(group - FORK_GROUPS).ok(),
        };
        if let Some(record) = name.map(|name| &mut self.records[name]) {
            record.is_prompting = false;
            record.is_refused |= !is_lent;
        }
        self.scheduler.handle_lent(group, is_lent);
        // The pool stops the clock of a job that waits on the host whenever it finds it running.
        for (worker, paused, left) in &mut self.pauses.stopped_clocks {
            if name == Some(*paused) && self.records[*paused].is_paused {
                *left = self.scheduler.stop_clock(*worker).or(*left);
            }
        }
    }

    /// A worker's job reports faster than the host reads, until it has to wait.
    pub fn flood(&mut self, worker: WorkerId) {
        let Doing::Job { name, .. } = self.workers[&worker].doing else { return };
        let (record, scheduler) = (&mut self.records[name], &mut self.scheduler);
        // The items of a bundle make no reports.
        if record.is_bundled {
            return;
        }
        if record.is_waiting() || matches!(record.kind, Kind::Run | Kind::Served) {
            return;
        }
        let mut reports = (0..FLOOD_MEBIBYTES).map(|_| vec![0; 1 << 20].into());
        while self.settings.events.contains(EventKind::Progress)
            && !scheduler.events.is_paused(name as u64 + 1)
        {
            let report = reports.next().expect("a flood is read without bound");
            scheduler.handle_report(worker, EventKind::Progress, 1, report);
        }
        record.is_paused = true;
        self.pauses.stopped_clocks.push((worker, name, scheduler.stop_clock(worker)));
        self.tell("job waits on the host", name as u64 + 1);
    }

    /// The jobs that wait on the host go on.
    pub fn catch_up(&mut self) {
        for (worker, name, left) in std::mem::take(&mut self.pauses.stopped_clocks) {
            let is_there = self.workers.get(&worker).is_some_and(|it| it.name() == Some(name));
            if is_there && std::mem::take(&mut self.records[name].is_paused) {
                self.tell("the host has caught up with job", name as u64 + 1);
                left.into_iter().for_each(|left| self.scheduler.restart_clock(worker, left));
            }
        }
    }

    /// Ctrl-Z, and `fg` after this time.
    pub fn suspend(&mut self, time: Duration) {
        self.tell("suspended for milliseconds", time.as_millis() as u64);
        let since = self.now();
        self.clock.store((since + time).0, Relaxed);
        self.scheduler.handle_suspended(since);
    }
}
