//! How long a command's job waits for the processes that outlive the command.
//!
//! A shell does not wait for the filter in `tee >(gzip)`, so that is still at work when the command
//! exits. A server that a script has forgotten, on the other hand, would never end.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::model::Time;
use crate::sys::{self, Activity, FileId};

/// A filter is given up after this long without reading, writing or computing.
const PATIENCE: Duration = Duration::from_secs(10);

/// A process that computes for less than this in that time is idle.
const WORK: Duration = Duration::from_millis(500);

/// They are looked at again after a pause that grows from the first of these to the second.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(100));

pub(super) enum Verdict {
    Gone,
    Wait(Time),
    /// They are no part of the command's work.
    Stop,
    /// A filter is stuck, so output may be missing.
    Cut,
}

/// How far the filters have got.
#[derive(Default)]
struct Progress {
    pipes: BTreeSet<FileId>,
    unread: u64,
    output: u64,
    cpu_time: Duration,
}

pub(super) struct Leftovers {
    /// The pipe from which the command itself read. To have inherited it makes no filter.
    stdin: Option<FileId>,
    /// Until then, it is enough that a process is busy or could still write output.
    linger: Time,
    progress: Progress,
    progress_at: Option<Time>,
    pause: Duration,
    next_look: Time,
}

impl Leftovers {
    pub fn new(stdin: Option<FileId>, linger: Time) -> Self {
        let (progress, pause) = (Progress::default(), PAUSES.0);
        Self { stdin, linger, progress, progress_at: None, pause, next_look: Time(0) }
    }

    /// Something has happened that is worth a look before the pause is over.
    pub fn hasten(&mut self) {
        self.next_look = Time(0);
    }

    /// `output` counts the job's bytes so far, and `is_open` says that more can come.
    pub fn judge(&mut self, find: impl Fn() -> Vec<i32>, output: u64, is_open: bool) -> Verdict {
        let now = sys::now();
        if now < self.next_look {
            return Verdict::Wait(self.next_look);
        }
        let look = || -> Vec<Activity> { find().into_iter().filter_map(Activity::read).collect() };
        // One that forks and exits during a search, or hands over to the next filter in a
        // pipeline, can hide from that search.
        let mut verdict = self.weigh(&look(), output, is_open, now);
        if matches!(verdict, Verdict::Gone | Verdict::Stop) {
            verdict = self.weigh(&look(), output, is_open, now);
        }
        verdict
    }

    fn weigh(&mut self, all: &[Activity], output: u64, is_open: bool, now: Time) -> Verdict {
        if all.is_empty() {
            return Verdict::Gone;
        }
        let filters = self.filters(all);
        if filters.is_empty() {
            let may_finish = is_open || all.iter().any(|process| process.is_busy);
            if now >= self.linger || !may_finish {
                return Verdict::Stop;
            }
        } else if self.progress_at.is_none_or(|then| now >= then + PATIENCE) {
            let progress = Progress {
                pipes: filters.iter().filter_map(|filter| filter.reads).collect(),
                unread: filters.iter().map(|filter| filter.unread()).sum(),
                output,
                cpu_time: all.iter().map(|process| process.cpu_time).sum(),
            };
            if !progress.is_beyond(&self.progress) {
                return Verdict::Cut;
            }
            (self.progress, self.progress_at) = (progress, Some(now));
        }
        self.next_look = now + self.pause;
        self.pause = (2 * self.pause).min(PAUSES.1);
        Verdict::Wait(self.next_look)
    }

    /// Those that read a pipe whose writers have ended, and so have an end in sight.
    fn filters<'a>(&self, all: &'a [Activity]) -> Vec<&'a Activity> {
        let reads_pipe =
            |process: &&Activity| process.reads.is_some() && process.reads != self.stdin;
        let mut filters: Vec<_> = all.iter().filter(reads_pipe).collect();
        if !filters.is_empty() {
            let written: BTreeSet<_> = all.iter().flat_map(Activity::writes).collect();
            filters.retain(|filter| filter.reads.is_some_and(|pipe| !written.contains(&pipe)));
        }
        filters
    }
}

impl Progress {
    fn is_beyond(&self, earlier: &Self) -> bool {
        (&self.pipes, self.unread, self.output) != (&earlier.pipes, earlier.unread, earlier.output)
            || self.cpu_time.abs_diff(earlier.cpu_time) >= WORK
    }
}
