//! The one place that decides whether a job may start, whichever route it takes.
//!
//! `admits` answers and changes nothing, so that a waiting thread may ask at any time. Every start
//! is then reported to `note_start`. A limit that time lifts sets `Timer::Gate` or `Timer::Rate`.
//!
//! The pool's rate holds back the first job of each queue. A map's rate must not hold back other
//! jobs, so its items wait outside the queue, as `State::Paced`, and are let through one by one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::agenda::{Agenda, Timer};
use super::jobs::{Item, Job, Jobs, Key, Route, State};
use super::rate::Meter;
use super::workers::Workers;
use crate::model::Time;

/// How many offers may be out where there are priorities. Each may have to be taken back.
const OFFERS_WITH_PRIORITIES: usize = 64;

/// How soon to look again at a machine that is too busy for another job.
const OVERLOAD_PAUSE: Duration = Duration::from_millis(250);

/// Tells whether the machine is too busy for one more job.
pub(crate) type Probe = Box<dyn Fn() -> bool + Send>;

pub(super) struct Gate {
    probe: Option<Probe>,
    /// What the probe said last. It is not asked again until the timer fires.
    is_overloaded: bool,
    /// The pool's rate. The offers are its pending jobs.
    rate: Option<Meter>,
    map_rates: BTreeMap<u64, MapRate>,
    /// Threads that wait until they may fork. They have no job in a queue.
    waiting_forks: usize,
}

struct MapRate {
    meter: Meter,
    /// The keys and ids of the items that were let through, until they are seen to have left.
    pending: Vec<(Key, u64)>,
}

/// The jobs whose end another may wait for. A call in the host is not one: the thread that waits
/// may be the one that runs it.
fn under_way(jobs: &Jobs) -> usize {
    let counts = jobs.counts();
    jobs.offered_count() + counts.in_workers + counts.forks + counts.sent
}

impl Gate {
    pub fn new(probe: Option<Probe>, rate: Option<f64>) -> Self {
        let rate = rate.map(|rate| Meter::new(rate, None));
        Self { probe, is_overloaded: false, rate, map_rates: BTreeMap::new(), waiting_forks: 0 }
    }

    /// Whether a job may have to wait for the machine's load.
    pub fn has_limits(&self) -> bool {
        self.probe.is_some()
    }

    #[inline]
    pub fn admits(&self, route: Route, jobs: &Jobs, workers: &Workers, agenda: &Agenda) -> bool {
        if self.has_rate() && !self.is_due(route, jobs, workers, agenda) {
            return false;
        }
        let offered = jobs.offered_count();
        let has_room = match route {
            Route::Worker => {
                !jobs.has_priorities() || offered < OFFERS_WITH_PRIORITIES.max(2 * workers.limit())
            }
            Route::Fork | Route::Split => jobs.counts().forks < workers.limit(),
            Route::Host | Route::Remote => true,
        };
        // One job may always run, so that the pool never stalls.
        if !self.has_limits() || under_way(jobs) == 0 {
            return has_room;
        }
        // An offer that lay on the board would begin later, without a look at the limits.
        let begins_at_once =
            route != Route::Worker || offered + jobs.counts().in_workers < workers.ready();
        has_room && begins_at_once && !self.is_overloaded
    }

    #[inline]
    pub fn note_start(&mut self, route: Route, jobs: &Jobs, agenda: &mut Agenda) {
        // The load is measured before each offer anyway.
        if route != Route::Worker {
            self.measure_load(jobs, agenda);
        }
    }

    /// Asks the probe, if its answer could matter. Returns whether the machine bears one more job.
    #[inline]
    pub fn measure_load(&mut self, jobs: &Jobs, agenda: &mut Agenda) -> bool {
        let Some(probe) = self.probe.as_ref().filter(|_| under_way(jobs) > 0) else { return true };
        if !self.is_overloaded && probe() {
            self.is_overloaded = true;
            agenda.set_after(OVERLOAD_PAUSE, Timer::Gate);
        }
        !self.is_overloaded
    }

    /// Keeps the measurement fresh for the routes on which another thread asks `admits`.
    #[inline]
    pub fn watch_load(&mut self, jobs: &Jobs, agenda: &mut Agenda) {
        let is_queued = |route| jobs.first_queued(route).is_some();
        if self.has_limits()
            && (jobs.counts().forks > 0
                || [Route::Host, Route::Remote, Route::Split].into_iter().any(is_queued))
        {
            self.measure_load(jobs, agenda);
        }
    }

