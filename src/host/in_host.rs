//! Running calls in the host itself, for debugging.

use super::Pool;
use super::state::Shared;
use crate::model::{Bytes, Error, Outcome, Status};
use crate::scheduler::Key;
use crate::sys;
use crate::worker::{Calls, Worker, no_call};

/// The queued calls, as a worker's loop takes them.
struct HostCalls<'a> {
    shared: &'a Shared,
    input: Bytes,
    present: Option<Key>,
    answer: Option<Outcome>,
    has_asked: bool,
}

impl HostCalls<'_> {
    fn complete(&mut self, otherwise: impl FnOnce() -> Outcome) {
        if let Some(key) = self.present.take() {
            let outcome =
                Outcome { pid: sys::pid(), ..self.answer.take().unwrap_or_else(otherwise) };
            self.shared.change(|scheduler| scheduler.handle_host_finished(key, outcome));
        }
    }

    fn begin(&mut self) -> Option<()> {
        let (key, input) = self.shared.lock().scheduler.start_in_host()?;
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
        self.answer = Some(Outcome { value: Bytes::from_slice(value), ..outcome });
        Ok(())
    }
}

impl Pool {
    /// Runs the calls that are queued for the host, if it is that kind of pool.
    #[inline]
    pub(super) fn run_host_calls(&self) {
        let Some(routine) = &self.in_host else { return };
        while self.shared.lock().scheduler.has_host_call() {
            let shared = &self.shared;
            let mut calls = HostCalls {
                shared,
                input: Bytes::new(),
                present: None,
                answer: None,
                has_asked: false,
            };
            routine(&mut Worker { calls: &mut calls, max_value: self.max_value });
            if !self.identity.is_current() {
                return;
            }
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
