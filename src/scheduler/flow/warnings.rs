//! Which failures of workers and services become warnings, and where those go.

use crate::channel::control::Fate;
use crate::channel::message::clip;
use crate::model::{Event, EventKind, Exit, WorkerId};
use crate::scheduler::Scheduler;
use crate::scheduler::service::Service;
use crate::scheduler::warnings::Topic;

/// A warning is cut to so many bytes.
const MAX_WARNING: usize = 16 << 10;

/// While so many warnings wait for the host, further ones go to standard error.
const MAX_UNTAKEN: usize = 100;

/// An idle worker that is killed is simply replaced. From so many on, something is wrong.
const IDLE_DEATHS: u64 = 3;

fn tidy(text: &str) -> &str {
    clip(text, MAX_WARNING).trim_end()
}

impl Scheduler {
    /// Gives a warning, however often the same has been given.
    pub fn say(&mut self, text: &str) {
        let untaken = self.warnings.untaken.min(self.events.event_count());
        if self.settings.events.contains(EventKind::Warning) && untaken < MAX_UNTAKEN {
            self.warnings.untaken = untaken + 1;
            let value = text.as_bytes().into();
            self.events.post(Event { value, ..Event::new(EventKind::Warning, 0) });
        } else {
            self.warnings.unheard += &format!("Pool: {text}\n");
        }
    }

    pub(super) fn warn(&mut self, topic: Topic, text: &str) {
        if let Some(text) = self.warnings.note(topic, tidy(text).into(), self.agenda.now()) {
            self.say(&text);
        }
    }

    /// The lines for standard error, of the warnings that the host does not take as events.
    #[inline]
    pub fn take_unheard(&mut self) -> Option<String> {
        let unheard = &mut self.warnings.unheard;
        (!unheard.is_empty()).then(|| std::mem::take(unheard))
    }

    /// The pool ends, so the failures that were held back get their totals.
    pub fn sum_up_warnings(&mut self) {
        self.warn_of_run();
        self.warnings.take_totals().iter().for_each(|text| self.say(text));
    }

    /// Counts a reload that failed. One that no caller waits for is a warning, each time.
    pub fn note_failed_reload(&mut self, reason: &str, is_unheard: bool) {
        self.warnings.failed_reloads += 1;
        if is_unheard {
            self.say(&format!("the reload failed, so the old code stays: {}", tidy(reason)));
        }
    }

    /// A worker has taken its last job. Unless `failure` is empty, something went wrong since.
    pub fn handle_farewell(&mut self, worker: WorkerId, failure: &[u8]) {
        self.warnings.leavers.entry(worker).or_default();
        if !failure.is_empty() {
            self.fail_teardown(Some(worker), &String::from_utf8_lossy(failure));
        }
    }

    /// Without a worker, the teardown ran in the host.
    pub fn fail_teardown(&mut self, worker: Option<WorkerId>, reason: &str) {
        let had_failed = worker.and_then(|worker| self.warnings.leavers.insert(worker, true));
        self.warnings.failed_teardowns += u64::from(had_failed != Some(true));
        self.warn(Topic::Teardown, &format!("teardown failed: {reason}"));
    }

    /// A worker's time to start or to leave is up.
    pub(in crate::scheduler) fn hear_of_overdue(&mut self, worker: WorkerId) {
        if self.workers.job_of(worker).is_some() {
            return;
        }
        let seconds = self.settings.start_timeout.as_secs_f64();
        let within = format!("within the start_timeout of {seconds} s");
        if self.workers.transit(worker) == Some(true) {
            self.fail_teardown(Some(worker), &format!("the worker did not leave {within}"));
        } else if self.workers.transit(worker).is_some() {
            self.hear_of_failed_start(worker, &format!("the handler did not load {within}"));
        }
    }

    /// A worker is gone. This comes before its job and its place are settled.
    pub(in crate::scheduler) fn hear_of_end(&mut self, worker: WorkerId, fate: &Fate) {
        let has_failed = self.warnings.leavers.get(&worker).copied();
        match *fate {
            Fate::Exited(exit) if has_failed == Some(false) && exit != Exit::Code(0) => {
                self.fail_teardown(Some(worker), &format!("the worker {exit}"))
            }
            Fate::Exited(exit)
                if has_failed.is_none()
                    && exit != Exit::Code(0)
                    && self.workers.transit(worker).is_none()
                    && self.workers.job_of(worker).is_none()
                    && !self.settings.events.contains(EventKind::WorkerEnd) =>
            {
                self.warnings.idle_deaths += 1;
                if self.warnings.idle_deaths >= IDLE_DEATHS {
                    let text = format!("workers keep dying between jobs: the last one {exit}");
                    self.warn(Topic::IdleDeath, &text);
                }
            }
            _ => {}
        }
        self.warnings.leavers.remove(&worker);
    }

    /// A worker fails, which counts here if it was still starting.
    pub(in crate::scheduler) fn hear_of_failed_start(&mut self, worker: WorkerId, reason: &str) {
        if self.workers.transit(worker) == Some(false) && !self.workers.is_leaving(worker) {
            self.warnings.failed_start = Some(reason.into());
        }
    }

    /// If no worker at all can start, the jobs say why, or a service that was never up ends.
    #[cold]
    pub(in crate::scheduler) fn warn_of_start(&mut self) {
        let goes_on = self.service.is_some() && self.workers.has_been_ready();
        if goes_on || self.workers.ready() > 0 {
            let reason = self.warnings.failed_start.take().unwrap_or_default();
            self.warn(Topic::Start, &format!("a worker failed to start: {reason}"));
        } else if self.workers.refusal().is_some() {
            self.warnings.failed_start = None;
        }
    }

    pub(in crate::scheduler) fn warn_of_run(&mut self) {
        let failures = self.service.as_mut().map(Service::take_failed_runs).unwrap_or_default();
        if !self.settings.events.contains(EventKind::Finish) {
            for reason in failures {
                self.warn(Topic::Run, &format!("a run of the service failed: {reason}"));
            }
        }
    }
}
