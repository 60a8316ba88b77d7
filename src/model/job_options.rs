//! How a job is run, retried and stopped.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Error, Events, Own, Status, Statuses, nanos_or_zero};

/// The numbers of Linux's signals.
pub(crate) const SIGNALS: std::ops::RangeInclusive<i32> = 1..=64;

/// The shortest and the longest `bundle_limit`. The pool's thread cannot keep to a shorter one.
const BUNDLE_LIMITS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(5));

/// How a job's whole process tree is stopped.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stop {
    /// Sent first.
    pub signal: i32,
    /// How long the processes have to exit.
    pub grace: Duration,
    /// Sent after the grace. Any but SIGKILL is followed by another grace and SIGKILL.
    pub final_signal: i32,
}

impl Default for Stop {
    fn default() -> Self {
        Self { signal: libc::SIGTERM, grace: Duration::from_secs(1), final_signal: libc::SIGKILL }
    }
}

impl Stop {
    pub(crate) const KILL: Self =
        Self { signal: libc::SIGKILL, grace: Duration::ZERO, final_signal: libc::SIGKILL };

    pub(crate) fn validate(&self) -> Result<(), Error> {
        match [self.signal, self.final_signal].into_iter().find(|signal| !SIGNALS.contains(signal))
        {
            Some(bad) => Err(Error::invalid(format!("stop names {bad}, which is not a signal"))),
            None => Ok(()),
        }
    }

    /// The signal to send after `step` graces.
    pub(crate) fn signal_at(&self, step: u32) -> i32 {
        match step {
            0 => self.signal,
            1 if self.signal != libc::SIGKILL => self.final_signal,
            _ => libc::SIGKILL,
        }
    }

    /// The time from the first signal to SIGKILL.
    pub(crate) fn length(&self) -> Duration {
        let graces = (0..).take_while(|&step| self.signal_at(step) != libc::SIGKILL).count();
        self.grace.saturating_mul(graces as u32)
    }
}

/// One start in about 30 years.
const LOWEST_RATE: f64 = 1e-9;

#[inline]
pub(crate) fn validate_rate(rate: Option<f64>) -> Result<(), Error> {
    match rate.filter(|&rate| rate.is_nan() || rate < LOWEST_RATE) {
        Some(bad) => Err(Error::invalid(format!(
            "rate must be a number of jobs a second, from {LOWEST_RATE:e} up, not {bad:?}"
        ))),
        None => Ok(()),
    }
}

/// What a job may use. 0 means no limit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    pub cpu_nanos: u64,
    pub memory: u64,
}

/// Options of a job.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct JobOptions {
    /// How long each attempt may run, from its start.
    pub timeout: Option<Duration>,
    /// How many more times the job may run after it failed.
    pub retries: u32,
    /// Which failures are retried.
    pub retry_on: Statuses,
    /// The pause before the first retry. It doubles for each later one.
    pub backoff: Duration,
    /// The stop sequence, if not the pool's.
    pub stop: Option<Stop>,
    /// Return [`Error::Full`] instead of waiting for room in the queue.
    pub no_wait: bool,
    /// A name for `after` to use, which no other job or label of the pool has.
    pub name: Option<String>,
    /// Names that it shares with other jobs.
    pub labels: Vec<String>,
    /// A condition on other jobs, such as `compile and not failed(lint)`.
    pub after: Option<String>,
    /// Wait for `Pool::release`, so that `after` can name jobs that come later.
    pub hold: bool,
    /// How long to wait, once `after` is true, before the job may start.
    pub delay: Option<Duration>,
    /// Of the jobs that are ready, those with a higher priority start first.
    pub priority: i32,
    /// How much CPU time each attempt may use.
    pub cpu_limit: Option<Duration>,
    /// How many bytes of memory each attempt may allocate.
    pub memory_limit: Option<u64>,
    /// What a call or a fork prints is kept in its outcome, as a command's output always is.
    pub capture: bool,
    /// Events of this job to report, beside those that the pool reports for all.
    pub events: Events,
    /// For a map: how many items it will have, so that the progress bar knows.
    pub expected_items: u64,
    /// For a map: an item whose reply is empty is left out of the batches.
    pub filter: bool,
    /// For a map: at most this many of its items start in a second, retries included.
    pub rate: Option<f64>,
    /// For a map: a file that records each item that ends ok, so that a later map can skip it.
    pub journal: Option<PathBuf>,
    /// So many bytes at the start of each input are no part of what the journal knows it by.
    pub(crate) journal_skip: usize,
    /// The map uses only the records of maps with the same tag.
    pub(crate) journal_tag: u8,
    /// Any number of the caller's, which the job's events and its outcome carry.
    pub user_data: usize,
    /// The options for which it takes no default from the pool.
    pub(crate) own: Own,
}

