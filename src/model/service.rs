//! How a pool keeps a long-lived routine running.

use std::path::PathBuf;
use std::time::Duration;

use super::{Gearman, JobOptions};

/// Options of a service.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServiceOptions {
    /// How many runs there are in all, if the service is to end by itself.
    pub total: Option<u64>,
    /// The pause after a run that failed. It doubles with each further failure in a row.
    pub backoff: Duration,
    /// How long a routine that uses `Worker::wait` has to return before it is stopped.
    pub drain_timeout: Duration,
    /// A file to lock and to write the host's process id to.
    pub pid_file: Option<PathBuf>,
    /// Shut down on SIGTERM and SIGINT, and replace the workers on SIGHUP.
    pub handle_signals: bool,
    /// Signals to the host that are passed on to each worker.
    pub forward: Vec<i32>,
    /// The time between passing a signal to one worker and to the next.
    pub forward_interval: Duration,
    /// Serve the calls of this queue, instead of one long run in each worker.
    pub gearman: Option<Gearman>,
    /// Let a handler's language make objects of what comes from the queue.
    pub trust_objects: bool,
    /// The handler is Raku code that its binding starts, and so reads calls in Raku's own form.
    pub(crate) is_raku: bool,
    /// Those of the pool's defaults that hold for calls from the queue.
    pub(crate) limits: JobOptions,
}

impl Default for ServiceOptions {
    fn default() -> Self {
        Self {
            total: None,
            backoff: Duration::from_millis(100),
            drain_timeout: Duration::from_secs(10),
            pid_file: None,
            handle_signals: false,
            forward: Vec::new(),
            forward_interval: Duration::ZERO,
            gearman: None,
            trust_objects: false,
            is_raku: false,
            limits: JobOptions::DEFAULT,
        }
    }
}
