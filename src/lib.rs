//! A process pool with exactly one outcome for every job, and no process left behind.
//!
//! ```
//! use pool::{Command, JobOptions, Options, Pool};
//!
//! let pool = Pool::spawn(Options::default())?;
//! let job = pool.run(&Command::new(["echo", "hello"]), &JobOptions::default())?;
//! assert_eq!(pool.reap(Some(job), None)?.stdout(), b"hello\n");
//! # Ok::<(), pool::Error>(())
//! ```
//!
//! Structs of options may gain fields, so change those of a default:
//!
//! ```
//! use std::sync::Arc;
//! use pool::{Handler, JobOptions, Options, Pool, Worker};
//!
//! let mut options = Options::default();
//! options.workers = 2;
//! options.handler = Some(Handler::Forked(Arc::new(|worker: &mut Worker| {
//!     while let Some(input) = worker.next_call().map(<[u8]>::to_ascii_uppercase) {
//!         let _ = worker.reply(&input);
//!     }
//! })));
//! let pool = Pool::spawn(options)?;
//! let job = pool.submit(b"hello", &JobOptions::default())?;
//! assert_eq!(pool.reap(Some(job), None)?.value(), b"HELLO");
//! # Ok::<(), pool::Error>(())
//! ```
//!
//! Each module uses only those below it:
//!
//! | module | job |
//! |---|---|
//! | `capi` | the C interface |
//! | `host` | [`Pool`]: the lock, the waits and the pool's thread |
//! | `journal` | the file from which a map resumes |
//! | `gearman` | sends calls to job servers, and serves calls from them |
//! | `supervisor` | carries out what the scheduler decides |
//! | `keeper` | the process that owns all others and outlives a killed host |
//! | `worker` | templates, and the loop that runs calls and commands |
//! | `tree` | finds and stops all the processes that a job has started |
//! | `scheduler` | every decision about jobs and workers, without a system call |
//! | `lines` | reads a text, and makes items of its lines |
//! | `channel` | messages between the processes |
//! | `sys` | Linux |
//! | `model` | options, outcomes and errors |

#![deny(unsafe_code)]
#![warn(missing_docs)]

#[allow(unsafe_code)]
mod capi;
mod channel;
mod gearman;
mod host;
mod journal;
mod keeper;
mod lines;
mod model;
mod scheduler;
mod supervisor;
#[allow(unsafe_code)]
mod sys;
mod tree;
mod worker;

pub use host::Pool;
pub use host::{Elastic, EventHandler, Handler, Language, Options, Script, Split};
pub use model::{
    Batch, Command, Error, Event, EventKind, Events, Gearman, JobOptions, Lines, Origin, Outcome,
    ServiceOptions, Stats, Status, Statuses, Stop, Stream,
};
pub use worker::{Routine, Worker, worker_abort, worker_main};

#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz {
    pub use crate::gearman::fuzz::*;
    pub use crate::journal::fuzz::*;
    pub use crate::supervisor::fuzz::*;
}

sys::entry_point!(keeper::program_main);
