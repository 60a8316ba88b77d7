//! The table of jobs. `set_state` is the one way to move a job, and keeps every list and count.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slab::Slab;

use super::job::{EarlyEnd, Item, Job, Key, Route, State, Work};
use super::list::{List, Queue};
use super::roster::Roster;
use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::{
    Bytes, DEFAULT_OPTIONS, Error, Events, JobOptions, OfferId, Origin, Outcome, Status,
};
use crate::scheduler::settings::Settings;

#[derive(Debug, Default, PartialEq)]
pub struct Counts {
    pub unfinished: usize,
    pub blocked: usize,
    /// Unfinished jobs that have been queued for a worker.
    pub demand: usize,
    /// Jobs that run in workers, in forks of the host, and in the host or on other machines.
    pub in_workers: usize,
    pub forks: usize,
    pub running_elsewhere: usize,
    /// Calls that are with a job server, whether or not they run.
    pub sent: usize,
    /// A service's unfinished runs, those of them that wait, and its unfinished served calls.
    pub runs: usize,
    pub waiting_runs: usize,
    pub served: usize,
    pub retries: u64,
    /// By status.
    pub outcomes: [u64; 6],
}

#[derive(Default)]
pub struct Jobs {
    pub(super) table: Slab<Job>,
    /// The jobs that the host can name.
    ids: FxHashMap<u64, Key>,
    /// The others: items, runs and served calls. A bundle has the id of its first item.
    pub(super) unnamed: FxHashMap<u64, Key>,
    unfinished: Roster,
    last_id: u64,
    /// By route.
    queues: [Queue; 5],
    /// By map. No list is empty.
    paced: BTreeMap<u64, List>,
    /// The offers, but for the `recalled` ones.
    offered: List,
    recalled: usize,
    /// Those in `ids` that have an outcome, in the order in which they got it.
    finished: List,
    counts: Counts,
    /// The failed job for which `fail_fast` cancels all others, until it is removed.
    culprit: Option<u64>,
    culprit_key: Key,
    culprit_name: Option<String>,
    /// Shared by a run of jobs with equal options.
    last_options: Option<Arc<JobOptions>>,
    call_route: Route,
    /// The events that the host wants of every job.
    events: Events,
    /// How often a job was looked at, by which tests measure the work.
    #[cfg(test)]
    pub visits: std::cell::Cell<usize>,
}

impl Jobs {
    pub fn new(settings: &Settings) -> Self {
        let call_route = match (settings.is_remote, settings.in_host) {
            (true, _) => Route::Remote,
            (_, true) => Route::Host,
            _ => Route::Worker,
        };
        Self { call_route, events: settings.events, ..Self::default() }
    }

    /// Options in the form that jobs keep. `None` stands for the defaults.
    #[inline]
    pub fn share(&mut self, options: &JobOptions) -> Option<Arc<JobOptions>> {
        if std::ptr::eq(options, &DEFAULT_OPTIONS) || *options == DEFAULT_OPTIONS {
            return None;
        }
        if self.last_options.as_deref() != Some(options) {
            self.last_options = Some(Arc::new(options.clone()));
        }
        self.last_options.clone()
    }

    #[inline(always)]
    pub fn route_of(&self, traits: Traits) -> Route {
        match traits {
            _ if traits.has(Traits::SPLIT) => Route::Split,
            _ if traits.has(Traits::FORK) => Route::Fork,
            _ if traits.has(Traits::COMMAND) => Route::Worker,
            _ => self.call_route,
        }
    }

    /// Makes a new job. One that is rejected has its `early_end` already.
    #[inline(always)]
    pub fn insert(
        &mut self,
        work: Work,
        options: Option<Arc<JobOptions>>,
        item: Option<Item>,
    ) -> Key {
        let (id, count, is_borrowing) =
            (self.last_id + 1, work.count(), matches!(work, Work::Loan));
        let plain = Traits::NONE.with_events(self.events);
        let mut streams = None;
        let (mut input, mut traits, early_end) = match work {
            Work::Bundle(input, _) => (input, Traits::BUNDLE, None),
            Work::Sheaf(input, _) => (input, Traits::BUNDLE.and(Traits::SHEAF), None),
            Work::Call(input, traits) => (input, traits.with_events(self.events), None),
            Work::Handles(input, handles) => {
                streams = Some(handles);
                (input, plain.and(Traits::COMMAND).and(Traits::HANDLES), None)
            }
            Work::Loan => (Bytes::new(), plain, None),
            Work::Reject(reason) => {
                (Bytes::new(), plain, Some(Box::new(EarlyEnd::new(Status::Error, reason))))
            }
        };
        if let Some(options) = &options {
            traits = traits.with_events(options.events);
            if options.capture && !traits.has(Traits::COMMAND) {
                traits = traits.and(Traits::CAPTURE);
            }
            traits =
                options.limits().map_or(traits, |limits| traits.with_limits(&mut input, limits));
        }
        let route = self.route_of(traits);
        let job = Job::new(id, input, traits, options, item);
        let key = self.enter(Job { count, is_borrowing, route, early_end, streams, ..job });
        self.last_id += count as u64;
        self.counts.unfinished += count;
        match self.table[key].origin() {
            Origin::Service if traits.has(Traits::RUN) => self.counts.runs += 1,
            Origin::Service => self.counts.served += 1,
            _ => {}
        }
        key
    }

