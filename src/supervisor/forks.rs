//! Jobs that run in forks of the host: they are the host's children, so they are watched from here.

use std::os::fd::OwnedFd;

use super::Supervisor;
use crate::model::{Exit, Outcome, Status, Stop, Time, Usage};
use crate::scheduler::{Key, Scheduler};
use crate::sys::{self, Watch};
use crate::worker::forked::AnswerFile;
use crate::worker::tree::{Mark, Stopping, Tree};

pub(crate) struct Fork {
    pub job: u64,
    pub key: Key,
    pub pid: i32,
    pub since: Time,
    pub mark: Mark,
    pub stop: Stop,
    pub answer: AnswerFile,
    /// `None` once it has ended.
    pub process: Option<OwnedFd>,
    /// Unknown if the host itself reaped it, on a kernel that forgets then.
    pub ending: Option<(Exit, Usage)>,
    pub stopping: Option<Stopping>,
}

impl Fork {
    fn tree(&self) -> Tree {
        Tree::of_command(self.mark, self.pid, self.process.is_some())
    }

    /// Returns when to look again, or `None` if it and all that it started are gone.
    fn advance(&mut self) -> Option<Time> {
        if let Some(process) = self.process.take_if(|process| sys::has_ended(&*process)) {
            self.ending = sys::reap_process(process);
            let tree = self.tree();
            self.stopping.iter_mut().for_each(|stopping| stopping.tree = tree.clone());
        }
        if self.process.is_none() && self.stopping.is_none() {
            self.stopping = Some(Stopping::new(self.tree(), self.stop));
        }
        self.stopping
            .as_mut()
            .and_then(Stopping::advance)
            .or(self.process.as_ref().map(|_| Time::NEVER))
    }

    fn conclude(self, scheduler: &mut Scheduler) {
        let (exit, usage) = self.ending.unzip();
        let mut outcome =
            Outcome { pid: self.pid, usage: usage.unwrap_or_default(), ..Outcome::default() };
        let how = exit.map_or("ended".into(), |exit| exit.to_string());
        match self.answer.take().filter(|_| exit.is_none_or(|exit| exit.signal().is_none())) {
            Some((error, value)) => {
                outcome.value = value;
                error.into_iter().for_each(|error| outcome.fail(Status::Error, error));
            }
            None => {
                outcome.fail(Status::Crashed, format!("the fork {how} in the middle of the job"));
                outcome.details_mut().exit = exit;
            }
        }
        scheduler.handle_fork_ended(self.key, self.since, outcome);
    }
}

impl Supervisor {
    pub fn adopt(&mut self, fork: Fork, scheduler: &mut Scheduler) {
        scheduler.handle_fork_started(fork.key, fork.pid, fork.since);
        self.forks.push(fork);
        self.bells.supervisor.ring();
    }

    pub(super) fn stop_fork(&mut self, job: u64, stop: Stop) {
        if let Some(fork) = self.forks.iter_mut().find(|fork| fork.job == job) {
            fork.stopping = Some(Stopping::new(fork.tree(), stop));
            self.bells.supervisor.ring();
        }
    }

    /// Concludes the forks that are gone, and returns when to look again.
    pub(super) fn tend_forks(&mut self, scheduler: &mut Scheduler) -> Time {
        let mut next = Time::NEVER;
        let is_gone =
            |fork: &mut Fork| fork.advance().map(|until| next = next.min(until)).is_none();
        for fork in self.forks.extract_if(.., is_gone) {
            fork.conclude(scheduler);
        }
        next
    }

    pub(super) fn fork_watches(&self) -> impl Iterator<Item = Watch> {
        self.forks.iter().map(|fork| Watch::read(fork.process.as_ref()))
    }

    /// Nothing would watch the forks after this thread, nor clean up after a killed host.
    pub(super) fn kill_forks(&mut self, scheduler: &mut Scheduler) {
        self.forks
            .iter_mut()
            .for_each(|fork| fork.stopping = Some(Stopping::new(fork.tree(), Stop::KILL)));
        loop {
            let until = self.tend_forks(scheduler);
            if self.forks.is_empty() {
                break;
            }
            let _ = sys::poll(&mut self.fork_watches().collect::<Vec<_>>(), until, None);
        }
    }
}
