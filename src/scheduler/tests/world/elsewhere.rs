//! Jobs that run in no worker: in forks of the host, in the host, and beyond a job server.

use std::mem::take;

use super::{Kind, World, name_of};
use crate::model::{JobOptions, Outcome, Status, Time};
use crate::scheduler::jobs::{Job, Route};
use crate::scheduler::{Key, Sent};

pub struct Fork {
    pub name: usize,
    pub key: Key,
    since: Time,
    pub is_stopped: bool,
}

#[derive(Default)]
pub struct Elsewhere {
    pub forks: Vec<Fork>,
    pub in_host: Option<(usize, Key)>,
    /// The calls that the job server has.
    pub sent: Vec<(usize, Sent)>,
    /// One that was given up, of which news may still come.
    given_up: Option<Sent>,
}

impl World {
    pub fn fork(&mut self, options: JobOptions) {
        let Ok((_, key)) = self.scheduler.accept_fork(&options) else { return };
        self.new_work(options, Kind::Fork);
        key.into_iter().for_each(|key| self.begin_fork(self.records.len() - 1, key));
    }

    /// Splits off the reserved job that is next, if one may begin.
    pub fn split(&mut self) {
        let Ok(Some(id)) = self.scheduler.next_split(usize::MAX) else { return };
        let Ok((key, _)) = self.scheduler.begin_split(id) else { return };
        self.begin_fork(id as usize - 1, key);
    }

    fn begin_fork(&mut self, name: usize, key: Key) {
        self.check_may_begin(name);
        self.begin(name);
        self.elsewhere.forks.push(Fork { name, key, since: self.now(), is_stopped: false });
        self.scheduler.handle_fork_started(key, 99, self.now());
    }

    pub fn end_fork(&mut self, index: usize, status: Status) {
        let Fork { name, key, since, .. } = self.elsewhere.forks.remove(index);
        let outcome = self.conclude(name, status);
        self.scheduler.handle_fork_ended(key, since, outcome);
    }

    pub(super) fn stop_fork(&mut self, job: u64) {
        let forks = self.elsewhere.forks.iter_mut();
        forks.filter(|fork| fork.name as u64 + 1 == job).for_each(|fork| fork.is_stopped = true);
    }

    pub(super) fn abandon_splits(&mut self) {
        for index in (0..self.elsewhere.forks.len()).rev() {
            if self.records[self.elsewhere.forks[index].name].kind == Kind::Split {
                self.end_fork(index, Status::Cancelled);
            }
        }
    }

    /// The host ends the call that it runs, or else begins the next.
    pub fn step_in_host(&mut self, status: Status) {
        if let Some((name, key)) = self.elsewhere.in_host.take() {
            let outcome = self.conclude(name, status);
            self.scheduler.handle_host_finished(key, outcome);
        } else if let Some((key, input)) = self.scheduler.start_in_host(98) {
            self.check_may_begin(name_of(&input));
            self.begin(name_of(&input));
            self.elsewhere.in_host = Some((name_of(&input), key));
        }
    }

    pub fn send_calls(&mut self) {
        while let Some((sent, input, ..)) = self.scheduler.send_call(false) {
            let name = name_of(input);
            self.tell("call is sent", name as u64 + 1);
            self.check_may_begin(name);
            self.count_start(name);
            self.elsewhere.sent.push((name, sent));
        }
    }

    /// Another machine begins one of the sent calls, or ends it.
    pub fn step_remote(&mut self, index: usize, status: Status) {
        let (name, sent) = self.elsewhere.sent[index];
        if self.running.contains(&name) {
            self.elsewhere.sent.remove(index);
            let outcome = self.conclude(name, status);
            self.scheduler.handle_remote_finished(sent, outcome);
        } else {
            self.begin(name);
            self.scheduler.handle_remote_started(sent, 97);
        }
    }

    pub fn refuse_call(&mut self, index: usize) {
        let (name, sent) = self.elsewhere.sent[index];
        if !self.running.contains(&name) {
            self.tell("server refuses call", name as u64 + 1);
            self.records[name].is_refused = true;
            self.scheduler.handle_remote_refused(sent, "the queue is full");
        }
    }

    /// No job server can be reached, so the calls that wait for one fail.
    pub fn refuse_unsent(&mut self) {
        self.tell("no server can be reached", 0);
        let is_unsent = |job: &&Job| job.is_waiting() && job.route() == Route::Remote;
        for job in self.scheduler.jobs.iter().map(|(_, job)| job).filter(is_unsent) {
            self.records[job.id as usize - 1].is_refused = true;
        }
        self.scheduler.refuse_unsent("no server can be reached");
    }

    pub fn lose_server(&mut self) {
        self.tell("the server is lost", 0);
        for (name, sent) in take(&mut self.elsewhere.sent).into_iter().rev() {
            if self.running.contains(&name) {
                self.conclude(name, Status::Crashed);
            }
            self.scheduler.handle_remote_lost(sent, false, "the server was lost");
        }
    }

    /// The result of a call that was given up arrives after all.
    pub fn send_stale_news(&mut self) {
        if let Some(sent) = self.elsewhere.given_up {
            self.scheduler.handle_remote_finished(sent, Outcome::failed(Status::Crashed, "stale"));
        }
    }

    pub(super) fn forget_given_up(&mut self) {
        let Elsewhere { sent, given_up, .. } = &mut self.elsewhere;
        sent.retain(|&(name, sent)| {
            let counts = sent.starts(&self.scheduler.jobs).is_some();
            if !counts {
                self.running.remove(&name);
                *given_up = Some(sent);
            }
            counts
        });
    }
}
