//! The plain values that every other module speaks in.

mod command;
mod error;
mod job_options;
mod outcome;
mod time;

pub use command::Command;
pub use error::Error;
pub use job_options::{JobOptions, Stop};
pub use outcome::{Batch, Outcome, Status, Statuses};

pub(crate) use error::{Context, describe};
pub(crate) use outcome::{Bytes, Exit};
pub(crate) use time::Time;

/// Names a worker for the life of its pool. An id is never used twice.
pub(crate) type WorkerId = u64;

/// Names one offer of a job to the workers. A job that is offered again gets a new ticket.
pub(crate) type Ticket = u64;
