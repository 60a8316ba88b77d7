//! A worker's side of `capture`: before such a call, it hands the host two new pipes to read, and
//! points its standard output and error at them.

use std::fs::File;
use std::io;

use super::port::Port;
use crate::channel::message::Kind;
use crate::model::{Bytes, EventKind, Events, WorkerId, describe};
use crate::sys::{self, Stdio, Streams};

/// Tells a language with buffers of its own that capturing is about to begin, or to end.
pub(crate) type CaptureHook = Box<dyn Fn(bool)>;

/// The read ends and the write ends of a pipe for each stream.
pub(crate) fn pipes() -> io::Result<([File; 2], [File; 2])> {
    let (out, err) = (sys::pipe()?, sys::pipe()?);
    Ok(([out.0, err.0], [out.1, err.1]))
}

pub(super) struct Capturer {
    worker: WorkerId,
    pub hook: Option<CaptureHook>,
    stdio: Stdio,
    /// While a call is captured.
    streams: Option<Streams>,
    /// Why the call that is about to begin cannot be.
    error: Option<String>,
}

impl Capturer {
    pub fn new(worker: WorkerId) -> Self {
        Self { worker, hook: None, stdio: Stdio::default(), streams: None, error: None }
    }

    #[cold]
    pub fn begin(&mut self, port: &mut Port) {
        let cause = self.try_to_begin(port).err();
        self.error = cause.map(|cause| format!("cannot capture the call's output: {cause}"));
    }

    /// Waits until the call may run, or returns why it cannot. The host must have heard of its
    /// start, or a cancel could not end the wait.
    #[cold]
    pub fn admit(&mut self, events: Events, port: &mut Port) -> Option<String> {
        // The host reads a call's last lines however far behind it is, so this bounds their number.
        if events.contains(EventKind::Stdout) || events.contains(EventKind::Stderr) {
            port.heed_pause();
        }
        self.error.take()
    }

    fn try_to_begin(&mut self, port: &mut Port) -> Result<(), String> {
        let mut prepare = || {
            port.desk.check()?;
            let (theirs, ours) = pipes()?;
            let streams = Streams::save(&ours)?;
            port.hand_in(self.worker, &theirs).map(|()| (ours, streams))
        };
        let (pipes, streams) = prepare().map_err(|error| describe(&error))?;
        let mut refusal = Bytes::new();
        if port.receive(&mut refusal).kind != Kind::Answer {
            return Err(String::from_utf8_lossy(&refusal).into_owned());
        }
        self.hook.iter().for_each(|hook| hook(true));
        self.stdio.unbuffer();
        sys::print_into(pipes);
        self.streams = Some(streams);
        Ok(())
    }

    /// False if the worker cannot print where it did before.
    #[cold]
    pub fn end(&mut self) -> bool {
        let Some(streams) = self.streams.take() else { return true };
        self.hook.iter().for_each(|hook| hook(false));
        self.stdio.rebuffer();
        streams.restore()
    }
}
