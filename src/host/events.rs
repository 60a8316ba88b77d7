//! Events on their way to the host's code, and answers on their way back.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::Pool;
use super::state::{Shared, State};
use super::waiter::{Place, Want};
use crate::channel::message::{MAX_TEXT, clip};
use crate::model::{Error, Event, Outcome, Status, Time};
use crate::scheduler::{Serial, Subject};
use crate::sys::{self, Identity};

/// Inside so many calls of `on_event`, a wait runs it only for the events that cannot wait.
const FREE_DEPTH: usize = 16;

/// Inside so many callbacks, a wait gets an outcome ahead of its job's events. `DEEP` in
/// perl5/xs/job.c is well below it.
const MAX_DEPTH: usize = 90;

/// After so long in `on_event`, a wait looks at what it wants and at the clock.
const ROUND: Duration = Duration::from_millis(20);

/// A wait that is over passes on no more than so many events of a flood.
const LAST_ROUND: usize = 256;

/// Gets each event, on a thread that is in one of the pool's waits. It may call the pool.
pub type EventHandler = Arc<dyn Fn(&Pool, Event) + Send + Sync>;

/// While this lives, the thread that got it counts as being in a callback.
pub(crate) struct Callback {
    shared: Arc<Shared>,
    identity: Identity,
    serial: Serial,
    /// In a pool that runs calls in the host: the event's job, and when the callback began.
    host_call: Option<(u64, Time)>,
}

impl Drop for Callback {
    fn drop(&mut self) {
        if self.identity.is_current() {
            let mut state = self.shared.lock();
            state.scheduler.events.end_callback(self.serial);
            if let Some((job, began)) = self.host_call {
                state.scheduler.excuse_host_call(job, began);
            }
            state.settle();
        }
    }
}

impl Pool {
    /// Waits for the next event. [`Error::Empty`] says that the pool has ended and none is left.
    pub fn next_event(&self, timeout: Option<Duration>) -> Result<Event, Error> {
        Ok(self.begin_event(timeout)?.0)
    }

    /// The same. With `ordered_events`, the event is under way until its `Callback` is dropped.
    pub(crate) fn begin_event(
        &self,
        timeout: Option<Duration>,
    ) -> Result<(Event, Option<Callback>), Error> {
        let mut state = self.wait(Want::Event, timeout)?;
        let event = match self.place(&state) {
            Place::Nested => state.scheduler.events.take_urgent(),
            _ => state.scheduler.events.take_event(),
        };
        let event = event.ok_or(Error::Empty)?;
        let callback = self.ordered_events.then(|| self.begin_callback(&mut state, Some(&event)));
        state.settle();
        drop(state);
        Ok((event, callback))
    }

    /// Waits until the present events of the jobs that have finished have been handled.
    pub(crate) fn await_events(&self, timeout: Option<Duration>) -> Result<(), Error> {
        let last = self.own()?.change(|scheduler| scheduler.events.last_serial());
        self.wait(Want::Handled(last), timeout).map(drop)
    }

    pub(super) fn begin_callback(&self, state: &mut State, event: Option<&Event>) -> Callback {
        let serial = state.scheduler.events.begin_callback(thread::current().id(), event);
        let host_call = event.filter(|_| self.in_host.is_some()).map(|it| (it.job, sys::now()));
        Callback { shared: self.shared.clone(), identity: self.identity, serial, host_call }
    }

    pub(super) fn place(&self, state: &State) -> Place {
        if !self.ordered_events {
            let events = &state.scheduler.events;
            let is_deep =
                !events.is_idle() && events.depth_of(thread::current().id()) >= FREE_DEPTH;
            return if is_deep { Place::Inner } else { Place::Unordered };
        }
        let events = Some(&state.scheduler.events).filter(|events| !events.is_idle());
        match events.and_then(|events| events.callback_of(thread::current().id())) {
            None => Place::Outside,
            Some(_) if self.interruptible => Place::Nested,
            Some(own) => Place::Beside(own),
        }
    }

    pub(super) fn is_deepest(state: &State) -> bool {
        state.scheduler.events.depth_of(thread::current().id()) >= MAX_DEPTH
    }

