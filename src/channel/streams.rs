//! What the host and a worker tell each other about a command's streams.
//!
//! Descriptors cannot travel through shared memory. So a worker that has begun a job with handles
//! goes to the *desk*, one socket that leads from all workers to the host. It sends the offer's id
//! and a socket for the answer, and gets the job's `Trail` and its handles.

use std::ffi::OsString;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::Stream;
use crate::sys::Held;

/// The options for descriptors 0, 1 and 2.
pub(crate) const NAMES: [&str; 3] = ["stdin_from", "stdout_to", "stderr_to"];

/// The host's copies for those of the three that are handles.
pub(crate) type Handles = [Option<Arc<Held>>; 3];

#[derive(Serialize, Deserialize)]
pub(crate) enum Target {
    Path(OsString),
    /// `is_standard` says that it is the host's own descriptor 0, 1 or 2.
    Handle {
        is_standard: bool,
    },
}

impl Target {
    pub fn of(stream: &Stream) -> Self {
        match (stream, stream.descriptor()) {
            (Stream::Path(path), None) => Self::Path(path.into()),
            (_, fd) => Self::Handle { is_standard: fd <= Some(2) },
        }
    }
}

/// What the attempts of a job with retries have done to its streams. The host keeps it for the next.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Trail {
    /// Where the input's handle stood before the first.
    pub input_start: Option<u64>,
    /// The input cannot be read again.
    pub is_input_spent: bool,
    /// For each output's handle that can be cut back: its size before the last attempt, and how
    /// many bytes that has written at the most.
    pub written: [Option<(u64, u64)>; 2],
    pub has_run: bool,
    /// An attempt's standard output comes behind that of one that failed.
    pub has_remains: bool,
}

/// What the host keeps of a job's streams until the job has ended.
#[derive(Default)]
pub(crate) struct JobStreams {
    pub handles: Handles,
    pub trail: Trail,
}
