//! What really happened to each job, against which each start and each outcome is checked.

use std::time::Duration;

use super::{Condition, World};
use crate::channel::board::Traits;
use crate::model::{Bytes, JobOptions, Outcome, Status, Time};
use crate::scheduler::Work;
use crate::scheduler::jobs::State;

/// A job that has cost so many workers is given up.
const MAX_LOSSES: u8 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    Call,
    Command,
    /// Its input could not be encoded.
    Rejected,
    Item,
    Fork,
    Split,
    Served,
    /// The scheduler makes these itself.
    #[default]
    Run,
}

/// What is known of one job. Its name is its place in `World::records`, and also its input.
#[derive(Default)]
pub struct Record {
    pub kind: Kind,
    pub options: JobOptions,
    pub after: Option<Condition>,
    pub is_held: bool,
    pub is_bundled: bool,
    pub is_cancelled: bool,
    /// It was refused its input, a job server or the terminal.
    pub is_refused: bool,
    /// How many workers died while they received it.
    pub losses: u8,
    /// It may not begin before this time.
    pub not_before: Time,
    pub starts: u32,
    /// How long its last attempt has run, without the time in which it could not.
    pub used: Duration,
    /// It waits for the terminal, or for the host to read its reports.
    pub is_prompting: bool,
    pub is_paused: bool,
    /// How its last attempt ended.
    pub last: Option<Status>,
    pub outcome: Option<Outcome>,
    /// Its result has been passed on to a journal.
    pub is_journaled: bool,
}

impl Record {
    pub fn is_waiting(&self) -> bool {
        self.is_prompting || self.is_paused
    }

    fn has_overrun(&self) -> bool {
        self.options.timeout.is_some_and(|limit| self.used >= limit)
    }

    /// Whether its options allow another attempt.
    fn may_retry(&self) -> bool {
        let overrun = self.has_overrun().then_some(Status::Timeout);
        let refusal = self.is_refused.then_some(Status::Error);
        let mut ends = [self.last, overrun, refusal].into_iter().flatten();
        self.starts <= self.options.retries
            && ends.any(|end| end.is_failure() && self.options.retry_on.contains(end))
    }
}

pub fn name_of(bytes: &[u8]) -> usize {
    usize::from_ne_bytes(bytes[..size_of::<usize>()].try_into().unwrap())
}

pub(super) fn bytes_of(name: usize) -> Bytes {
    name.to_ne_bytes()[..].into()
}

impl World {
    /// Enters the job that is accepted next.
    pub fn new_work(&mut self, options: JobOptions, kind: Kind) -> Work {
        let name = self.records.len();
        let is_local = !self.settings.in_host && !self.settings.is_remote;
        let is_plain = options.after.is_none() && !options.hold && options.delay.is_none();
        if is_plain && (kind == Kind::Command || kind == Kind::Call && is_local) {
            self.line.insert((-options.priority, name));
        }
        let not_before = self.now() + options.delay.unwrap_or_default();
        let (is_held, is_refused) = (options.hold, kind == Kind::Rejected);
        let record = Record { kind, options, is_held, is_refused, not_before, ..Record::default() };
        self.records.push(record);
        match kind {
            Kind::Rejected => Work::Reject("it cannot be encoded".into()),
            Kind::Command => Work::Call(bytes_of(name), Traits::COMMAND),
            _ => Work::Call(bytes_of(name), Traits::NONE),
        }
    }

    /// Strikes out the job that was entered last, because the scheduler has refused it.
    pub fn forget_work(&mut self) {
        let record = self.records.pop().unwrap();
        self.line.remove(&(-record.options.priority, self.records.len()));
    }

    pub(super) fn update_ledger(&mut self) {
        let stats = self.scheduler.stats();
        self.records.resize_with(stats.submitted as usize, Record::default);
        let failures = [Status::Error, Status::Crashed, Status::Timeout];
        let failures = failures.map(|status| stats.finished(status)).iter().sum();
        // Nobody reaps what a service runs, so its failures cancel nothing.
        let has_failed = failures > self.failures && self.scheduler.service.is_none();
        if self.settings.fail_fast && (has_failed || self.scheduler.jobs.culprit().is_some()) {
            self.cancelled_below = self.records.len();
        }
        self.failures = failures;
        // A service may close the pool by itself.
        if self.scheduler.is_closed && !std::mem::replace(&mut self.is_closed, true) {
            self.note_release();
            let splits = self.records.iter_mut().filter(|record| record.kind == Kind::Split);
            splits.for_each(|record| record.is_cancelled = true);
        }
    }

    pub fn note_release(&mut self) {
        for name in 0..self.records.len() {
            if std::mem::take(&mut self.records[name].is_held) {
                let mut after = self.records[name].after.take();
                after.iter_mut().for_each(|after| after.bind(self));
                self.records[name].after = after;
            }
        }
    }

    pub fn is_cancelled(&self, name: usize) -> bool {
        self.records[name].is_cancelled || name < self.cancelled_below
    }

    /// How a job that the host can name has ended, whether or not it is reaped.
    pub fn ending(&self, name: usize) -> Option<Status> {
        let jobs = &self.scheduler.jobs;
        match jobs.key_of(name as u64 + 1).map(|key| jobs[key].state()) {
            Ok(State::Finished(outcome)) => Some(outcome.status),
            _ => self.records[name].outcome.as_ref().map(Outcome::status),
        }
    }

