//! What the scheduler has counted: statistics, progress and a timeline.

use std::time::Duration;

use super::Scheduler;
use super::job::Key;
use crate::channel::board::Traits;
use crate::channel::launch::Launch;
use crate::model::{Outcome, Stats, Status, Time, WorkerId};

/// One attempt, for the timeline.
pub(crate) struct Span {
    pub job: u64,
    pub title: String,
    /// The worker's id, or 0.
    pub lane: WorkerId,
    pub start: Time,
    pub length: Duration,
    pub status: Status,
}

impl Scheduler {
    /// Books an attempt that has ended.
    #[inline]
    pub(super) fn book(&mut self, key: Key, lane: WorkerId, start: Time, outcome: &Outcome) {
        self.pace.note(outcome);
        if self.settings.traces {
            let job = &self.jobs[key];
            let program = || {
                Some(
                    Launch::decode(Traits::split(job.traits, &job.input).0)?
                        .0
                        .argv
                        .first()?
                        .display()
                        .to_string(),
                )
            };
            let title = job
                .options()
                .name
                .clone()
                .or_else(|| job.traits.has(Traits::COMMAND).then(program)?);
            let title = title.unwrap_or_else(|| format!("job {}", job.id));
            self.spans.push(Span {
                job: job.id,
                title,
                lane,
                start,
                length: outcome.wall_time(),
                status: outcome.status,
            });
        }
    }

    pub fn take_spans(&mut self) -> std::vec::Drain<'_, Span> {
        self.spans.drain(..)
    }

    pub fn stats(&self) -> Stats {
        let running = (self.crew.busy + self.forks + self.running_elsewhere) as u64;
        Stats {
            workers: (self.crew.starting + self.crew.ready) as u64,
            running,
            queued: self.unfinished as u64 - running - self.stats.blocked,
            submitted: self.last_id,
            wall_time: Duration::from_nanos(self.pace.wall_nanos),
            cpu_time: Duration::from_nanos(self.pace.cpu_nanos),
            ..self.stats.clone()
        }
    }

    #[inline]
    pub fn finished_count(&self) -> u64 {
        self.last_id - self.unfinished as u64
    }

    /// How many jobs have finished, and how many there will be as far as is known.
    #[inline]
    pub fn progress(&self) -> (u64, u64) {
        (self.finished_count(), self.last_id + self.items_to_come())
    }
}