/// The defaults, at an address by which they are known without a comparison.
pub(crate) static DEFAULT_OPTIONS: JobOptions = JobOptions::DEFAULT;

impl JobOptions {
    pub(crate) const DEFAULT: Self = Self {
        timeout: None,
        retries: 0,
        retry_on: Statuses::NONE.with(Status::Error).with(Status::Crashed).with(Status::Timeout),
        backoff: Duration::from_millis(50),
        stop: None,
        no_wait: false,
        name: None,
        labels: Vec::new(),
        after: None,
        hold: false,
        delay: None,
        priority: 0,
        cpu_limit: None,
        memory_limit: None,
        capture: false,
        events: Events::NONE,
        expected_items: 0,
        filter: false,
        rate: None,
        journal: None,
        journal_skip: 0,
        journal_tag: 0,
        user_data: 0,
        own: Own::NONE,
    };

    /// Checks the options of a single job.
    #[inline]
    pub(crate) fn validate(&self) -> Result<(), Error> {
        Err(Error::invalid(match self {
            Self { filter: true, .. } => "filter is only for a map",
            Self { journal: Some(_), .. } => "journal is only for a map",
            Self { rate: Some(_), .. } => "rate is for a pool or a map, not for one job",
            _ => return self.validate_for_map(),
        }))
    }

    #[inline]
    pub(crate) fn validate_for_map(&self) -> Result<(), Error> {
        validate_rate(self.rate)?;
        self.stop.as_ref().map_or(Ok(()), Stop::validate)
    }

    /// Whether the items of a map with these options may travel in bundles. Every option is named
    /// here, so that a new one does not compile until it is decided.
    pub(crate) fn may_bundle(&self) -> bool {
        matches!(
            self,
            Self {
                // Each of these needs every item to be a job of its own.
                delay: None,
                priority: 0,
                cpu_limit: None,
                memory_limit: None,
                capture: false,
                events,
                rate: None,
                // These matter only to an item that fails or is slow, which leaves its bundle.
                timeout: _,
                retries: _,
                stop: _,
                retry_on: _,
                backoff: _,
                // These do not matter to an item.
                no_wait: _,
                expected_items: _,
                filter: _,
                journal: _,
                journal_skip: _,
                journal_tag: _,
                user_data: _,
                own: _,
                // A map refuses these.
                name: _,
                labels: _,
                after: _,
                hold: _,
            } if events.of_jobs() == Events::NONE
        ) && self.bundle_limit() >= BUNDLE_LIMITS.0
    }

    /// For how long a bundle may run before it is cut. An item's timeout may be that much late.
    #[inline]
    pub(crate) fn bundle_limit(&self) -> Duration {
        self.timeout.map_or(BUNDLE_LIMITS.1, |timeout| BUNDLE_LIMITS.1.min(timeout / 20))
    }

    /// Whether the job takes part in dependencies.
    #[inline]
    pub(crate) fn is_in_graph(&self) -> bool {
        self.hold || self.name.is_some() || self.after.is_some() || !self.labels.is_empty()
    }

    #[inline]
    pub(crate) fn limits(&self) -> Option<Limits> {
        let cpu_nanos = nanos_or_zero(self.cpu_limit);
        let memory = self.memory_limit.map_or(0, |limit| limit.max(1));
        (cpu_nanos | memory != 0).then_some(Limits { cpu_nanos, memory })
    }

    /// The pause after this many failed attempts.
    pub(crate) fn pause_after(&self, attempts: u32) -> Duration {
        let longest = self.backoff.max(Duration::from_secs(60));
        self.backoff.saturating_mul(1 << attempts.saturating_sub(1).min(20)).min(longest)
    }
}

impl Default for JobOptions {
    fn default() -> Self {
        Self::DEFAULT
    }
}
