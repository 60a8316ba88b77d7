//! The plain values that every other module speaks in.

mod batch;
mod command;
mod defaults;
mod error;
mod event;
mod gearman;
mod job_options;
mod lines;
mod outcome;
mod record;
mod service;
mod slices;
mod stats;
mod time;

pub use batch::Batch;
pub use command::{Command, Stream};
pub use error::Error;
pub use event::{Event, EventKind, Events, Origin};
pub use gearman::Gearman;
pub(crate) use gearman::split_address;
pub use job_options::{JobOptions, Stop};
pub use lines::Lines;
pub use outcome::{Outcome, Status, Statuses};
pub use service::ServiceOptions;
pub use stats::Stats;

pub(crate) use defaults::{Defaults, Own, merge};
pub(crate) use error::{Context, describe, out_of_memory};
pub(crate) use job_options::{DEFAULT_OPTIONS, Limits, SIGNALS, validate_rate};
pub(crate) use outcome::{Bytes, Details, Exit, Usage};
pub(crate) use record::{Digest, Record, Recorded};
pub(crate) use slices::{piece_at, take_front};
pub(crate) use time::{Time, nanos, nanos_or_zero};

/// Names a worker for the life of its pool. An id is never used twice.
pub(crate) type WorkerId = u64;

/// Names one offer of a job to the workers. A job that is offered again gets a new id.
pub(crate) type OfferId = u64;
