//! What runs in a template and in a worker, whatever the handler's language.

mod alarm;
pub(crate) mod capture;
mod command;
mod deadline;
mod desk;
pub(crate) mod forked;
mod leftovers;
mod meter;
pub(crate) mod output;
mod port;
mod redirect;
mod session;
mod sink;
mod slot;
pub(crate) mod template;

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

pub use template::{worker_abort, worker_main};

use crate::channel::message::{MAX_TEXT, clip};
use crate::model::{Error, Time};
use crate::sys::{self, Watch};

/// What a worker runs: a loop over [`Worker::next_call`].
pub type Routine = Arc<dyn Fn(&mut Worker) + Send + Sync>;

/// A runtime's own way to fork. It returns what fork(2) would.
pub(crate) type OwnFork = Arc<dyn Fn() -> i32 + Send + Sync>;

/// Where a worker's calls come from, and where its answers go.
pub(crate) trait Calls {
    /// Completes the previous call, and returns the next one's input with a NUL behind it.
    fn next(&mut self) -> Option<&[u8]>;

    /// Answers the present call: with a value, or with an error and its detail.
    fn answer(&mut self, error: Option<&str>, value: &[u8]) -> Result<(), Error>;

    fn progress(&mut self, _value: &[u8]) -> Result<(), Error> {
        Ok(())
    }

    /// Returns the host's answer.
    fn ask(&mut self, _question: &[u8]) -> Result<&[u8], Error> {
        Err(deaf_host())
    }

    fn wait(&mut self, fd: Option<BorrowedFd>, until: Time) -> Result<(), Error> {
        let mut watch = [Watch::read(fd)];
        sys::poll(&mut watch, until, None).or(Err(Error::Interrupted))?;
        if watch[0].is_ready() { Ok(()) } else { Err(Error::TimedOut) }
    }

    /// A call in the host has the first.
    fn slot(&mut self) -> Result<u32, Error> {
        Ok(1)
    }

    fn deadline(&mut self, _length: Option<Duration>) -> Result<(), Error> {
        Err(Error::invalid(
            "a deadline works only in a worker, not in a fork or in the host: give the job a timeout",
        ))
    }

    fn on_capture(&mut self, _hook: capture::CaptureHook) {}

    fn is_trusted(&self) -> bool {
        true
    }

    fn is_local(&self) -> bool {
        true
    }

    /// The routine has returned, and takes no more calls.
    fn end(&mut self) {}

    /// Whether it was said that this worker cannot start.
    fn is_unfit(&self) -> bool {
        false
    }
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
        if let Err(error) = Error::check_size(value.len(), self.max_value) {
            return self.fail(&format!("cannot return the result: {error}"), &[]);
        }
        self.calls.answer(None, value)
    }

    /// Ends the present call as an error; `detail` becomes the outcome's value. Before the first
    /// call, it says why this worker cannot start. After the last, it says why its teardown failed.
    pub fn fail(&mut self, message: &str, detail: &[u8]) -> Result<(), Error> {
        let detail = if detail.len() > self.max_value { &[] } else { detail };
        self.calls.answer(Some(clip(message, MAX_TEXT)), detail)
    }

    /// False if the present call came from a job server, and no objects may be made of its input.
    pub fn is_trusted(&self) -> bool {
        self.calls.is_trusted()
    }

    /// False if the present call came from a job server, so that another program reads the reply.
    pub fn is_local(&self) -> bool {
        self.calls.is_local()
    }

    /// Tells the host how the present call is getting on, if the host listens.
    pub fn progress(&mut self, value: &[u8]) -> Result<(), Error> {
        Error::check_size(value.len(), self.max_value)?;
        self.calls.progress(value)
    }

    /// Asks the host, and waits for its answer.
    pub fn ask(&mut self, question: &[u8]) -> Result<&[u8], Error> {
        Error::check_size(question.len(), self.max_value)?;
        self.calls.ask(question)
    }

    /// A number from 1 to `workers` that no other worker of the pool has. Forks are numbered among
    /// themselves. In a reload it waits until the worker that had the number is gone.
    pub fn slot(&mut self) -> Result<u32, Error> {
        self.calls.slot()
    }

    /// Has this worker stopped, and its call ended as a timeout, unless this is called again within
    /// `length`. `None` clears the deadline, and so does the end of the call.
    pub fn deadline(&mut self, length: Option<Duration>) -> Result<(), Error> {
        self.calls.deadline(length)
    }

    /// For a service: waits until `fd` is readable. [`Error::Closed`] says that this worker is to
    /// leave, so its routine should return.
    pub fn wait_readable(
        &mut self,
        fd: Option<BorrowedFd>,
        timeout: Option<Duration>,
    ) -> Result<(), Error> {
        self.calls.wait(fd, timeout.map_or(Time::NEVER, |timeout| sys::now() + timeout))
    }
}

/// A worker's routine with a setup before it and a teardown after it.
pub(crate) fn framed(
    setup: Option<Routine>,
    routine: Routine,
    teardown: Option<Routine>,
) -> Routine {
    Arc::new(move |worker: &mut Worker| {
        setup.iter().for_each(|setup| setup(worker));
        if !worker.calls.is_unfit() {
            routine(worker);
            worker.calls.end();
            teardown.iter().for_each(|teardown| teardown(worker));
        }
    })
}

/// Frees a fork from what it must not share with the process that it is a copy of.
fn make_own_life() {
    sys::disown_exit_handlers();
    sys::reseed();
    sys::heed_terminal();
    sys::unblock_signals();
}

pub(crate) fn deaf_host() -> Error {
    Error::Refused("the host does not listen for questions".into())
}

pub(crate) fn no_call() -> Error {
    Error::invalid("there is no call to answer: it has its answer already, or none was taken")
}
