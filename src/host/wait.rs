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
use super::state::{Shared, State};
use super::waiter::{Life, Place, Waiter, Want};
use crate::model::{Error, Time};
use crate::sys::{self, Interrupted, SignalsBlocked, Watch};

/// A wait up to this long may miss a signal that lands before its first sleep. That saves two
/// system calls, and delays the caller's reaction by no more than the wait.
const SHORT_WAIT: Duration = Duration::from_millis(10);

/// How many spins in a row may find only other news before the thread sleeps, and so hears signals.
const SPINS: u32 = 1000;

type Guard<'a> = MutexGuard<'a, State>;

impl Pool {
    /// Returns the lock once `want` is met.
    #[inline]
    pub(super) fn wait(&self, want: Want, timeout: Option<Duration>) -> Result<Guard<'_>, Error> {
        let mut state = self.own()?.lock();
        let is_met = |state: &State| match want {
            Want::Event if state.scheduler.events.has_event() => true,
            _ => want.is_met(&state.scheduler, state.life),
        };
        if (is_met(&state) || (state.refresh() && is_met(&state)))
            && state.scheduler.events.is_idle()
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
        let waiter = Waiter { want, place: self.place(&state), heeds_events };
        // Once set, a signal is held back except during a sleep, so each one ends a sleep.
        let is_long = until.since(sys::now()) > SHORT_WAIT;
        let mut blocked = (self.interruptible && is_long).then(SignalsBlocked::new);
        let (mut spins, mut is_late, mut napped_at) = (SPINS, false, None);
        loop {
            state.pass_over_outcomes(waiter);
            let mut is_over = waiter.is_over(&state.scheduler, state.life);
            if waiter.place == Place::Nested {
                if heeds_events && !is_over {
                    if let Some(subject) = waiter.subject(&state.scheduler) {
                        state.scheduler.events.make_urgent(subject);
                    }
                    if state.scheduler.events.has_urgent() {
                        drop(state);
                        return Err(Error::Interrupted);
                    }
                    if state.scheduler.events.is_congested() {
                        state.scheduler.events.lift_limit();
                        state.settle();
                        continue;
                    }
                }
            } else if heeds_events && state.scheduler.events.has_event() {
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
