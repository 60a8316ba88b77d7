//! A service: a long-lived run of the handler in every worker, or calls from job servers.
//!
//! A run is a job without a name, made whenever a worker has none. Its worker leaves after it.

use std::collections::VecDeque;
use std::time::Duration;

use super::agenda::{Action, Agenda, Timer};
use crate::model::{Exit, JobOptions, Outcome, ServiceOptions, Status, WorkerId};

/// A run that lasted this long did not fail for the same reason as the one before.
const SETTLED: Duration = Duration::from_secs(10);

pub(super) struct Service {
    options: ServiceOptions,
    left: u64,
    /// Runs that have failed in a row.
    failures: u32,
    /// No run is made until the service's timer fires.
    is_pausing: bool,
    /// Signals on their way to the workers.
    signals: VecDeque<(WorkerId, i32)>,
    failure: Option<String>,
    /// The errors of the runs that have failed since they were last taken.
    failed_runs: Vec<String>,
}

impl Service {
    pub fn new(options: &ServiceOptions) -> Self {
        Self {
            options: options.clone(),
            left: options.total.unwrap_or(u64::MAX),
            failures: 0,
            is_pausing: false,
            signals: VecDeque::new(),
            failure: None,
            failed_runs: Vec::new(),
        }
    }

    pub fn options(&self) -> &ServiceOptions {
        &self.options
    }

    /// How many more runs may be made, or calls served.
    pub fn left(&self) -> usize {
        self.left.try_into().unwrap_or(usize::MAX)
    }

    /// Uses up as many of `wanted` runs or calls as may be had now, and returns how many.
    pub fn take(&mut self, wanted: usize) -> usize {
        let count = if self.is_pausing { 0 } else { wanted.min(self.left()) };
        self.left -= count as u64;
        count
    }

    /// Why it had to end.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub fn fail(&mut self, reason: &str) {
        self.failure = Some(reason.into());
    }

    pub fn note_run_ended(&mut self, outcome: &Outcome, agenda: &mut Agenda) {
        self.left = self.left.saturating_add(u64::from(outcome.attempts == 0));
        let has_failed = outcome.status.is_failure() && outcome.exit() != Some(Exit::Code(0));
        // A missed deadline is one request's fault, and has taken its time. So no pause follows.
        let has_hung = outcome.status == Status::Timeout;
        if (has_failed || has_hung) && outcome.attempts > 0 {
            self.failed_runs.extend(outcome.error().map(Into::into));
        }
        let has_failed = has_failed && !has_hung;
        if !has_failed || outcome.wall_time() >= SETTLED {
            self.failures = 0;
        }
        if has_failed && !std::mem::replace(&mut self.is_pausing, true) {
            self.failures += 1;
            let retry = JobOptions { backoff: self.options.backoff, ..JobOptions::default() };
            agenda.set_after(retry.pause_after(self.failures), Timer::Service);
        }
    }

    pub fn take_failed_runs(&mut self) -> Vec<String> {
        std::mem::take(&mut self.failed_runs)
    }

    pub fn end_pause(&mut self) {
        self.is_pausing = false;
    }

    /// Begins to pass a signal to these workers, one after another.
    pub fn forward(&mut self, signal: i32, workers: &[WorkerId], agenda: &mut Agenda) {
        let is_quiet = self.signals.is_empty();
        self.signals.extend(workers.iter().map(|&worker| (worker, signal)));
        if is_quiet {
            self.forward_next(agenda);
        }
    }

    pub fn forward_next(&mut self, agenda: &mut Agenda) {
        if let Some((worker, signal)) = self.signals.pop_front() {
            agenda.push(Action::Signal(worker, signal));
        }
        if !self.signals.is_empty() {
            agenda.set_after(self.options.forward_interval, Timer::Forward);
        }
    }
}
