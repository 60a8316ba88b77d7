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
use crate::scheduler::Subject;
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
        self.wait_in_place(state, want, timeout.map_or(Time::NEVER, |timeout| sys::now() + timeout))
    }

    /// Has the queue of events know what a callback waits for, if other threads run the rest.
    fn wait_in_place<'a>(
        &'a self,
        mut state: Guard<'a>,
        want: Want,
        until: Time,
    ) -> Result<Guard<'a>, Error> {
        let place = self.place(&state);
        let subject = match (place, want) {
            (Place::Beside(_), Want::Outcome(Some(job)) | Want::Finish(Some(job))) => {
                Subject::Job(job)
            }
            (Place::Beside(_), Want::Batch(map)) => Subject::Map(map),
            _ => return self.wait_longer(state, want, place, until),
        };
        let end = |state: &mut State| {
            state.scheduler.events.end_awaiting(subject);
            state.sleepers.wake(&state.scheduler, state.life);
        };
        state.scheduler.events.begin_awaiting(subject);
        state.settle();
        let mut result = self.wait_longer(state, want, place, until);
        match &mut result {
            Ok(state) => end(state),
            Err(_) => end(&mut self.own()?.lock()),
        }
        result
    }

    fn wait_longer<'a>(
        &'a self,
        mut state: Guard<'a>,
        want: Want,
        place: Place,
        until: Time,
    ) -> Result<Guard<'a>, Error> {
        let heeds_events =
            !matches!(want, Want::Event) && (self.on_event.is_some() || self.interruptible);
        let is_deepest = place.is_nested() && Self::is_deepest(&state);
        let waiter = Waiter { want, place, heeds_events, is_deepest };
        // Once set, a signal is held back except during a sleep, so each one ends a sleep.
        let is_long = until.since(sys::now()) > SHORT_WAIT;
        let mut blocked = (self.interruptible && is_long).then(SignalsBlocked::new);
        let (mut spins, mut is_late, mut napped_at) = (SPINS, false, None);
        let (mut has_looked_again, mut is_paid) = (false, false);
        // The last event that comes before what it wants, once that is there.
        let mut owed = None;
        loop {
            state.pass_over_outcomes(waiter);
            let is_over = waiter.is_over(&state.scheduler, state.life);
            let is_due = match &self.on_event {
                _ if !heeds_events => false,
                _ if place.is_nested() => !is_over && state.hasten_events(waiter),
                _ if !state.scheduler.events.has_event() => false,
                _ if !is_over => true,
                None if is_paid => false,
                None => {
                    let State { sleepers, scheduler, .. } = &mut *state;
                    is_paid = !sleepers.owes_events(waiter, scheduler);
                    !is_paid
                }
                Some(_) => {
                    let events = &state.scheduler.events;
                    (events.has_event_up_to(*owed.get_or_insert(events.last_serial())) && !is_late)
                        || waiter.aim(&state.scheduler).is_some_and(|own| events.has_queued(own))
                }
            };
            if is_due {
                drop((state, blocked.take()));
                let on_event = self.on_event.as_ref().ok_or(Error::Interrupted)?;
                if is_late {
                    return Err(Error::TimedOut);
                }
                self.dispatch_round(on_event, place, is_over);
                state = self.own()?.lock();
                is_late = until != Time::NEVER && sys::now() >= until;
                if !is_late {
                    state.refresh();
                }
                continue;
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
                    || std::mem::replace(&mut has_looked_again, true)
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

impl State {
    /// For a wait in a callback: marks the events that it cannot leave for later, and tells
    /// whether there are any.
    fn hasten_events(&mut self, waiter: Waiter) -> bool {
        if let Some(subject) = waiter.subject(&self.scheduler) {
            self.scheduler.events.make_urgent(subject);
        }
        while !self.scheduler.events.has_urgent() {
            let Some(relief) = self.scheduler.relief(!waiter.is_deepest) else { return false };
            self.scheduler.events.relieve(relief);
            self.settle();
        }
        true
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
            state.settle_for_journals();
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
        state.settle_for_journals();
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
