//! Services: a long-lived run of the handler in every worker.
//!
//! A run is a job without a name, made whenever a worker has none. Its worker leaves after it.

use std::collections::VecDeque;
use std::time::Duration;

use super::crew::Phase;
use super::job::{Key, Verdict};
use super::{Action, Scheduler, Timer, Work};
use crate::channel::board::Traits;
use crate::model::{Bytes, Error, Exit, JobOptions, ServiceOptions, Time, WorkerId};

/// A run that lasted this long did not fail for the same reason as the one before.
const SETTLED: Duration = Duration::from_secs(10);

pub(super) struct Service {
    pub options: ServiceOptions,
    /// How many more runs may be made, or calls served.
    pub left: u64,
    /// Unfinished runs.
    pub runs: usize,
    /// Those of them that have not begun.
    waiting: usize,
    failures: u32,
    pub is_resting: bool,
    /// Signals on their way to the workers.
    signals: VecDeque<(WorkerId, i32)>,
    /// Why it had to end.
    failure: Option<String>,
}

impl Service {
    pub fn note_begun(&mut self) {
        self.waiting -= 1;
    }
}

impl Scheduler {
    pub fn check_servable(&self) -> Result<(), Error> {
        self.check_open()?;
        match self.service {
            Some(_) => Err(Error::invalid("the pool serves already")),
            None if self.settings.in_host => {
                Err(Error::invalid("a service needs workers: it cannot run in the host"))
            }
            None if self.settings.is_remote => {
                Err(Error::invalid("a service needs a handler of its own"))
            }
            None => Ok(()),
        }
    }

    pub fn serve(&mut self, options: &ServiceOptions) {
        self.service = Some(Service {
            options: options.clone(),
            left: options.total.unwrap_or(u64::MAX),
            runs: 0,
            waiting: 0,
            failures: 0,
            is_resting: false,
            signals: VecDeque::new(),
            failure: None,
        });
    }

    pub fn service_failure(&self) -> Option<&str> {
        self.service.as_ref()?.failure.as_deref()
    }

    /// Makes a run for each worker that lacks one, or ends the service.
    pub(super) fn plan_service(&mut self) {
        let Some(service) = self.service.as_mut().filter(|_| !self.is_closed) else { return };
        // One that has never been up is misconfigured. One that has keeps trying.
        let is_hopeless = self.crew.is_broken || !self.crew.has_been_ready;
        service.failure =
            self.crew.refusal().filter(|_| is_hopeless).map(|verdict| verdict.reason.to_string());
        if service.failure.is_some()
            || (service.left == 0 && service.runs + self.remote.serving == 0)
        {
            return self.close();
        }
        if service.options.gearman.is_some() {
            return;
        }
        let free = self
            .crew
            .members
            .values()
            .filter(|member| member.phase == Phase::Ready && member.job.is_none());
        let wanted = if service.is_resting || self.tripped.is_some() {
            0
        } else {
            free.count().saturating_sub(service.waiting)
        };
        let count = service.left.min(wanted as u64) as usize;
        (service.left, service.runs, service.waiting) =
            (service.left - count as u64, service.runs + count, service.waiting + count);
        for _ in 0..count {
            let (key, _) = self.insert(Work::Call(Bytes::new(), Traits::RUN), None, None);
            self.enqueue(key);
        }
    }

    /// Drops the runs that have not begun.
    pub(super) fn stop_serving(&mut self) {
        if self.service.is_some() {
            self.end_all(&Verdict::cancelled(), |job| {
                job.traits.has(Traits::RUN) && job.attempts == 0
            });
        }
    }

    pub(super) fn run_started(&mut self, worker: WorkerId) {
        self.service.iter_mut().for_each(Service::note_begun);
        if self.crew.members[&worker].phase == Phase::Leaving {
            self.drain_run(worker);
        }
    }

    /// Has the run of a worker that is to leave come to its end.
    pub(super) fn drain_run(&mut self, worker: WorkerId) {
        let (Some(service), Some(member)) = (&self.service, self.crew.members.get(&worker)) else {
            return;
        };
        match member.job.filter(|&key| {
            self.jobs[key].traits.has(Traits::RUN) && self.jobs[key].verdict.is_none()
        }) {
            Some(key) if member.listens => {
                self.set_alarm(key, (self.clock)() + service.options.drain_timeout)
            }
            Some(key) => self.end_early(key, &Verdict::cancelled()),
            None => {}
        }
    }

    /// The worker's routine has shown that it notices when it is to leave.
    pub fn handle_listening(&mut self, worker: WorkerId) {
        self.crew.members.get_mut(&worker).into_iter().for_each(|member| member.listens = true);
    }

    pub(super) fn run_finished(&mut self, key: Key) {
        let outcome = self.forget(key);
        let Some(service) = &mut self.service else { return };
        service.runs -= 1;
        if outcome.attempts == 0 {
            service.waiting -= 1;
            service.left = service.left.saturating_add(1);
        }
        let has_failed = outcome.status.is_failure() && outcome.exit() != Some(Exit::Code(0));
        if !has_failed || outcome.wall_time() >= SETTLED {
            service.failures = 0;
        }
        if has_failed && !std::mem::replace(&mut service.is_resting, true) {
            service.failures += 1;
            let pause = JobOptions { backoff: service.options.backoff, ..JobOptions::default() }
                .pause_after(service.failures);
            self.timers.insert(((self.clock)() + pause, Timer::Service));
        }
    }

    /// The host has had a signal that its service asked for.
    pub fn handle_signal(&mut self, signal: i32) {
        let Some(service) = &mut self.service else { return };
        if service.options.forward.contains(&signal) {
            let is_quiet = service.signals.is_empty();
            let mut workers: Vec<_> =
                self.crew.members.iter().filter(|(_, member)| member.job.is_some()).collect();
            workers.sort_unstable_by_key(|&(&worker, _)| worker);
            service.signals.extend(workers.into_iter().map(|(&worker, _)| (worker, signal)));
            if is_quiet {
                self.timers.insert((Time(0), Timer::Forward));
            }
        } else if signal == libc::SIGHUP {
            let _ = self.replace();
        } else {
            self.close();
        }
    }

    pub(super) fn forward_next(&mut self) {
        let Some(service) = &mut self.service else { return };
        self.actions.extend(
            service.signals.pop_front().map(|(worker, signal)| Action::Signal(worker, signal)),
        );
        if !service.signals.is_empty() {
            self.timers.insert(((self.clock)() + service.options.forward_interval, Timer::Forward));
        }
    }
}
