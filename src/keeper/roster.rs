//! The keeper's account of each worker, from the request to the report of its end.

use std::fs::File;
use std::os::fd::OwnedFd;

use super::Keeper;
use super::template::Template;
use super::terminal::{asking_group, continue_group};
use crate::channel::control::{Edition, Fate, FromKeeper};
use crate::model::{Exit, Stop, Time, WorkerId};
use crate::sys::Process;
use crate::tree::{Mark, Stopping, Tree};

pub(super) enum Charge {
    /// Its mailbox and bell wait for a template.
    Wanted(Edition, Vec<OwnedFd>),
    /// The template was asked to fork it. It waits until `gate` is closed, which comes second.
    Requested { edition: Edition, lifeline: File, _gate: File },
    Born {
        pid: i32,
        /// The kernel kills the worker's process group when this is closed, as at our own death.
        _lifeline: File,
        stopping: Option<Box<Stopping>>,
        exit: Option<Exit>,
    },
}

impl Charge {
    /// The edition whose template has yet to fork the worker.
    pub fn awaits(&self) -> Option<Edition> {
        match *self {
            Self::Wanted(edition, _) | Self::Requested { edition, .. } => Some(edition),
            Self::Born { .. } => None,
        }
    }

    /// The worker's process, while it runs.
    pub fn pid(&self) -> Option<i32> {
        match *self {
            Self::Born { pid, exit: None, .. } => Some(pid),
            _ => None,
        }
    }
}

impl Keeper<'_> {
    pub(super) fn enrol(&mut self, worker: WorkerId, edition: Edition, fds: Vec<OwnedFd>) {
        // Only an exec'd template can have other code when it is made again.
        let edition = if self.plan.program.is_some() { edition } else { 0 };
        self.workers.insert(worker, Charge::Wanted(edition, fds));
    }

    pub(super) fn report(&mut self, worker: WorkerId, fate: Fate) {
        if self.workers.remove(&worker).is_some() {
            self.host.send(&FromKeeper::Ended(worker, fate), Vec::new());
        }
    }

    pub(super) fn report_not_started(&mut self, worker: WorkerId, reason: &str, lasting: bool) {
        self.report(worker, Fate::NotStarted { reason: reason.into(), lasting });
    }

    /// Lets a freshly forked worker begin. Until then it does nothing, and exits if it is forgotten.
    pub(super) fn welcome(&mut self, worker: WorkerId, pid: i32) {
        if let Some(Charge::Requested { lifeline, .. }) = self.workers.remove(&worker) {
            self.workers.insert(
                worker,
                Charge::Born { pid, _lifeline: lifeline, stopping: None, exit: None },
            );
        }
    }

    pub(super) fn recall(&mut self, worker: WorkerId) {
        if self.workers.get(&worker).and_then(Charge::awaits).is_some() {
            self.report_not_started(worker, "the worker was not needed", false);
        }
    }

    pub(super) fn stop(&mut self, worker: WorkerId, stop: Stop) {
        match self.workers.get_mut(&worker) {
            Some(Charge::Born { pid, stopping, exit, .. })
                if stopping.is_none() || stop == Stop::KILL =>
            {
                let tree =
                    Tree::of_worker(Mark::of_worker(self.plan.nonce, worker), *pid, exit.is_none());
                *stopping = Some(Stopping::new(tree, stop).into());
            }
            Some(Charge::Born { .. }) | None => {}
            Some(charge) => {
                let stuck = charge.awaits().and_then(|edition| self.templates.get_mut(&edition));
                stuck.into_iter().for_each(Template::kill);
                self.recall(worker);
            }
        }
    }

    pub(super) fn signal(&mut self, worker: WorkerId, signal: i32) {
        if let Some(process) =
            self.workers.get(&worker).and_then(Charge::pid).and_then(Process::read)
        {
            if signal == libc::SIGCONT && self.console.is_some() {
                // Others in its group may have stopped for the terminal, and have to ask again.
                continue_group(process.pid);
            } else {
                let _ = process.signal(signal);
            }
        }
    }

    /// Takes note that a process has stopped, if that is a worker.
    pub(super) fn worker_stopped(&mut self, pid: i32, wants_terminal: bool) {
        let found = self.workers.iter().find(|(_, charge)| charge.pid() == Some(pid));
        let Some((&worker, _)) = found else { return };
        let news = if wants_terminal && self.console.is_some() {
            let group = asking_group(pid, Mark::of_worker(self.plan.nonce, worker));
            group.map(|group| FromKeeper::Prompts(worker, group))
        } else {
            Some(FromKeeper::Paused(worker))
        };
        news.inspect(|news| self.host.send(news, Vec::new()));
    }

    /// Takes note that a process has ended, if that is a worker.
    pub(super) fn worker_ended(&mut self, pid: i32, how: Exit) {
        let found = self.workers.iter_mut().find(|(_, charge)| charge.pid() == Some(pid));
        let Some((&worker, Charge::Born { stopping, exit, .. })) = found else { return };
        *exit = Some(how);
        let tree = Tree::of_worker(Mark::of_worker(self.plan.nonce, worker), pid, false);
        match stopping {
            Some(stopping) => stopping.tree = tree,
            None => *stopping = Some(Stopping::new(tree, self.plan.stop).into()),
        }
    }

    /// Sends the signals that are due, reports workers whose trees are gone, and says when next.
    pub(super) fn advance_stops(&mut self) -> Time {
        let mut next = Time::NEVER;
        let mut gone = Vec::new();
        for (&worker, charge) in &mut self.workers {
            if let Charge::Born { stopping: Some(stopping), exit, .. } = charge {
                match stopping.advance() {
                    Some(until) => next = next.min(until),
                    None => gone.extend(exit.map(|exit| (worker, exit))),
                }
            }
        }
        for (worker, exit) in gone {
            self.report(worker, Fate::Exited(exit));
        }
        next
    }
}
