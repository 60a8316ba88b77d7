//! The jobs that are ready for a worker: their order, and when the next may be offered.

use std::collections::BTreeMap;
use std::time::Duration;

use super::job::{Jobs, Key, List, State};
use super::{Action, Scheduler, Timer};
use crate::channel::board::Offer;
use crate::model::OfferId;

/// How many offers may be out where there are priorities. Each may have to be taken back.
const OFFERS_WITH_PRIORITIES: usize = 64;

/// How soon to look again at a machine that is too busy for another job.
const STRAIN_PAUSE: Duration = Duration::from_millis(250);

/// Jobs by priority, and within one in order.
#[derive(Default)]
pub(super) struct Queue {
    /// Those of priority 0, which need no search.
    plain: List,
    others: BTreeMap<i32, List>,
    has_seen_priority: bool,
}

impl Queue {
    #[inline]
    pub fn first(&self) -> Option<Key> {
        match self.others.last_key_value() {
            Some((&priority, list)) if priority > 0 || self.plain.first().is_none() => list.first(),
            _ => self.plain.first(),
        }
    }

    #[inline]
    pub fn list_for(&mut self, jobs: &Jobs, key: Key) -> &mut List {
        match jobs[key].options().priority {
            0 => &mut self.plain,
            priority => {
                self.has_seen_priority = true;
                self.others.entry(priority).or_default()
            }
        }
    }

    #[inline]
    pub fn remove(&mut self, jobs: &mut Jobs, key: Key) {
        let priority = jobs[key].options().priority;
        let list = self.list_for(jobs, key);
        list.remove(jobs, key);
        if priority != 0 && list.first().is_none() {
            self.others.remove(&priority);
        }
    }
}

impl Scheduler {
    /// Whether jobs wait that are not on offer.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.queue.first().is_some()
    }

    /// The job to offer to the workers next. Answer with `handle_offered` if there was room.
    #[inline]
    pub fn next_offer(&mut self) -> Option<(Key, Offer<'_>)> {
        let key = self.queue.first()?;
        let is_rationed = self.queue.has_seen_priority
            && self.offered.len() >= OFFERS_WITH_PRIORITIES.max(2 * self.settings.max_workers);
        if is_rationed || (self.is_strained.is_some() && self.holds_back()) {
            return None;
        }
        let job = &self.jobs[key];
        Some((key, Offer { input: job.own_input(), traits: job.traits, timeout: job.patience() }))
    }

    /// Where the machine's load matters, a job is offered only when it can start at once, and only
    /// if the machine can bear it. One always may run, so that the pool never stalls.
    fn holds_back(&mut self) -> bool {
        let under_way = self.offered.len() + self.crew.busy;
        if under_way == 0 {
            return false;
        }
        if under_way >= self.crew.ready || self.is_pausing {
            return true;
        }
        self.is_pausing = self.is_strained.as_ref().is_some_and(|is_strained| is_strained());
        if self.is_pausing {
            self.timers.insert(((self.clock)() + STRAIN_PAUSE, Timer::Strain));
        }
        self.is_pausing
    }

    #[inline]
    pub fn handle_offered(&mut self, key: Key, offer_id: OfferId) {
        self.queue.remove(&mut self.jobs, key);
        self.offered.push_back(&mut self.jobs, key);
        self.jobs[key].state = State::Offered(offer_id);
    }

    /// Takes back the offers that a newly queued job should come before.
    #[inline]
    pub(super) fn make_way_for(&mut self, key: Key) {
        if !self.queue.has_seen_priority {
            return;
        }
        let priority = self.jobs[key].options().priority;
        // The last first, because each returns to the front of its queue.
        for offered in self.offered.backwards(&self.jobs) {
            let job = &self.jobs[offered];
            match job.state {
                State::Offered(offer_id) if job.options().priority < priority => {
                    self.actions.push_back(Action::Withdraw(offer_id));
                }
                _ => break,
            }
        }
    }
}
