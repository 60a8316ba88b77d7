//! What runs in a template and in a worker, whatever the handler's language.

mod command;
mod port;
mod session;
pub(crate) mod template;
pub(crate) mod tree;

use std::sync::Arc;

pub use template::{worker_abort, worker_main};

use crate::channel::message::{MAX_TEXT, clip};
use crate::model::Error;

/// What a worker runs: a loop over [`Worker::next_call`].
pub type Routine = Arc<dyn Fn(&mut Worker) + Send + Sync>;

/// Where a worker's calls come from, and where its answers go.
pub(crate) trait Calls {
    /// Completes the previous call, and returns the next one's input with a NUL behind it.
    fn next(&mut self) -> Option<&[u8]>;

    /// Answers the present call: with a value, or with an error and its detail.
    fn answer(&mut self, error: Option<&str>, value: &[u8]) -> Result<(), Error>;
}

/// A worker, as its own handler sees it.
pub struct Worker<'a> {
    pub(crate) calls: &'a mut dyn Calls,
    pub(crate) max_value: usize,
}

impl Worker<'_> {
    /// Completes the previous call and waits for the next. On `None`, return from the routine.
    #[inline]
    pub fn next_call(&mut self) -> Option<&[u8]> {
        self.calls.next().map(|input| &input[..input.len() - 1])
    }

    /// Answers the present call with a value. One that is too large makes the job an error.
    #[inline]
    pub fn reply(&mut self, value: &[u8]) -> Result<(), Error> {
        if value.len() > self.max_value {
            let error = Error::TooLarge { size: value.len(), limit: self.max_value };
            return self.fail(&format!("cannot return the result: {error}"), &[]);
        }
        self.calls.answer(None, value)
    }

    /// Ends the present call as an error; `detail` becomes the outcome's value. Before the first
    /// call, it says why this worker cannot start.
    pub fn fail(&mut self, message: &str, detail: &[u8]) -> Result<(), Error> {
        let detail = if detail.len() > self.max_value { &[] } else { detail };
        self.calls.answer(Some(clip(message, MAX_TEXT)), detail)
    }
}

pub(crate) fn no_call() -> Error {
    Error::invalid("there is no call to answer: it has its answer already, or none was taken")
}
