//! The reports, which are lines and progress, that the host has yet to read: how many of a running
//! job's stand in line with the other events, and which jobs have to pause.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::model::{Event, EventKind};

/// So many reports of a running job stand in line. Other events overtake the rest.
pub(super) const IN_LINE: usize = 8;

/// A job with more than this unread pauses until half is gone.
pub(super) const JOB_BYTES: usize = 8 << 20;

/// The same while a callback waits, and so leaves the reports unread.
pub(super) const LIFTED_BYTES: usize = 32 << 20;

/// Nor may it have more reports than this then, as a short one costs several times its size.
const LIFTED_COUNT: usize = 100_000;

/// With more than the first unread in all, a job may have only the second.
const CROWDED_BYTES: (usize, usize) = (16 << 20, 64 << 10);

/// With more than this unread in all, every job pauses at its next report.
pub(super) const TOTAL_BYTES: usize = 64 << 20;

pub(super) fn is_report(event: &Event) -> bool {
    matches!(event.kind, EventKind::Progress | EventKind::Stdout | EventKind::Stderr)
}

fn weight(event: &Event) -> usize {
    size_of::<Event>() + event.value.len()
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Limit {
    #[default]
    Usual,
    Lifted,
    None,
}

#[derive(Default)]
struct Backlog {
    bytes: usize,
    /// The most that `bytes` has been since it was last under half of the limit.
    peak: usize,
    in_line: usize,
    behind: VecDeque<Event>,
}

#[derive(Default)]
pub(super) struct Backlogs {
    /// Of unfinished jobs that have unread reports.
    by_job: FxHashMap<u64, Backlog>,
    /// Those of finished jobs count too.
    bytes: usize,
    pub limit: Limit,
}

impl Backlogs {
    /// Counts a report, and returns it if it may join the line.
    pub fn add(&mut self, event: Event) -> Option<Event> {
        let backlog = self.by_job.entry(event.job).or_default();
        self.bytes += weight(&event);
        backlog.bytes += weight(&event);
        backlog.peak = backlog.peak.max(backlog.bytes);
        if backlog.in_line >= IN_LINE {
            backlog.behind.push_back(event);
            return None;
        }
        backlog.in_line += 1;
        Some(event)
    }

    /// Notes that a report was taken, and returns the one that joins the line for it.
    pub fn remove(&mut self, event: &Event) -> Option<Event> {
        self.bytes -= weight(event);
        let allowance = self.allowance();
        let backlog = self.by_job.get_mut(&event.job)?;
        backlog.bytes -= weight(event);
        if backlog.bytes <= allowance / 2 {
            backlog.peak = backlog.bytes;
        }
        let next = (backlog.in_line <= IN_LINE).then(|| backlog.behind.pop_front()).flatten();
        backlog.in_line -= usize::from(next.is_none());
        if backlog.in_line == 0 {
            self.by_job.remove(&event.job);
        }
        next
    }

    /// The reports of a job that are not in line, all of which join it now.
    pub fn flush(&mut self, job: u64) -> VecDeque<Event> {
        let Some(backlog) = self.by_job.get_mut(&job) else { return VecDeque::new() };
        backlog.in_line += backlog.behind.len();
        std::mem::take(&mut backlog.behind)
    }

    /// Forgets a job that has finished, after `flush`.
    pub fn forget(&mut self, job: u64) {
        self.by_job.remove(&job);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn count_behind(&self) -> usize {
        self.by_job.values().map(|backlog| backlog.behind.len()).sum()
    }

    pub fn unread(&self, job: u64) -> usize {
        self.by_job.get(&job).map_or(0, |backlog| backlog.bytes)
    }

    fn allowance(&self) -> usize {
        match self.limit {
            Limit::Usual if self.bytes > CROWDED_BYTES.0 => CROWDED_BYTES.1,
            Limit::Usual => JOB_BYTES,
            Limit::Lifted => LIFTED_BYTES,
            Limit::None => usize::MAX,
        }
    }

    fn is_full(&self, backlog: &Backlog) -> bool {
        backlog.peak > self.allowance()
            || (self.limit == Limit::Lifted && backlog.behind.len() > LIFTED_COUNT)
    }

    /// False if no job has to pause.
    #[inline]
    pub fn may_pause(&self) -> bool {
        self.bytes > JOB_BYTES / 2
    }

    pub fn pauses_all(&self) -> bool {
        self.bytes > TOTAL_BYTES && self.limit != Limit::None
    }

    pub fn is_paused(&self, job: u64) -> bool {
        self.pauses_all() || self.by_job.get(&job).is_some_and(|it| self.is_full(it))
    }

    /// The jobs that pause for their own reports.
    pub fn paused(&self) -> impl Iterator<Item = u64> {
        self.by_job.iter().filter(|(_, it)| self.is_full(it)).map(|(&job, _)| job)
    }
}