    /// The priority and name of the job that has the best claim to the next free worker.
    pub fn first_in_line(&mut self) -> Option<(i32, usize)> {
        while self.ending(self.line.first()?.1).is_some() {
            self.line.pop_first();
        }
        self.line.first().map(|&(rank, name)| (-rank, name))
    }

    /// A worker takes a job from the board.
    pub(super) fn check_turn(&mut self, name: usize) {
        let priority = self.records[name].options.priority;
        let was_in_line = self.line.remove(&(-priority, name));
        if let Some((best, first)) = self.first_in_line() {
            let is_fair = priority > best || priority == best && (name < first || !was_in_line);
            assert!(is_fair, "job {} overtook job {}", name + 1, first + 1);
        }
    }

    /// A job is past the point where it can be kept from beginning.
    pub(super) fn check_may_begin(&self, name: usize) {
        let (record, id) = (&self.records[name], name + 1);
        assert!(!self.running.contains(&name), "job {id} runs twice at once");
        assert!(record.outcome.is_none(), "job {id} began after its outcome");
        assert!(!self.is_cancelled(name), "job {id} began after it was cancelled");
        assert!(record.starts == 0 || record.may_retry(), "job {id} ran again without a retry");
        assert!(!record.is_held && self.now() >= record.not_before, "job {id} began too early");
        let is_due = record.after.as_ref().is_none_or(|after| after.value(self) == Some(true));
        assert!(is_due, "job {id} began before {:?}", record.options.after);
    }

    pub(super) fn begin(&mut self, name: usize) {
        self.tell("job begins", name as u64 + 1);
        if self.elsewhere.sent.iter().all(|&(sent, _)| sent != name) {
            self.count_start(name);
        }
        let record = &mut self.records[name];
        (record.starts, record.used, record.last) = (record.starts + 1, Duration::ZERO, None);
        self.running.insert(name);
    }

    /// Whether it is an item that replies with nothing, for its map's filter.
    pub(super) fn is_left_out(&self, name: usize) -> bool {
        self.records[name].options.filter && name % 5 < 4
    }

    /// Ends an attempt, and returns what its process reports.
    pub(super) fn conclude(&mut self, name: usize, status: Status) -> Outcome {
        self.tell(if status == Status::Ok { "job succeeds" } else { "job fails" }, name as u64 + 1);
        let now = self.now();
        let record = &mut self.records[name];
        (record.last, record.is_prompting, record.is_paused) = (Some(status), false, false);
        record.not_before = now + record.options.backoff;
        self.running.remove(&name);
        let value = if self.is_left_out(name) { Bytes::new() } else { bytes_of(name) };
        Outcome { value, ..Outcome::failed(status, "it failed") }
    }

    /// The jobs that can run have done so for this long.
    pub(super) fn charge(&mut self, time: Duration) {
        for &name in &self.running {
            let record = &mut self.records[name];
            record.used += if record.is_waiting() { Duration::ZERO } else { time };
        }
    }

    /// Checks an outcome against what really happened to its job.
    pub fn record(&mut self, outcome: Outcome) {
        let (id, name, status) = (outcome.job, outcome.job as usize - 1, outcome.status);
        self.tell("host takes outcome", id);
        let record = &self.records[name];
        assert!(!self.running.contains(&name), "job {id} has an outcome while it runs");
        let is_stranded = self.has_failed_start || !self.has_keeper || record.is_refused;
        let is_stranded = is_stranded || record.losses >= MAX_LOSSES;
        let is_true = match status {
            Status::Ok => record.last == Some(status) && name_of(&outcome.value) == name,
            Status::Error => record.last == Some(status) || is_stranded,
            Status::Crashed => record.last == Some(status),
            Status::Timeout => record.has_overrun(),
            Status::Cancelled => self.is_cancelled(name),
            Status::Skipped => {
                let is_ruled_out =
                    |after: &Condition| after.is_unknown(self) || after.value(self) == Some(false);
                record.starts == 0 && (record.options.hold || record.after.iter().all(is_ruled_out))
            }
        };
        assert!(is_true, "job {id} is not {status}: {:?}", outcome.error());
        assert!(outcome.error() != Some(""), "job {id} does not say why it is {status}");
        if status.is_failure() && record.starts <= record.options.retries && !is_stranded {
            assert!(!record.options.retry_on.contains(status), "job {id} was denied a retry");
        }
        // A bundle is cancelled or stranded as a whole, and a job server's refusal uses up a retry.
        let is_as_a_whole = status == Status::Cancelled || status == Status::Error && is_stranded;
        if !(record.is_bundled && is_as_a_whole || record.is_refused) {
            assert_eq!(outcome.attempts, record.starts, "the attempts of job {id}");
        }
        assert_eq!(outcome.user_data, record.options.user_data);
        assert!(self.records[name].outcome.replace(outcome).is_none(), "job {id} has two outcomes");
    }

    /// Takes the oldest outcome, and tells whether there was one.
    pub fn reap(&mut self) -> bool {
        let Ok(Some(key)) = self.scheduler.peek(None) else { return false };
        let outcome = self.scheduler.take(key);
        self.record(outcome);
        true
    }

    pub fn reap_all(&mut self) {
        while self.reap() {}
    }

    pub fn status(&mut self, id: u64) -> Option<Status> {
        self.reap_all();
        self.ending(id as usize - 1)
    }
}
