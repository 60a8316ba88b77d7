//! Events on their way to the host's code, and answers on their way back.

use std::sync::Arc;
use std::time::Duration;

use super::Pool;
use super::wait::Want;
use crate::channel::message::{MAX_TEXT, clip};
use crate::model::{Error, Event};

/// Gets each event, on a thread that is in one of the pool's waits. It may call the pool.
pub type EventHandler = Arc<dyn Fn(&Pool, Event) + Send + Sync>;

impl Pool {
    /// Waits for the next event. [`Error::Empty`] says that the pool has ended and none is left.
    pub fn next_event(&self, timeout: Option<Duration>) -> Result<Event, Error> {
        let mut state = self.wait(Want::Event, timeout)?;
        let event = state.scheduler.events.take_event().ok_or(Error::Empty)?;
        state.settle();
        Ok(event)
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
