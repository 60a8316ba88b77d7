//! How host threads wait.
//!
//! The first to wait leads: it spins, and then sleeps on a bell that the workers ring. Any others
//! follow: each sleeps until the thread that brings about what it wants wakes it. Behind a long
//! queue of short jobs, the leader naps instead, and takes their results several at a time.

use std::sync::atomic::AtomicU32;
use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use smallvec::SmallVec;

use super::Pool;
use super::state::{Life, Shared, State};
use crate::model::{Error, Time};
use crate::scheduler::Scheduler;
use crate::supervisor::Bells;
use crate::sys::{self, Interrupted, SignalsBlocked, Watch};

/// A wait up to this long may miss a signal that lands before its first sleep. That saves two
/// system calls, and delays the caller's reaction by no more than the wait.
const SHORT_WAIT: Duration = Duration::from_millis(10);

/// How many spins in a row may find only other news before the thread sleeps, and so hears signals.
const SPINS: u32 = 1000;

/// What a thread waits for.
#[derive(Clone, Copy)]
pub(super) enum Want {
    /// The outcome of this job, or of any.
    Outcome(Option<u64>),
    Batch(u64),
    Room,
    /// Room for a job in a fork of the host.
    Fork,
    /// A job to split off, while fewer than so many run.
    Split(usize),
    Event,
    /// The answer to a question of a call that this thread runs.
    Answer(u64),
    /// The workers are up.
    Ready,
    End,
}

impl Want {
    /// Whether the wait is over. It is, too, if the answer is an error.
    #[inline]
    fn is_met(self, scheduler: &Scheduler, life: Life) -> bool {
        match self {
            Self::Outcome(job) => !matches!(scheduler.peek(job), Ok(None)),
            Self::Batch(map) => !matches!(scheduler.map_is_ready(map), Ok(false)),
            Self::Room => !matches!(scheduler.check_room(), Err(Error::Full { .. })),
            Self::Fork => !matches!(scheduler.may_fork(), Ok(false)),
            Self::Split(most) => !matches!(scheduler.next_split(most), Ok(None)),
            Self::Answer(question) => scheduler.events.has_host_answer(question),
            Self::Event => scheduler.events.has_event() || Self::End.is_met(scheduler, life),
            Self::Ready => !matches!(scheduler.is_ready(), Ok(false)),
            Self::End => life == Life::Ended && scheduler.is_drained(),
        }
    }
}

/// A thread in a wait.
#[derive(Clone, Copy)]
struct Waiter {
    want: Want,
    /// Events come before what it wants.
    heeds_events: bool,
}

impl Waiter {
    /// The thread that reads events must stay free to answer the call's questions.
    #[inline]
    fn has_call_to_run(self, scheduler: &Scheduler) -> bool {
        scheduler.has_host_call() && !matches!(self.want, Want::Event | Want::Answer(_))
    }

    /// Whether the thread has something to do.
    #[inline]
    fn wakes(self, scheduler: &Scheduler, life: Life) -> bool {
        self.want.is_met(scheduler, life)
            || (self.heeds_events && scheduler.events.has_event())
            || self.has_call_to_run(scheduler)
            || life == Life::Failed
    }
}

#[derive(Default)]
pub(super) struct Sleepers {
    has_leader: bool,
    /// The leader, while it sleeps and has not been rung.
    leader: Option<(Waiter, Arc<Bells>)>,
    followers: Vec<(Waiter, Arc<AtomicU32>)>,
}

impl Sleepers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.leader.is_none() && self.followers.is_empty()
    }

    /// Has the leader look again at what there is to sleep on.
    pub fn stir_leader(&mut self) {
        self.leader.take().inspect(|(_, bells)| bells.waiter.ring());
    }

    #[inline]
    pub fn need_supervisor(&self) -> bool {
        !self.followers.is_empty()
    }

    #[inline]
    pub fn wake(&mut self, scheduler: &Scheduler, life: Life) {
        if self.is_empty() {
            return;
        }
        if let Some((_, bells)) = self.leader.take_if(|(waiter, _)| waiter.wakes(scheduler, life)) {
            bells.waiter.ring();
        }
        for (_, word) in self.followers.extract_if(.., |(waiter, _)| waiter.wakes(scheduler, life))
        {
            sys::unpark(&word);
        }
    }
}

type Guard<'a> = MutexGuard<'a, State>;

