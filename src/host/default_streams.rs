//! The pool's copies of the descriptors among its defaults, so that the program may close its own.

use std::os::fd::{AsFd, AsRawFd};
use std::sync::{Arc, Mutex};

use super::Pool;
use super::state::lock;
use super::streams::{check_combination, hold};
use crate::model::{DEFAULT_OPTIONS, Defaults, Error, Stream};
use crate::sys::Held;

/// Empty once the pool has ended, as the reader of a pipe waits for every copy to go.
pub(super) struct DefaultStreams(Mutex<Vec<Arc<Held>>>);

impl DefaultStreams {
    /// Makes the copies, and has `defaults` name those. `None` if they have no descriptor.
    pub fn hold(defaults: &mut Defaults) -> Result<Option<Self>, Error> {
        let Some(command) = defaults.command_mut() else { return Ok(None) };
        check_combination(command, &DEFAULT_OPTIONS)?;
        let mut copies = Vec::new();
        let streams = [&mut command.stdin_from, &mut command.stdout_to, &mut command.stderr_to];
        for (index, stream) in streams.into_iter().enumerate() {
            let Some(fd) = stream.as_ref().and_then(Stream::descriptor) else { continue };
            let held = hold(index, fd)?;
            *stream = Some(Stream::Descriptor(held.as_fd().as_raw_fd()));
            copies.push(held);
        }
        Ok((!copies.is_empty()).then(|| Self(copies.into())))
    }

    pub fn release(&self) {
        lock(&self.0).clear();
    }
}

impl Pool {
    /// Refuses a command once the numbers in the defaults mean nothing.
    pub(super) fn check_default_streams(&self) -> Result<(), Error> {
        let Some(streams) = &self.default_streams else { return Ok(()) };
        self.own()?;
        if lock(&streams.0).is_empty() { Err(Error::Closed) } else { Ok(()) }
    }
}