    pub fn end_pause(&mut self, jobs: &Jobs, agenda: &mut Agenda) {
        self.is_overloaded = false;
        self.measure_load(jobs, agenda);
    }
}

/// The rates.
impl Gate {
    #[inline]
    pub fn has_rate(&self) -> bool {
        self.rate.is_some()
    }

    /// Whether the pool or any map has a rate.
    #[inline]
    pub fn has_any_rate(&self) -> bool {
        self.has_rate() || !self.map_rates.is_empty()
    }

    pub fn add_map(&mut self, map: u64, rate: f64) {
        let meter = Meter::new(rate, Some(map));
        self.map_rates.insert(map, MapRate { meter, pending: Vec::new() });
    }

    pub fn remove_map(&mut self, map: u64, agenda: &mut Agenda) {
        if let Some(mut rate) = self.map_rates.remove(&map) {
            rate.meter.watch(false, 0, Time::NEVER, agenda);
        }
    }

    pub fn note_fork_wait(&mut self, is_waiting: bool) {
        self.waiting_forks =
            if is_waiting { self.waiting_forks + 1 } else { self.waiting_forks - 1 };
    }

    /// Whether the pool's rate lets a job start.
    #[cold]
    pub fn is_due(&self, route: Route, jobs: &Jobs, workers: &Workers, agenda: &Agenda) -> bool {
        let Some(meter) = &self.rate else { return true };
        let offered = jobs.offered_count();
        // Offers that lie on the board must leave a place for the other routes.
        meter.opens_at(offered) <= agenda.now()
            && (route != Route::Worker || offered + 1 < workers.idle() + meter.most_pending())
    }

    /// An item that its map's rate lets join the queue now. The caller has to queue it.
    pub fn let_item_through(&mut self, now: Time, jobs: &Jobs) -> Option<Key> {
        let is_pending =
            |job: &Job| matches!(job.state(), State::Queued { .. } | State::Offered(_));
        self.map_rates.iter_mut().find_map(|(&map, MapRate { meter, pending })| {
            let (key, _) = jobs.paced(map)?;
            pending
                .retain(|&(key, id)| jobs.get(key).is_some_and(|it| it.id == id && is_pending(it)));
            (meter.opens_at(pending.len()) <= now).then(|| {
                pending.push((key, jobs[key].id));
                key
            })
        })
    }

    /// A job has really begun at this time.
    #[cold]
    pub fn count_start(&mut self, item: Option<Item>, at: Time) {
        let own = item.and_then(|item| self.map_rates.get_mut(&item.map));
        let meters = own.map(|rate| &mut rate.meter).into_iter().chain(&mut self.rate);
        meters.for_each(|meter| meter.note_start(at));
    }

    /// Sets the timers of the maps whose items wait, once `let_item_through` has no more.
    pub fn watch_map_rates(&mut self, now: Time, jobs: &Jobs, agenda: &mut Agenda) {
        for (&map, MapRate { meter, pending }) in &mut self.map_rates {
            meter.watch(jobs.paced(map).is_some(), pending.len(), now, agenda);
        }
    }

    /// Sets the timer of the pool's rate, if anything waits for that.
    pub fn watch_rate(&mut self, now: Time, jobs: &Jobs, agenda: &mut Agenda) {
        let Some(meter) = &mut self.rate else { return };
        let routes = [Route::Worker, Route::Host, Route::Remote, Route::Split];
        let is_awaited = self.waiting_forks > 0
            || routes.into_iter().any(|route| jobs.first_queued(route).is_some());
        meter.watch(is_awaited, jobs.offered_count(), now, agenda);
    }

    /// How many of `wanted` jobs could be in a worker soon, for all that the pool's rate says.
    pub fn within_rate(&self, wanted: usize, jobs: &Jobs) -> usize {
        let most = |meter: &Meter| jobs.counts().in_workers + meter.foreseen();
        self.rate.as_ref().map_or(wanted, |meter| wanted.min(most(meter)))
    }

    /// How many workers the jobs could use soon.
    #[cold]
    pub fn demand(&self, jobs: &Jobs) -> usize {
        let coming = self.map_rates.iter().filter_map(|(&map, MapRate { meter, pending })| {
            let (first, count) = jobs.paced(map)?;
            let more = count.min(meter.foreseen().saturating_sub(pending.len()));
            (jobs[first].route() == Route::Worker).then_some(more)
        });
        self.within_rate(jobs.counts().demand + coming.sum::<usize>(), jobs)
    }
}