    /// Puts a new job where it can be found.
    #[inline(always)]
    pub(super) fn enter(&mut self, job: Job) -> Key {
        let ids = if job.origin() == Origin::Job { &mut self.ids } else { &mut self.unnamed };
        ids.insert(job.id, self.table.vacant_key());
        let key = self.table.insert(job);
        self.unfinished.add(&mut self.table, key);
        key
    }

    /// Adds an item to a bundle that is the latest job, and has not been queued.
    #[inline]
    pub fn extend_bundle(&mut self, key: Key, input: &[u8]) {
        let job = &mut self.table[key];
        let mut inputs = std::mem::take(&mut job.input).into_vec();
        bundle::push(&mut inputs, input);
        job.input = Bytes::from_vec(inputs);
        job.count += 1;
        self.last_id += 1;
        self.counts.unfinished += 1;
    }

    /// Moves an unfinished job from its present state to another.
    // Each caller names the new state, so inlining leaves one arm of the second match.
    #[inline(always)]
    pub fn set_state(&mut self, key: Key, state: State) {
        let Self { table, counts, .. } = self;
        let job = &table[key];
        let (route, is_run) = (job.route, usize::from(job.traits.has(Traits::RUN)));
        match job.state {
            State::New | State::Delayed => {}
            State::Blocked => counts.blocked -= 1,
            State::Queued { .. } => {
                counts.waiting_runs -= is_run;
                self.queues[route as usize].remove(table, key);
            }
            State::Paced { .. } => remove_paced(&mut self.paced, table, key),
            State::Offered(_) => {
                counts.waiting_runs -= is_run;
                if std::mem::take(&mut table[key].is_recalled) {
                    self.recalled -= 1;
                } else {
                    self.offered.remove(table, key);
                }
            }
            State::Running { .. } => counts.in_workers -= 1,
            State::RunningInHost { .. } => counts.running_elsewhere -= 1,
            State::Forked => counts.forks -= 1,
            State::Sent { starts, .. } => {
                counts.sent -= 1;
                counts.running_elsewhere -= usize::from(starts > 0);
            }
            State::Finished(_) => unreachable!("a job has only one outcome"),
        }
        let job = &mut table[key];
        // Only an outcome would need dropping.
        std::mem::forget(std::mem::replace(&mut job.state, state));
        match job.state {
            State::New => {}
            State::Delayed => counts.retries += u64::from(job.attempts > 0),
            State::Blocked => counts.blocked += 1,
            State::Queued { at_front } => {
                counts.waiting_runs += is_run;
                if route == Route::Worker {
                    counts.demand += usize::from(!std::mem::replace(&mut job.is_demanding, true));
                }
                self.queues[route as usize].list_for(job).add(table, key, at_front);
            }
            State::Paced { at_front } => {
                self.paced.entry(map_of(job)).or_default().add(table, key, at_front)
            }
            State::Offered(_) => {
                counts.waiting_runs += is_run;
                self.offered.add(table, key, false);
            }
            State::Running { .. } => counts.in_workers += 1,
            State::RunningInHost { .. } => counts.running_elsewhere += 1,
            State::Forked => counts.forks += 1,
            State::Sent { starts, .. } => {
                counts.sent += 1;
                counts.running_elsewhere += usize::from(starts > 0);
            }
            State::Finished(Outcome { status, .. }) => {
                counts.unfinished -= job.count;
                counts.demand -= usize::from(job.is_demanding);
                counts.outcomes[status as usize] += job.count as u64;
                match job.origin() {
                    Origin::Job => self.finished.add(table, key, false),
                    Origin::Service if is_run > 0 => counts.runs -= 1,
                    Origin::Service => counts.served -= 1,
                    _ => {}
                }
                self.unfinished.remove(table, key);
            }
        }
    }

    /// Forgets a finished job, and returns its outcome.
    #[inline]
    pub fn remove(&mut self, key: Key) -> Outcome {
        let job = &self.table[key];
        self.culprit.take_if(|&mut culprit| culprit == job.id);
        if job.origin() == Origin::Job {
            self.ids.remove(&job.id);
            self.finished.remove(&mut self.table, key);
        } else if job.count > 0 {
            // A bundle that has been emptied has passed its id on.
            self.unnamed.remove(&job.id);
        }
        let State::Finished(outcome) = self.table.remove(key).state else {
            unreachable!("only a finished job is removed")
        };
        outcome
    }

