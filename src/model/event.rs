//! What a pool tells its host while jobs run.

use super::{Bytes, Exit, Outcome, Status};

/// What happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EventKind {
    /// An attempt at a job began.
    Start,
    /// A job has its outcome.
    Finish,
    /// A worker is ready.
    WorkerStart,
    /// A worker that was ready is gone.
    WorkerEnd,
    /// A call reported progress.
    Progress,
    /// A call asked something, and waits for the answer.
    Question,
    /// A command, or a call with `capture`, wrote a line to its standard output.
    Stdout,
    /// The same for standard error.
    Stderr,
    /// Something failed that is no job's outcome. Without this event, it goes to standard error.
    Warning,
    /// An attempt at a job failed, and the job will run again.
    Retry,
}

/// What an event is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// A worker or the pool itself, and no job.
    Worker,
    /// A job whose outcome is reaped.
    Job,
    /// An item of a map.
    Item,
    /// A run of a service, or a call that the service took from its queue.
    Service,
}

/// A set of event kinds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Events(pub(crate) u16);

impl Events {
    /// The empty set.
    pub const NONE: Self = Self(0);

    /// This set and `kind`.
    #[must_use]
    pub const fn with(self, kind: EventKind) -> Self {
        Self(self.0 | 1 << kind as u8)
    }

    /// The kinds that any attempt at a job may bring, which fit in a byte.
    #[inline]
    pub(crate) const fn of_jobs(self) -> Self {
        Self(self.0 & 0xff)
    }

    /// Whether `kind` is in the set.
    #[inline]
    pub fn contains(self, kind: EventKind) -> bool {
        self.with(kind) == self
    }
}

/// Something that the host asked to hear of.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Event {
    /// What happened.
    pub kind: EventKind,
    /// What it is about.
    pub origin: Origin,
    /// The `user_data` of its job or map, or 0.
    pub user_data: usize,
    /// The job that it is about, or 0.
    pub job: u64,
    /// The map and position of that job, if it is an item.
    pub item: Option<(u64, u64)>,
    /// The worker, or a command's process once that is known. 0 if there was none.
    pub pid: i32,
    /// How a finished job ended.
    pub status: Status,
    /// What to pass to `Pool::answer`, for a question.
    pub question: u64,
    /// Events are numbered in the order in which they are posted.
    pub(crate) serial: u64,
    pub(crate) exit: Option<Exit>,
    pub(crate) value: Bytes,
    pub(crate) outcome: Option<Box<Outcome>>,
}

impl Event {
    pub(crate) fn new(kind: EventKind, pid: i32) -> Self {
        Self {
            kind,
            origin: Origin::Worker,
            user_data: 0,
            job: 0,
            item: None,
            pid,
            status: Status::Ok,
            question: 0,
            serial: 0,
            exit: None,
            value: Bytes::new(),
            outcome: None,
        }
    }

    /// The progress, the question, the line, the warning, or the error of a finished job.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// For a retry: the outcome of the attempt that failed. For the finish of an item that is a
    /// command or has `capture`: its outcome, without a result.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_deref()
    }

    /// The exit code of an ended worker or a finished job.
    pub fn exit_code(&self) -> Option<i32> {
        self.exit?.code()
    }

    /// The signal that ended the worker or the job.
    pub fn signal(&self) -> Option<i32> {
        self.exit?.signal()
    }
}
