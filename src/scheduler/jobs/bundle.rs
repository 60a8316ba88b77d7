//! Bundles: runs of a map's quick items that travel as one job.
//!
//! The worker still publishes each item's result before it begins the next. So whenever a bundle
//! ends early, it is known which item failed and which had not begun. Those go on as new jobs.
//! A bundle that takes too long is cut in the same way, so that no item waits behind a slow one.

use super::job::{Item, Job, Key, State};
use super::table::Jobs;
use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::{Bytes, Outcome, Status};

impl Jobs {
    /// Makes new jobs of a bundle's items from `kept` on: bundles of `size`, or single jobs.
    pub fn unbundle(&mut self, key: Key, kept: usize, size: usize) -> Vec<Key> {
        let job = &mut self.table[key];
        let Some(item) = job.item.filter(|_| kept < job.count) else { return Vec::new() };
        job.unpack();
        let inputs: Vec<&[u8]> = bundle::items(&job.input).take(job.count).skip(kept).collect();
        let parts =
            (kept as u64..).step_by(size).zip(inputs.chunks(size)).map(|(offset, inputs)| {
                let (input, traits) = if let [input] = inputs {
                    (Bytes::from_slice(input), Traits::NONE)
                } else {
                    let mut part = Vec::new();
                    inputs.iter().for_each(|input| bundle::push(&mut part, input));
                    (Bytes::from_vec(part), Traits::BUNDLE)
                };
                let item = Some(Item { index: item.index + offset, ..item });
                let part = Job::new(job.id + offset, input, traits, job.options.clone(), item);
                Job { count: inputs.len(), ..part }
            });
        let parts: Vec<Job> = parts.collect();
        job.count = kept;
        parts.into_iter().map(|part| self.enter(part)).collect()
    }

    /// Shrinks a bundle to its last item. Returns a new job for the `done` items before that.
    pub fn detach_done(&mut self, key: Key, done: usize) -> Option<Key> {
        let job = &mut self.table[key];
        let item = job.item.filter(|_| (1..job.count).contains(&done))?;
        job.unpack();
        let earlier = Job::new(job.id, Bytes::new(), job.traits, job.options.clone(), Some(item));
        let mut last = Vec::new();
        bundle::push(&mut last, bundle::items(&job.input).nth(done).unwrap_or_default());
        (job.input, job.count) = (Bytes::from_vec(last), 1);
        job.id += done as u64;
        job.item = Some(Item { index: item.index + done as u64, ..item });
        self.unnamed.insert(job.id, key);
        Some(self.enter(Job { count: done, ..earlier }))
    }

    /// Makes room for a finished job's value. If memory has run out, the job becomes an error, and
    /// this returns the size of the value that it lost.
    #[inline]
    pub fn make_room_for_value(&mut self, key: Key, values: &mut Vec<u8>) -> usize {
        let State::Finished(outcome) = &mut self.table[key].state else { return 0 };
        let size = outcome.value.len();
        if outcome.status != Status::Ok
            || values.try_reserve(size).or_else(|_| values.try_reserve_exact(size)).is_ok()
        {
            return 0;
        }
        outcome.value = Bytes::new();
        outcome.fail(Status::Error, crate::model::out_of_memory("host", "a result", size));
        size
    }

    /// A bundle that was cancelled or refused stands for as many failures. Takes the first of them,
    /// unless it is the only one.
    #[inline]
    pub fn detach_failure(&mut self, key: Key) -> Option<Outcome> {
        let job = &mut self.table[key];
        let State::Finished(outcome) = &mut job.state else { return None };
        (outcome.status != Status::Ok && job.count > 1).then(|| {
            let first = outcome.clone();
            (outcome.job, job.count) = (outcome.job + 1, job.count - 1);
            first
        })
    }
}
