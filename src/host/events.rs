//! Events on their way to the host's code, and answers on their way back.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::Pool;
use super::state::{Shared, State};
use super::waiter::{Place, Want};
use crate::channel::message::{MAX_TEXT, clip};
use crate::model::{Error, Event};
use crate::scheduler::Serial;
use crate::sys::Identity;

/// Gets each event, on a thread that is in one of the pool's waits. It may call the pool.
pub type EventHandler = Arc<dyn Fn(&Pool, Event) + Send + Sync>;

/// While this lives, the thread that got it counts as being in a callback.
pub(crate) struct Callback {
    shared: Arc<Shared>,
    identity: Identity,
    serial: Serial,
}

impl Drop for Callback {
    fn drop(&mut self) {
        if self.identity.is_current() {
            let mut state = self.shared.lock();
            state.scheduler.events.end_callback(self.serial);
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
        Callback { shared: self.shared.clone(), identity: self.identity, serial }
    }

    pub(super) fn place(&self, state: &State) -> Place {
        if !self.ordered_events {
            return Place::Unordered;
        }
        let events = Some(&state.scheduler.events).filter(|events| !events.is_idle());
        match events.and_then(|events| events.callback_of(thread::current().id())) {
            None => Place::Outside,
            Some(_) if self.interruptible => Place::Nested,
            Some(own) => Place::Beside(own),
        }
    }

    /// Passes the waiting events to `on_event`.
    pub(super) fn dispatch(&self, on_event: &EventHandler) {
        // Only those that are there now, so that a flood does not keep a wait from ending.
        let count = self.shared.lock().scheduler.events.event_count();
        for _ in 0..count {
            let mut state = self.shared.lock();
            let Some(event) = state.scheduler.events.take_event() else { break };
            state.settle();
            drop(state);
            on_event(self, event);
        }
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