impl Pool {
    /// Returns the lock once `want` is met.
    #[inline]
    pub(super) fn wait(&self, want: Want, timeout: Option<Duration>) -> Result<Guard<'_>, Error> {
        let mut state = self.own()?.lock();
        let is_met = |state: &State| want.is_met(&state.scheduler, state.life);
        if (is_met(&state) || (state.refresh() && is_met(&state)))
            && !state.scheduler.events.has_event()
        {
            return Ok(state);
        }
        self.wait_longer(state, want, timeout.map_or(Time::NEVER, |timeout| sys::now() + timeout))
    }

    fn wait_longer<'a>(
        &'a self,
        mut state: Guard<'a>,
        want: Want,
        until: Time,
    ) -> Result<Guard<'a>, Error> {
        let heeds_events =
            !matches!(want, Want::Event) && (self.on_event.is_some() || self.interruptible);
        let waiter = Waiter { want, heeds_events };
        // Once set, a signal is held back except during a sleep, so each one ends a sleep.
        let is_long = until.since(sys::now()) > SHORT_WAIT;
        let mut blocked = (self.interruptible && is_long).then(SignalsBlocked::new);
        let (mut spins, mut is_late, mut napped_at) = (SPINS, false, None);
        loop {
            let mut is_over = want.is_met(&state.scheduler, state.life);
            if heeds_events && state.scheduler.events.has_event() {
                drop((state, blocked.take()));
                self.dispatch(self.on_event.as_ref().ok_or(Error::Interrupted)?);
                state = self.own()?.lock();
                // What was wanted comes now, unless its own events are still to be handled.
                is_over &= want.is_met(&state.scheduler, state.life);
                if !is_over && state.scheduler.events.has_event() && sys::now() < until {
                    continue;
                }
                is_over |= !state.scheduler.events.has_event()
                    && want.is_met(&state.scheduler, state.life);
            }
            if is_over {
                // A handler that runs now may take a while, or use the pool.
                if blocked.is_some() {
                    drop(state);
                    drop(blocked.take());
                    state = self.shared.lock();
                    continue;
                }
                return Ok(state);
            }
            let mut slept = Ok(());
            if state.life == Life::Failed {
                drop(state);
                return Err(Error::Internal("the pool's thread panicked".into()));
            } else if waiter.has_call_to_run(&state.scheduler) {
                drop((state, blocked.take()));
                self.run_host_calls();
                state = self.shared.lock();
            } else if until != Time::NEVER && sys::now() >= until {
                state.refresh_forks();
                if !waiter.wakes(&state.scheduler, state.life)
                    || std::mem::replace(&mut is_late, true)
                {
                    drop(state);
                    return Err(Error::TimedOut);
                }
            } else if state.sleepers.has_leader || state.supervisor.is_none() {
                (state, slept) = self.shared.follow(state, waiter, until, blocked.take());
            } else {
                // After a nap in which nothing finished, only a bell ends the sleep.
                let finished = Some(state.scheduler.finished_count());
                let nap = state.scheduler.nap().filter(|_| napped_at != finished);
                if nap.is_none() && spins > 0 && state.scheduler.has_workers() {
                    let has_paid;
                    (state, has_paid) = self.shared.spin(state, waiter, until);
                    spins = if has_paid { spins - 1 } else { 0 };
                    continue;
                }
                if self.interruptible {
                    blocked.get_or_insert_with(SignalsBlocked::new);
                }
                napped_at = finished;
                let until = nap.map_or(until, |nap| until.min(sys::now() + nap));
                (state, slept) =
                    self.shared.lead(state, waiter, until, nap.is_none(), blocked.as_ref());
                spins = SPINS;
            }
            if slept.is_err() && self.interruptible {
                drop(state);
                return Err(Error::Interrupted);
            }
        }
    }
}

impl Shared {
    /// Spins until the workers have news, and tells whether they had.
    fn spin<'a>(&'a self, mut state: Guard<'a>, waiter: Waiter, until: Time) -> (Guard<'a>, bool) {
        let (mut spinner, finished) = (state.spinner, state.scheduler.finished_count());
        state.sleepers.has_leader = true;
        drop(state);
        let mut kept = None;
        let has_news = spinner.spin(until, finished, || {
            let mut state = self.lock();
            let has_news = state.refresh() || waiter.wakes(&state.scheduler, state.life);
            kept = has_news.then_some(state);
            has_news
        });
        let mut state = kept.unwrap_or_else(|| self.lock());
        state.sleepers.has_leader = false;
        state.spinner = spinner;
        (state, has_news)
    }

    /// Sleeps until `until`, or until there is news from another thread or, if it `listens`, a worker.
    fn lead<'a>(
        &'a self,
        mut state: Guard<'a>,
        waiter: Waiter,
        until: Time,
        listens: bool,
        blocked: Option<&SignalsBlocked>,
    ) -> (Guard<'a>, Result<(), Interrupted>) {
        let Some(supervisor) = &mut state.supervisor else { return (state, Ok(())) };
        let bells = supervisor.bells.clone();
        // This core is about to be free.
        supervisor.wake_all_needed();
        if listens {
            supervisor.listen();
        }
        state.refresh();
        let mut slept = Ok(());
        if !waiter.wakes(&state.scheduler, state.life) {
            state.sleepers.has_leader = true;
            state.sleepers.leader = Some((waiter, bells.clone()));
            let forks =
                state.supervisor.iter().flat_map(|supervisor| supervisor.fork_watches_for(false));
            let mut watches: SmallVec<[_; 8]> =
                [Watch::read(Some(&bells.waiter))].into_iter().chain(forks).collect();
            drop(state);
            slept = sys::poll(&mut watches, until, blocked);
            if watches[0].is_ready() {
                bells.waiter.clear();
            }
            state = self.lock();
            if watches[1..].iter().any(|watch| watch.is_ready()) {
                state.sleepers.leader = None;
                state.refresh_forks();
            }
            state.sleepers.has_leader = false;
            state.sleepers.leader = None;
        }
        state.supervisor.iter_mut().for_each(|supervisor| supervisor.stop_listening());
        state.refresh();
        (state, slept)
    }

    fn follow<'a>(
        &'a self,
        mut state: Guard<'a>,
        waiter: Waiter,
        until: Time,
        blocked: Option<SignalsBlocked>,
    ) -> (Guard<'a>, Result<(), Interrupted>) {
        let word = Arc::new(AtomicU32::new(0));
        state.sleepers.followers.push((waiter, word.clone()));
        state.settle();
        drop((state, blocked));
        let slept = sys::park(&word, until);
        let mut state = self.lock();
        state.sleepers.followers.retain(|(_, other)| !Arc::ptr_eq(other, &word));
        (state, slept)
    }
}
