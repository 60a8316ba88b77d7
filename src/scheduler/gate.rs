//! The one place that decides whether a job may start, whichever route it takes.
//!
//! `admits` answers and changes nothing, so that a waiting thread may ask at any time. Every start
//! is then reported to `note_start`. A limit that time lifts sets `Timer::Gate`.

use std::time::Duration;

use super::agenda::{Agenda, Timer};
use super::jobs::{Jobs, Route};
use super::workers::Workers;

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
}

/// The jobs whose end another may wait for. A call in the host is not one: the thread that waits
/// may be the one that runs it.
fn under_way(jobs: &Jobs) -> usize {
    let counts = jobs.counts();
    jobs.offered_count() + counts.in_workers + counts.forks + counts.sent
}

impl Gate {
    pub fn new(probe: Option<Probe>) -> Self {
        Self { probe, is_overloaded: false }
    }

    /// Whether a job may have to wait although its route has room.
    pub fn has_limits(&self) -> bool {
        self.probe.is_some()
    }

    #[inline]
    pub fn admits(&self, route: Route, jobs: &Jobs, workers: &Workers) -> bool {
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
