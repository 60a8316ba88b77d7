//! Jobs that run in forks of the host: they are the host's children, so they are watched from here.

use std::fs::File;
use std::os::fd::OwnedFd;

use super::Supervisor;
use super::capture::Capture;
use super::pacing::StoppedClock;
use crate::model::{Exit, Outcome, Status, Stop, Time, Usage};
use crate::scheduler::{Key, Scheduler};
use crate::sys::{self, Watch};
use crate::tree::{Mark, Stopping, Tree};
use crate::worker::forked::AnswerFile;

pub(crate) struct Fork {
    pub(super) job: u64,
    pub(super) key: Key,
    pub pid: i32,
    since: Time,
    /// `None` for a split, whose leftovers are its own affair.
    mark: Option<Mark>,
    stop: Stop,
    answer: AnswerFile,
    /// `None` if the host was quicker to reap it.
    process: Option<OwnedFd>,
    is_alive: bool,
    /// Unknown if the host itself reaped it, on a kernel that forgets then.
    ending: Option<(Exit, Usage)>,
    stopping: Option<Stopping>,
    /// The pipes into which it prints, until they become its `capture`.
    pipes: Option<[File; 2]>,
    pub(super) capture: Option<Box<Capture>>,
    pub(super) clock: Option<StoppedClock>,
}

impl Fork {
    /// Begins to watch a child that was just forked for the job with this id and key.
    pub fn new(
        (job, key): (u64, Key),
        pid: i32,
        since: Time,
        mark: Option<Mark>,
        stop: Stop,
        answer: AnswerFile,
    ) -> std::io::Result<Self> {
        let process = sys::open_child(pid)?;
        Ok(Self {
            job,
            key,
            pid,
            since,
            mark,
            stop,
            answer,
            is_alive: process.is_some(),
            process,
            ending: None,
            stopping: None,
            pipes: None,
            capture: None,
            clock: None,
        })
    }

    pub fn printing_into(self, pipes: Option<[File; 2]>) -> Self {
        Self { pipes, ..self }
    }

    fn tree(&self) -> Tree {
        Tree::of_command(self.mark.unwrap_or(Mark::DAEMON), self.pid, self.is_alive)
    }

    /// Nothing follows from the end of a plain split until the host calls, so a host thread that
    /// waits watches it. That saves two wake-ups of the pool's thread for each.
    fn needs_thread(&self) -> bool {
        self.mark.is_some() || self.stopping.is_some()
    }

    fn watch(&self) -> Watch {
        Watch::read(self.process.as_ref().filter(|_| self.is_alive))
    }

    /// Returns when to look again, or `None` if it and all that it started are gone.
    fn advance(&mut self, has_ended: bool) -> Option<Time> {
        if has_ended {
            self.is_alive = false;
            self.ending = self
                .process
                .as_ref()
                .and_then(|process| sys::ending_of(process, self.mark.is_some()));
            let tree = self.tree();
            self.stopping.iter_mut().for_each(|stopping| stopping.tree = tree.clone());
        }
        if !self.is_alive && self.stopping.is_none() && self.mark.is_some() {
            self.stopping = Some(Stopping::new(self.tree(), self.stop));
        }
        self.stopping.as_mut().and_then(Stopping::advance).or(self.is_alive.then_some(Time::NEVER))
    }

    fn outcome(&self) -> Outcome {
        let (exit, usage) = self.ending.unzip();
        let mut outcome =
            Outcome { pid: self.pid, usage: usage.unwrap_or_default(), ..Outcome::default() };
        let (is_split, how) =
            (self.mark.is_none(), exit.map_or("ended".into(), |exit| exit.to_string()));
        let answer = self.answer.take();
        let has_crashed = exit.is_some_and(|exit| exit.signal().is_some())
            || (answer.is_none() && (!is_split || exit.is_none()));
        let (error, value) = answer.filter(|_| is_split || !has_crashed).unwrap_or_default();
        outcome.value = value;
        if has_crashed {
            outcome.fail(Status::Crashed, format!("the fork {how} in the middle of the job"));
        } else if let Some(error) = error {
            outcome.fail(Status::Error, error);
        } else if is_split && exit.is_some_and(|exit| exit != Exit::Code(0)) {
            outcome.fail(Status::Error, format!("the fork {how}"));
        }
        if has_crashed || is_split {
            outcome.details_mut().exit = exit;
        }
        outcome
    }
}

