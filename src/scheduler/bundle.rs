//! Bundles: runs of a map's quick items that travel as one job.
//!
//! The worker still publishes each item's result before it begins the next. So whenever a bundle
//! ends early, it is known which item failed and which had not begun. Those go on as single jobs.
//! A bundle that takes too long is cut in the same way, so that no item waits behind a slow one.

use std::time::Duration;

use super::Scheduler;
use super::job::{Item, Job, Key, State};
use crate::channel::board::Traits;
use crate::channel::bundle::{self, Results};
use crate::model::{Bytes, Outcome, Status, Time, WorkerId};

/// A bundle is cut when it has run for this long.
pub(super) const OVERDUE: Duration = Duration::from_millis(5);

impl Scheduler {
    /// Makes single jobs of a bundle's items from `kept` on, in no list yet.
    fn unbundle(&mut self, key: Key, kept: usize) -> Vec<Key> {
        let job = &mut self.jobs[key];
        let Some(item) = job.item else { return Vec::new() };
        let inputs: Vec<Bytes> =
            bundle::items(&job.input).take(job.count).skip(kept).map(Bytes::from_slice).collect();
        job.count -= inputs.len();
        let (id, options) = (job.id, job.options.clone());
        let singles = (kept as u64..).zip(inputs).map(|(offset, input)| {
            let item = Some(Item { index: item.index + offset, ..item });
            self.jobs.insert(Job::new(id + offset, input, Traits::NONE, options.clone(), item))
        });
        singles.collect()
    }

    fn requeue(&mut self, keys: &[Key]) {
        for &key in keys.iter().rev() {
            self.jobs[key].is_demanding = true;
            self.demand += 1;
            self.return_to_queue(key);
        }
    }

    /// The worker has sent these results, and will not go beyond the item after them. The bundle
    /// shrinks to that item: those before it are finished now, and those behind it are queued.
    pub fn handle_cut(&mut self, worker: WorkerId, results: &mut Results) {
        let key = self.crew.members.get(&worker).and_then(|member| member.job);
        let Some(key) = key.filter(|&key| self.jobs[key].verdict.is_none()) else { return };
        let done = results.count;
        let rest = self.unbundle(key, done + 1);
        self.requeue(&rest);

        let job = &mut self.jobs[key];
        let Some(item) = job.item.filter(|_| (1..job.count).contains(&done)) else { return };
        let finished = Job::new(job.id, Bytes::new(), job.traits, job.options.clone(), Some(item));
        let mut last = Vec::new();
        bundle::push(&mut last, bundle::items(&job.input).nth(done).unwrap_or_default());
        (job.input, job.count) = (Bytes::from_vec(last), 1);
        job.id += done as u64;
        job.item = Some(Item { index: item.index + done as u64, ..item });
        let finished = self.jobs.insert(Job { count: done, ..finished });
        self.finish(
            finished,
            Outcome { value: std::mem::take(results).into(), ..Outcome::default() },
        );
    }

    /// A bundle has ended with these results. Unless it is ok, `outcome` is the next item's.
    pub(super) fn conclude_bundle(&mut self, key: Key, mut results: Results, outcome: Outcome) {
        self.set_alarm(key, Time::NEVER);
        self.time_item(key, outcome.wall_time() / (results.count as u32).max(1));
        self.pace.note(&outcome);
        self.doubt_quickness();
        if self.jobs[key].verdict.is_some() {
            return self.conclude(key, outcome);
        }
        results.count = results.count.min(self.jobs[key].count);
        let rest = self.unbundle(key, results.count);
        let failures = if results.is_incomplete {
            rest.len()
        } else {
            usize::from(outcome.status != Status::Ok)
        };
        let (failed, rest) = rest.split_at(failures.min(rest.len()));
        self.requeue(rest);
        if results.count == 0 {
            self.demand -= 1;
            self.jobs.remove(key);
        } else {
            self.jobs[key].state = State::Moving;
            self.finish(key, Outcome { value: results.into(), ..Outcome::default() });
        }
        for &failed in failed {
            self.jobs[failed].attempts = 1;
            self.finish(failed, outcome.clone());
        }
    }
}