    #[inline(always)]
    fn note_visits(&self, _count: usize) {
        #[cfg(test)]
        self.visits.set(self.visits.get() + _count);
    }

    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    pub fn last_id(&self) -> u64 {
        self.last_id
    }

    pub fn get(&self, key: Key) -> Option<&Job> {
        self.note_visits(1);
        self.table.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Key, &Job)> {
        self.note_visits(self.table.capacity());
        self.table.iter()
    }

    pub fn unfinished(&self) -> impl Iterator<Item = Key> {
        self.unfinished.all(&self.table)
    }

    pub fn unfinished_items(&self, map: u64) -> impl Iterator<Item = Key> {
        self.unfinished.of_map(&self.table, map)
    }

    /// The job with this id, whether or not the host can name it, or the bundle that has it.
    pub fn find(&self, id: u64) -> Option<&Job> {
        let reach = if self.unnamed.is_empty() { 0 } else { bundle::MAX_ITEMS };
        let nearest = || (0..=id).rev().take(reach).find_map(|first| self.unnamed.get(&first));
        let job = &self.table[*self.ids.get(&id).or_else(nearest)?];
        (id < job.id + job.count as u64).then_some(job)
    }

    #[inline]
    pub fn key_of(&self, id: u64) -> Result<Key, Error> {
        self.ids.get(&id).map_or_else(|| Err(Error::Unknown { what: "job", id }), |&key| Ok(key))
    }

    /// Whether there is any job that the host can name.
    pub fn has_named(&self) -> bool {
        !self.ids.is_empty()
    }

    /// The id tells the job from a later one with the same key.
    pub fn is_blocked(&self, key: Key, id: u64) -> bool {
        self.get(key).is_some_and(|job| job.id == id && matches!(job.state, State::Blocked))
    }

    #[inline]
    pub fn first_queued(&self, route: Route) -> Option<Key> {
        self.queues[route as usize].first()
    }

    /// The first of the items that wait for this map's rate, and how many they are.
    pub fn paced(&self, map: u64) -> Option<(Key, usize)> {
        let list = self.paced.get(&map)?;
        Some((list.first()?, list.len()))
    }

    pub fn has_paced(&self) -> bool {
        !self.paced.is_empty()
    }

    pub fn first_finished(&self) -> Option<Key> {
        self.finished.first()
    }

    pub fn offered_count(&self) -> usize {
        self.offered.len() + self.recalled
    }

    /// Whether a job with a priority has ever been queued for a worker.
    pub fn has_priorities(&self) -> bool {
        self.queues[Route::Worker as usize].has_seen_priority
    }

    /// The next offer that a job should come before, and that has not been asked back yet. The
    /// last is first, because each one that is taken back returns to the front of its queue.
    pub fn recall_offer_behind(&mut self, key: Key) -> Option<OfferId> {
        let last = self.offered.last()?;
        let State::Offered(offer_id) = self[last].state else { return None };
        let is_behind = self[last].options().priority < self[key].options().priority;
        (is_behind && self[key].route == Route::Worker).then(|| {
            self.offered.remove(&mut self.table, last);
            self.table[last].is_recalled = true;
            self.recalled += 1;
            offer_id
        })
    }

    pub fn culprit(&self) -> Option<u64> {
        self.culprit
    }

    #[inline]
    pub fn set_culprit(&mut self, culprit: Option<u64>) {
        self.culprit = culprit;
    }

    /// Whether the culprit has left the table, and is that still.
    pub fn is_culprit_gone(&self) -> bool {
        self.table.get(self.culprit_key).is_none_or(|job| Some(job.id) != self.culprit)
    }

    /// Makes a failed job the culprit. False if there is one already, or if the job is gone.
    pub fn blame(&mut self, key: Key) -> bool {
        let Some(job) = self.table.get(key).filter(|_| self.culprit.is_none()) else {
            return false;
        };
        (self.culprit, self.culprit_key) = (Some(job.id), key);
        self.culprit_name.clone_from(&job.options().name);
        true
    }

    pub fn culprit_name(&self) -> Option<&str> {
        self.culprit_name.as_deref()
    }
}

fn map_of(job: &Job) -> u64 {
    job.item.expect("only an item waits for a map's rate").map
}

#[cold]
fn remove_paced(paced: &mut BTreeMap<u64, List>, table: &mut Slab<Job>, key: Key) {
    let map = map_of(&table[key]);
    let list = paced.entry(map).or_default();
    list.remove(table, key);
    if list.len() == 0 {
        paced.remove(&map);
    }
}

impl Index<Key> for Jobs {
    type Output = Job;

    #[inline]
    fn index(&self, key: Key) -> &Job {
        self.note_visits(1);
        &self.table[key]
    }
}

impl IndexMut<Key> for Jobs {
    #[inline]
    fn index_mut(&mut self, key: Key) -> &mut Job {
        self.note_visits(1);
        &mut self.table[key]
    }
}