impl Supervisor {
    pub fn adopt(&mut self, mut fork: Fork, scheduler: &mut Scheduler) {
        fork.capture = fork.pipes.take().map(|pipes| self.capture(pipes));
        fork.capture.iter_mut().for_each(|capture| capture.begin(fork.key, fork.pid, scheduler));
        scheduler.handle_fork_started(fork.key, fork.pid, fork.since);
        if fork.needs_thread() || self.requests.eager || !fork.is_alive {
            self.bells.supervisor.ring();
        }
        self.forks.push(fork);
    }

    pub(super) fn stop_fork(&mut self, job: u64, stop: Stop, scheduler: &mut Scheduler) {
        // If it has ended unseen, its id may be another process's by now.
        self.tend_forks(scheduler);
        if let Some(fork) = self.forks.iter_mut().find(|fork| fork.job == job) {
            fork.stopping = Some(Stopping::new(fork.tree(), stop));
        }
        self.bells.supervisor.ring();
    }

    pub(super) fn signal_fork(
        &mut self,
        job: u64,
        signal: i32,
        whole_tree: bool,
        scheduler: &mut Scheduler,
    ) {
        if whole_tree {
            self.tend_forks(scheduler);
            self.bells.supervisor.ring();
        }
        let Some(fork) = self.forks.iter().find(|fork| fork.job == job && fork.is_alive) else {
            return;
        };
        match &fork.process {
            Some(process) if !whole_tree => _ = sys::signal_process(process, signal),
            _ => fork.tree().signal(signal),
        }
    }

    /// Concludes the forks that are gone, and returns when to look again.
    pub fn tend_forks(&mut self, scheduler: &mut Scheduler) -> Time {
        let mut next = Time::NEVER;
        if self.forks.is_empty() {
            return next;
        }
        let mut watches: Vec<_> = self.fork_watches().collect();
        let _ = sys::poll(&mut watches, Time(0), None);
        let mut have_ended = watches.into_iter().map(Watch::is_ready);
        self.forks.retain_mut(|fork| {
            if let Some(until) = fork.advance(have_ended.next() == Some(true)) {
                next = next.min(until);
                return true;
            }
            let mut outcome = fork.outcome();
            if let Some(capture) = fork.capture.take() {
                capture.end(&mut outcome, &mut self.strays, scheduler);
            }
            scheduler.handle_fork_ended(fork.key, fork.since, outcome);
            self.zombies.extend(
                fork.process
                    .take()
                    .filter(|_| fork.mark.is_none())
                    .map(|process| (fork.job, process)),
            );
            false
        });
        next
    }

    /// The key and the process id of each running fork that is not a split.
    pub(super) fn forks_in_own_groups(&self) -> impl Iterator<Item = (Key, i32)> {
        let forks = self.forks.iter().filter(|fork| fork.is_alive && fork.mark.is_some());
        forks.map(|fork| (fork.key, fork.pid))
    }

    pub fn has_forks(&self) -> bool {
        !self.forks.is_empty()
    }

    /// The forks that the pool's thread has to watch, or those that a waiting host thread has to.
    pub fn fork_watches_for(&self, thread: bool) -> impl Iterator<Item = Watch> {
        let is_chosen = move |fork: &&Fork| {
            if thread { fork.needs_thread() || self.requests.eager } else { !fork.needs_thread() }
        };
        self.forks.iter().filter(is_chosen).map(Fork::watch)
    }

    fn fork_watches(&self) -> impl Iterator<Item = Watch> {
        self.forks.iter().map(Fork::watch)
    }

    /// Reaps the process of a job whose outcome was just handed out, if that was left until now.
    #[inline]
    pub fn reap_split(&mut self, job: u64) {
        if !self.zombies.is_empty() {
            self.zombies.remove(&job).map(|process| sys::ending_of(&process, true));
        }
    }

    pub(super) fn abandon_splits(&mut self, scheduler: &mut Scheduler) {
        self.tend_forks(scheduler);
        for fork in self.forks.iter().filter(|fork| fork.mark.is_none()) {
            let outcome =
                Outcome::failed(Status::Cancelled, "the pool ended, and left the process running");
            scheduler.handle_fork_ended(fork.key, fork.since, Outcome { pid: fork.pid, ..outcome });
        }
        self.forks.retain(|fork| fork.mark.is_some());
        // Its sleep may be on descriptors that were just closed.
        self.bells.supervisor.ring();
    }

    /// Nothing would watch the forks after this thread, nor clean up after a killed host.
    pub(super) fn kill_forks(&mut self, scheduler: &mut Scheduler) {
        self.abandon_splits(scheduler);
        self.zombies.drain().for_each(|(_, process)| _ = sys::ending_of(&process, true));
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
