//! The timeline of a run, in the Trace Event format that Perfetto and Chrome open.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use serde_json::json;

use super::writer::Writer;
use crate::model::{Context, Error, Time, WorkerId, describe};
use crate::scheduler::Span;
use crate::sys;

/// Jobs without a worker may overlap, and slices on one track must not. They get tracks from here.
const FIRST_FORK_TRACK: u64 = 1 << 30;

/// So many attempts may wait for a slow file, in about 50 MB. Further ones are left out.
const MAX_UNWRITTEN: usize = 1 << 19;

/// The pool's end of a trace. It never waits for the file.
pub(super) struct Trace {
    writer: Writer<Span, TraceFile>,
    left_out: u64,
}

struct TraceFile {
    /// Or the first error in writing to it.
    file: io::Result<BufWriter<sys::QuietFile>>,
    pid: i32,
    origin: Time,
    workers: BTreeSet<WorkerId>,
    /// When the last slice on each track for forks ends.
    fork_tracks: Vec<Time>,
}

impl Trace {
    pub fn create(path: &Path) -> Result<Self, Error> {
        let file = File::create(path).and_then(sys::above_stdio);
        let file = file.map_err(|error| {
            Error::invalid(format!(
                "cannot write the trace to {}: {}",
                path.display(),
                describe(&error)
            ))
        })?;
        let mut trace = TraceFile {
            file: Ok(BufWriter::with_capacity(1 << 16, sys::QuietFile(file.into()))),
            pid: sys::pid(),
            origin: sys::now(),
            workers: BTreeSet::new(),
            fork_tracks: Vec::new(),
        };
        trace.write("[", &json!({"ph": "M", "name": "process_name", "pid": sys::pid(), "args": {"name": "pool"}}));
        let writer = Writer::start(trace, TraceFile::add).context("start the trace's thread")?;
        Ok(Self { writer, left_out: 0 })
    }

    pub fn add(&mut self, span: Span) {
        self.left_out += u64::from(!self.writer.send(span, MAX_UNWRITTEN));
    }

    /// Waits until the file is whole.
    pub fn finish(self) -> io::Result<()> {
        self.writer.finish().ok_or(io::Error::other("its thread failed"))?.finish()?;
        match self.left_out {
            0 => Ok(()),
            count => {
                Err(io::Error::other(format!("the file was too slow, and lacks {count} attempts")))
            }
        }
    }
}

impl TraceFile {
    fn write(&mut self, separator: &str, event: &impl Display) {
        if let Some(Err(error)) =
            self.file.as_mut().ok().map(|file| write!(file, "{separator}\n{event}"))
        {
            self.file = Err(error);
        }
    }

    fn track_for(&mut self, span: &Span) -> u64 {
        let (track, name) = if span.lane != 0 {
            (span.lane, self.workers.insert(span.lane).then(|| format!("worker {}", span.lane)))
        } else {
            let free = self.fork_tracks.iter().position(|&end| end <= span.start);
            let index = free.unwrap_or(self.fork_tracks.len());
            self.fork_tracks.extend(free.is_none().then_some(Time(0)));
            self.fork_tracks[index] = span.start + span.length;
            (FIRST_FORK_TRACK + index as u64, free.is_none().then(|| format!("host {}", index + 1)))
        };
        if let Some(name) = name {
            self.write(",", &json!({"ph": "M", "name": "thread_name", "pid": sys::pid(), "tid": track, "args": {"name": name}}));
        }
        track
    }

    /// This builds no JSON value, as it has to keep up with the quickest jobs.
    fn add(&mut self, span: Span) {
        let micros = |time: Duration| (time.as_micros() as u64, time.subsec_nanos() % 1000);
        let (track, pid) = (self.track_for(&span), self.pid);
        let ((start, start_nanos), (length, length_nanos)) =
            (micros(span.start.since(self.origin)), micros(span.length));
        let Span { job, title, status, .. } = span;
        self.write(
            ",",
            &format_args!(
                "{{\"ph\":\"X\",\"name\":{},\"pid\":{pid},\"tid\":{track},\
                 \"ts\":{start}.{start_nanos:03},\"dur\":{length}.{length_nanos:03},\
                 \"args\":{{\"job\":{job},\"status\":\"{status}\"}}}}",
                serde_json::Value::String(title)
            ),
        );
    }

    fn finish(self) -> io::Result<()> {
        let mut file = self.file?;
        file.write_all(b"\n]\n").and_then(|()| file.flush())
    }
}
