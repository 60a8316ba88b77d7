//! Running calls in the host itself, for debugging.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::waiter::Want;
use super::{Callback, Pool};
use crate::model::{Bytes, Error, EventKind, Outcome, Status};
use crate::scheduler::Key;
use crate::sys;
use crate::worker::{Calls, Routine, Worker, deaf_host, no_call};

/// The queued calls, as a worker's loop takes them.
struct HostCalls<'a> {
    pool: &'a Pool,
    input: Bytes,
    present: Option<Key>,
    answer: Option<Outcome>,
    has_asked: bool,
    /// The host's last answer to a question.
    reply: Bytes,
    /// Questions whose asking was interrupted, so that this thread can handle their events.
    open: Vec<(u64, Bytes, Callback)>,
}

/// The routines of a pool that runs its calls in the host.
pub(super) struct InHost {
    pub routine: Routine,
    pub setup: Option<Routine>,
    pub teardown: Option<Routine>,
    pub is_set_up: AtomicBool,
}

impl<'a> HostCalls<'a> {
    fn new(pool: &'a Pool) -> Self {
        Self {
            pool,
            input: Bytes::new(),
            present: None,
            answer: None,
            has_asked: false,
            reply: Bytes::new(),
            open: Vec::new(),
        }
    }

    fn run(&mut self, routine: &Routine) {
        let max_value = self.pool.max_value;
        routine(&mut Worker { calls: self, max_value });
    }

    /// Reports an event of the present call, and lets `on_event` have it at once.
    fn report_event(&self, kind: EventKind, data: &[u8]) -> Result<Option<u64>, Error> {
        let key = self.present.ok_or_else(no_call)?;
        let data = sys::copy_of(data).ok_or_else(|| Error::no_memory("report it", data.len()))?;
        let mut state = self.pool.shared.lock();
        let question = state.scheduler.report_event(key, kind, sys::pid(), data);
        state.settle();
        drop(state);
        self.pool.on_event.iter().for_each(|on_event| self.pool.dispatch(on_event));
        Ok(question)
    }

    fn complete(&mut self, otherwise: impl FnOnce() -> Outcome) {
        while !self.open.is_empty() {
            self.close_question();
        }
        if let Some(key) = self.present.take() {
            let outcome =
                Outcome { pid: sys::pid(), ..self.answer.take().unwrap_or_else(otherwise) };
            self.pool.shared.change(|scheduler| scheduler.handle_host_finished(key, outcome));
        }
    }

    /// Forgets the last open question, and returns its answer if it has one.
    fn close_question(&mut self) -> Option<Result<Bytes, String>> {
        let (question, ..) = self.open.pop()?;
        self.pool.own().ok()?.lock().scheduler.events.take_host_answer(question)
    }

    /// Asks on the thread that also has to answer. The caller handles events, and asks again.
    fn ask_in_steps(&mut self, text: &[u8]) -> Result<Option<Result<Bytes, String>>, Error> {
        if self.open.last().is_none_or(|(_, open, _)| **open != *text) {
            let question = self.report_event(EventKind::Question, text)?.ok_or_else(deaf_host)?;
            let callback = self.pool.begin_callback(&mut self.pool.shared.lock(), None);
            self.open.push((question, text.into(), callback));
        }
        if self.pool.shared.lock().scheduler.events.has_urgent() {
            return Err(Error::Interrupted);
        }
        Ok(self.close_question())
    }

    fn ask_and_wait(&mut self, text: &[u8]) -> Result<Option<Result<Bytes, String>>, Error> {
        let question = self.report_event(EventKind::Question, text)?.ok_or_else(deaf_host)?;
        // Unless this thread is the one that handles events, another may take its time.
        if self.pool.on_event.is_none() && !self.pool.interruptible {
            drop(self.pool.wait(Want::Answer(question), None)?);
        }
        Ok(self.pool.shared.lock().scheduler.events.take_host_answer(question))
    }

    fn begin(&mut self) -> Option<()> {
        let (key, input) = self.pool.shared.lock().scheduler.start_in_host(sys::pid())?;
        (self.present, self.input) = (Some(key), input);
        Some(())
    }
}

impl Calls for HostCalls<'_> {
    fn next(&mut self) -> Option<&[u8]> {
        self.has_asked = true;
        self.complete(Outcome::default);
        self.begin()?;
        self.input.push(0);
        Some(&self.input)
    }

    fn answer(&mut self, error: Option<&str>, value: &[u8]) -> Result<(), Error> {
        let is_unfit = !self.has_asked && error.is_some();
        if self.answer.is_some() || (self.present.is_none() && !is_unfit) {
            return Err(no_call());
        }
        let outcome =
            error.map_or_else(Outcome::default, |error| Outcome::failed(Status::Error, error));
        self.answer = Some(match sys::copy_of(value) {
            Some(value) => Outcome { value, ..outcome },
            None => {
                let reason = crate::model::out_of_memory("host", "a result", value.len());
                Outcome::failed(Status::Error, reason)
            }
        });
        Ok(())
    }

    fn progress(&mut self, value: &[u8]) -> Result<(), Error> {
        self.report_event(EventKind::Progress, value).map(drop)
    }

    fn ask(&mut self, question: &[u8]) -> Result<&[u8], Error> {
        let answer = if self.pool.ordered_events && self.pool.interruptible {
            self.ask_in_steps(question)?
        } else {
            self.ask_and_wait(question)?
        };
        let too_late =
            || Err("a call in the host can only be answered from within on_event".into());
        self.reply = answer.unwrap_or_else(too_late).map_err(Error::Refused)?;
        Ok(&self.reply)
    }
}

impl Pool {
    /// Runs the calls that are queued for the host, if it is that kind of pool.
    #[inline]
    pub(super) fn run_host_calls(&self) {
        let Some(in_host) = &self.in_host else { return };
        while self.identity.is_current() && self.shared.lock().scheduler.has_host_call() {
            let mut calls = HostCalls::new(self);
            if !in_host.is_set_up.swap(true, Relaxed) {
                in_host.setup.iter().for_each(|setup| calls.run(setup));
                in_host.is_set_up.store(calls.answer.is_none(), Relaxed);
            }
            if calls.answer.is_none() {
                calls.run(&in_host.routine);
            }
            if self.identity.is_current() {
                // A loop that takes no call fails one, so that every job comes to its end.
                if !calls.has_asked {
                    calls.begin();
                }
                calls.complete(|| {
                    Outcome::failed(Status::Error, "the worker's loop returned without an answer")
                });
            }
        }
    }

    pub(super) fn tear_down_host(&self) {
        let in_host = self.in_host.iter().filter(|in_host| in_host.is_set_up.swap(false, Relaxed));
        for teardown in in_host.flat_map(|in_host| &in_host.teardown) {
            let mut calls = HostCalls::new(self);
            calls.run(teardown);
            let failure = calls.answer.as_ref().and_then(Outcome::error);
            if let Some(reason) = failure.filter(|_| self.identity.is_current()) {
                self.shared.fail_teardown(reason);
            }
        }
    }
}
