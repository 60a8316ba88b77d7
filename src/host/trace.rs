//! The timeline of a run, in the Trace Event format that Perfetto and Chrome open.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde_json::{Value, json};

use crate::model::{Error, Time, WorkerId, describe};
use crate::scheduler::Span;
use crate::sys;

/// Jobs without a worker may overlap, and slices on one track must not. They get tracks from here.
const FIRST_FORK_TRACK: u64 = 1 << 30;

pub(super) struct Trace {
    /// Or the first error in writing to it.
    file: io::Result<BufWriter<sys::QuietFile>>,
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
        let mut trace = Self {
            file: Ok(BufWriter::new(sys::QuietFile(file.into()))),
            origin: sys::now(),
            workers: BTreeSet::new(),
            fork_tracks: Vec::new(),
        };
        trace.write("[", &json!({"ph": "M", "name": "process_name", "pid": sys::pid(), "args": {"name": "pool"}}));
        Ok(trace)
    }

    fn write(&mut self, separator: &str, event: &Value) {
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

    pub fn add(&mut self, span: &Span) {
        let micros = |time: std::time::Duration| time.as_nanos() as f64 / 1e3;
        let track = self.track_for(span);
        self.write(
            ",",
            &json!({
                "ph": "X", "name": span.title, "pid": sys::pid(), "tid": track,
                "ts": micros(span.start.since(self.origin)), "dur": micros(span.length),
                "args": {"job": span.job, "status": span.status.to_string()},
            }),
        );
    }

    pub fn finish(self) -> io::Result<()> {
        let mut file = self.file?;
        file.write_all(b"\n]\n").and_then(|()| file.flush())
    }
}
