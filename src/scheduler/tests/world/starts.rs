//! When jobs really started, against which each rate is checked.

use std::collections::BTreeMap;
use std::time::Duration;

use super::World;
use crate::model::Time;

/// Starts are even to within this time.
const UNEVENNESS: Duration = Duration::from_millis(2);

/// The times of the starts under each rate: the pool's under `None`, and each map's under its id.
pub type Starts = BTreeMap<Option<u64>, Vec<Time>>;

impl World {
    /// A job begins, or leaves for a job server.
    pub(super) fn count_start(&mut self, name: usize) {
        let own = self.records[name].options.rate.map(|rate| {
            let item = self.scheduler.jobs.find(name as u64 + 1).and_then(|job| job.item);
            (Some(item.unwrap().map), rate)
        });
        let now = self.now();
        for (owner, rate) in self.settings.rate.map(|rate| (None, rate)).into_iter().chain(own) {
            let starts = self.starts.entry(owner).or_default();
            for (since, &earlier) in (1..).zip(starts.iter().rev()) {
                let least = Duration::from_secs_f64(f64::from(since) / rate);
                let slack = if f64::from(since) < rate { UNEVENNESS } else { Duration::ZERO };
                let took = now.since(earlier);
                assert!(took + slack >= least, "{} starts in {took:?} at rate {rate}", since + 1);
            }
            starts.push(now);
        }
    }

    /// Whether a job that waits for a worker has a reason under the pool's rate.
    pub fn is_held_by_rate(&self) -> bool {
        let Some(rate) = self.settings.rate else { return false };
        let last = self.starts.get(&None).and_then(|starts| starts.last()).copied();
        let due = last.unwrap_or(self.now()) + Duration::from_secs_f64(1.011 / rate) + UNEVENNESS;
        let is_free = |it: &super::Worker| it.is_serving() && it.name().is_none();
        self.scheduler.next_alarm() <= due
            || self.scheduler.jobs.offered_count() > 0
            || !self.workers.values().any(is_free)
    }
}
