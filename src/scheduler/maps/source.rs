//! When to let the host pull from a map's source, and how much.
//!
//! While the host pulls, it takes no results, and nobody knows how long a pull will block. So a
//! source that is new or has blocked is treated warily: it is asked for one item at a time, and
//! only once the results that are due have been handed out. Waiting for those may leave workers
//! idle, so it is paid from a credit: a small share of the time for which the source has blocked.

use std::time::Duration;

use crate::model::{Time, nanos};

/// One grant of room is for about this much pulling. After twice as much, the source has blocked.
const PULL_TIME: Duration = Duration::from_millis(10);

/// After this many pulls that did not block, the source counts as quick.
const WARY_PULLS: u32 = 64;

const FIRST_CREDIT: Duration = Duration::from_millis(20);
const MAX_CREDIT: Duration = Duration::from_secs(1);
/// A source earns one part in so many of the time for which it blocks.
const CREDIT_SHARE: u32 = 8;
/// A credit of its own pays for the time in which the first worker starts.
const START_CREDIT: Duration = Duration::from_millis(100);

/// A host that fed nothing is asked again after this long. A worker's start is looked for as often.
const PAUSE: Duration = Duration::from_millis(2);

/// Room that the host has been given.
struct Grant {
    at: Time,
    /// How many items the map had by then.
    fed: u64,
    /// The batch had results too, so the host's time is not the source's alone.
    has_results: bool,
}

#[derive(Default)]
pub(super) struct Source {
    grant: Option<Grant>,
    /// How long one item takes to pull. 0 if that is not known.
    pace: u64,
    /// Results and room come in batches of their own, so that the pulls can be timed.
    is_apart: bool,
    had_results_last: bool,
    wary_pulls: u32,
    credit: Duration,
    start_credit: Duration,
    /// Since when the host has waited on credit, and whether that was for a worker's start.
    waiting: Option<(Time, bool)>,
    declined_at: Option<Time>,
    /// No room is given while items are unfinished.
    is_held: bool,
}

impl Source {
    /// A source of known length is taken to be quick until it shows otherwise.
    pub fn new(has_length: bool) -> Self {
        let wary_pulls = if has_length { 0 } else { WARY_PULLS };
        Self { wary_pulls, credit: FIRST_CREDIT, start_credit: START_CREDIT, ..Self::default() }
    }

    fn is_wary(&self) -> bool {
        self.wary_pulls > 0
    }

    /// The most room to give.
    pub fn limit(&self, unfinished: usize) -> usize {
        match self.pace {
            _ if self.is_held && unfinished > 0 => 0,
            _ if self.is_wary() => 1,
            0 => usize::MAX,
            pace => (nanos(PULL_TIME) / pace).max(1) as usize,
        }
    }

    /// Whether a batch with results may give room too.
    pub fn may_mix(&self) -> bool {
        !self.is_apart && !self.is_wary()
    }

    /// Whether room comes before results. They take turns, or a slow reader would idle the workers.
    pub fn is_due(&self) -> bool {
        self.is_apart && self.had_results_last && !self.is_wary()
    }

    pub fn note_batch(&mut self, now: Time, fed: u64, has_room: bool, has_results: bool) {
        self.pay(now);
        self.had_results_last = has_results;
        self.grant = has_room.then_some(Grant { at: now, fed, has_results });
    }

    fn pay(&mut self, now: Time) {
        if let Some((since, was_starting)) = self.waiting.take() {
            let credit = if was_starting { &mut self.start_credit } else { &mut self.credit };
            *credit = credit.saturating_sub(now.since(since));
        }
    }

    fn measure(&mut self, grant: &Grant, now: Time, fed: u64) {
        let (took, count) = (now.since(grant.at), fed - grant.fed);
        self.declined_at = (count == 0 && !grant.has_results).then_some(now);
        if grant.has_results && took > PULL_TIME {
            self.is_apart = true;
        } else if let Some(pace) = nanos(took).checked_div(count) {
            self.pace = if grant.has_results { pace.min(self.pace) } else { pace };
            self.wary_pulls = self.wary_pulls.saturating_sub(1);
            if took > 2 * PULL_TIME {
                self.wary_pulls = WARY_PULLS;
                self.credit = (self.credit + took / CREDIT_SHARE).min(MAX_CREDIT);
            }
        }
    }

    /// The host is back, or still waits. Returns for how long room is kept back.
    /// `item_time` is how long the latest item ran.
    pub fn resume(
        &mut self,
        now: Time,
        fed: u64,
        item_time: Duration,
        is_starting: bool,
    ) -> Option<Duration> {
        self.pay(now);
        if let Some(grant) = self.grant.take() {
            self.measure(&grant, now, fed);
        }
        let mut hold = self.declined_at.map_or(Duration::ZERO, |at| (at + PAUSE).since(now));
        if self.is_wary() && item_time < self.credit {
            let is_starting = is_starting && !self.start_credit.is_zero();
            self.waiting = Some((now, is_starting));
            hold = if is_starting { PAUSE } else { self.credit };
        }
        self.is_held = !hold.is_zero();
        self.is_held.then_some(hold)
    }
}