    /// For a call in the host: passes on the waiting events, and its question in any case.
    pub(super) fn dispatch(&self, on_event: &EventHandler) {
        let place = self.place(&self.shared.lock());
        self.dispatch_round(on_event, place, false);
        while self.identity.is_current() && self.shared.lock().scheduler.events.has_host_question()
        {
            self.dispatch_round(on_event, Place::Inner, false);
        }
    }

    /// Passes the waiting events to `on_event`, but of a flood only so many that a wait can end.
    pub(super) fn dispatch_round(&self, on_event: &EventHandler, place: Place, is_over: bool) {
        let (count, until) =
            (self.shared.lock().scheduler.events.event_count(), sys::now() + ROUND);
        for done in 0..count {
            let mut state = self.shared.lock();
            let events = &mut state.scheduler.events;
            let may_stop = done > 0 && (place.is_nested() || events.is_report_next());
            if may_stop && ((is_over && done >= LAST_ROUND) || sys::now() >= until) {
                break;
            }
            let event = if place.is_nested() { events.take_urgent() } else { events.take_event() };
            let Some(event) = event else { break };
            let _callback = self.begin_callback(&mut state, Some(&event));
            state.settle();
            drop(state);
            on_event(self, event);
            if !self.identity.is_current() {
                break;
            }
        }
    }

    /// Ends what `fail_fast` has begun, if this reap is the program's own taking of the culprit.
    /// A binding takes an outcome for the job's callbacks too, which must change nothing.
    #[cold]
    pub(super) fn note_reap(&self, state: &mut State, job: Option<u64>, got: Option<&Outcome>) {
        let Some(culprit) = state.scheduler.taken_culprit() else { return };
        let events = &state.scheduler.events;
        let is_for_callback = self.ordered_events
            && events.callback_of(thread::current().id()).is_some()
            && events.has_under_way_after(Subject::Job(culprit), 0);
        // A wait for any job would have got it before those that it has cancelled.
        let is_passed = job.is_none()
            && self.interruptible
            && got.is_none_or(|outcome| outcome.status == Status::Cancelled);
        let is_taken = got.map(|outcome| outcome.job).or(job) == Some(culprit) || is_passed;
        // Where threads wait beside each other, one reaps whatever finishes for all the others.
        let is_for_others = self.ordered_events && !self.interruptible && job.is_none();
        if is_taken
            && !is_for_callback
            && !is_for_others
            && events.peek_set_aside(Some(culprit)).is_none()
        {
            state.scheduler.forgive();
            state.settle();
        }
    }

    /// Waits for an outcome and takes it.
    #[inline]
    pub(super) fn take_outcome(
        &self,
        job: Option<u64>,
        timeout: Option<Duration>,
    ) -> Result<Outcome, Error> {
        let take = || {
            let mut state = self.wait(Want::Outcome(job), timeout)?;
            let outcome = match state.scheduler.events.take_set_aside(job) {
                Some(outcome) => outcome,
                None => {
                    let key = state.scheduler.peek(job)?.ok_or(Error::TimedOut)?;
                    state.scheduler.take_keeping_blame(key)
                }
            };
            if state.scheduler.taken_culprit().is_some() {
                self.note_reap(&mut state, job, Some(&outcome));
            }
            state.supervisor.iter_mut().for_each(|supervisor| supervisor.reap_split(outcome.job));
            state.settle_after_taking();
            Ok(outcome)
        };
        take().inspect_err(|error| {
            let may_count = job.is_some() || !matches!(error, Error::Interrupted);
            if self.ordered_events && may_count && self.identity.is_current() {
                self.note_reap(&mut self.shared.lock(), job, None);
            }
        })
    }

    /// Answers a call's question with a value, or with an error.
    pub fn answer(&self, question: u64, answer: Result<&[u8], &str>) -> Result<(), Error> {
        answer.map_or(Ok(()), |value| Error::check_size(value.len(), self.max_value))?;
        let answer = answer.map_err(|error| clip(error, MAX_TEXT));
        let state = &mut *self.own()?.lock();
        let is_taken = state.scheduler.events.answer_in_host(question, answer)
            || state
                .supervisor
                .as_mut()
                .is_some_and(|supervisor| supervisor.answer(question, answer));
        if !is_taken {
            return Err(Error::Unknown { what: "question", id: question });
        }
        if !state.refresh() {
            state.settle();
        }
        Ok(())
    }
}
