//! The host's side of `capture`: it reads the pipes into which calls and forks print.

use std::fs::File;
use std::io::{self, Read};
use std::mem::take;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use super::link::{fail_for_memory, make_room};
use super::{Bells, Supervisor};
use crate::model::{EventKind, Outcome, Time, WorkerId};
use crate::scheduler::{Key, Scheduler};
use crate::sys::{self, Watch};
use crate::worker::output::{HOLD, Lines};

/// What a pipe holds, unless the job has enlarged it.
const CHUNK: usize = 1 << 16;

/// Lines are read in smaller steps, as each short one takes far more memory as an event.
const STEP: usize = 1 << 12;

/// What the largest pipe holds. Any more comes from a process that is still writing.
const FULLEST: usize = 1 << 20;

/// At most so many pipes of ended jobs stay open, or an eighth of the descriptor limit.
const STRAYS: u64 = 128;

struct Stream {
    kind: EventKind,
    /// `None` once no process can write to it.
    pipe: Option<File>,
    kept: Vec<u8>,
    /// Only if the host wants lines.
    lines: Option<Lines>,
    /// When the unfinished line is passed on as it is.
    due: Time,
    /// It has more to read, which waits until the host has caught up with the job's events.
    is_held: bool,
}

/// What one attempt at a job prints.
pub(crate) struct Capture {
    streams: [Stream; 2],
    /// The job's key and its process, from when it has begun.
    job: Option<(Key, i32)>,
    /// Since when a stream has been held.
    held_since: Option<Time>,
    max_output: usize,
    is_cut: bool,
    /// The size of the output for which there was no memory.
    shortage: Option<usize>,
    bells: Arc<Bells>,
}

/// Reads without waiting, and closes a pipe that is at its end.
fn read<'a>(pipe: &mut Option<File>, buffer: &'a mut [u8]) -> &'a [u8] {
    match pipe.as_mut().map(|pipe| pipe.read(buffer)) {
        Some(Ok(size @ 1..)) => return &buffer[..size],
        Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
        _ => *pipe = None,
    }
    &[]
}

impl Capture {
    pub fn begin(&mut self, key: Key, pid: i32, scheduler: &Scheduler) {
        self.job = Some((key, pid));
        for stream in &mut self.streams {
            stream.lines = scheduler.events_of(key).contains(stream.kind).then(Lines::default);
        }
    }

    /// Whether the job has printed something that waits on the host.
    pub fn is_held(&self) -> bool {
        self.held_since.is_some()
    }

    /// Has the pool's thread go on reading, and returns how long it has not.
    pub fn release(&mut self) -> Option<Duration> {
        let since = self.held_since.take()?;
        self.streams.iter_mut().for_each(|stream| stream.is_held = false);
        self.bells.supervisor.ring();
        Some(sys::now().since(since))
    }

    fn watches(&self) -> impl Iterator<Item = Watch> {
        self.streams.iter().map(|it| Watch::read(it.pipe.as_ref().filter(|_| !it.is_held)))
    }

    fn keep(&mut self, index: usize, bytes: &[u8]) {
        let kept = &mut self.streams[index].kept;
        let room = if self.shortage.is_some() { 0 } else { self.max_output - kept.len() };
        let part = &bytes[..bytes.len().min(room)];
        self.is_cut |= part.len() < bytes.len();
        // One more, for the NUL that C gets.
        if part.is_empty() || make_room(kept, part.len() + 1) {
            kept.extend_from_slice(part);
        } else {
            // The host needs the memory more than a part of the output.
            (self.shortage, self.is_cut) = (Some(take(kept).len() + part.len()), true);
        }
    }

    /// Takes in one read of a stream, and returns its size.
    fn pump(&mut self, index: usize, buffer: &mut [u8], scheduler: &mut Scheduler) -> usize {
        let stream = &mut self.streams[index];
        let Some((lines, (key, pid))) = stream.lines.as_mut().zip(self.job) else {
            let bytes = read(&mut stream.pipe, buffer);
            self.keep(index, bytes);
            return bytes.len();
        };
        let bytes = read(&mut stream.pipe, &mut buffer[..STEP]);
        if !bytes.is_empty() {
            lines
                .take(bytes, |line| _ = scheduler.report_event(key, stream.kind, pid, line.into()));
            stream.due = if lines.is_redrawn() { sys::now() + HOLD } else { Time::NEVER };
        }
        bytes.len()
    }

    fn end_line(&mut self, index: usize, scheduler: &mut Scheduler) {
        let stream = &mut self.streams[index];
        stream.due = Time::NEVER;
        if let Some((lines, (key, pid))) = stream.lines.as_mut().zip(self.job) {
            lines.end(|line| _ = scheduler.report_event(key, stream.kind, pid, line.into()));
        }
    }

    /// Whether the host is too far behind to take another line of this stream.
    fn must_wait(&self, index: usize, scheduler: &Scheduler) -> bool {
        self.streams[index].lines.is_some()
            && self.job.is_some_and(|(key, _)| scheduler.is_paused(key))
    }

    /// Reads on in the streams that are ready. Returns when to look again.
    fn tend(&mut self, ready: [bool; 2], buffer: &mut [u8], scheduler: &mut Scheduler) -> Time {
        for (index, is_ready) in ready.into_iter().enumerate() {
            let due = self.streams[index].due;
            if is_ready && self.must_wait(index, scheduler) {
                (self.streams[index].is_held, self.streams[index].due) = (true, Time::NEVER);
                self.held_since.get_or_insert_with(sys::now);
            } else if is_ready {
                let _ = (0..CHUNK / STEP).all(|_| {
                    self.pump(index, buffer, scheduler) == STEP && !self.must_wait(index, scheduler)
                });
            } else if due != Time::NEVER && sys::now() >= due {
                self.end_line(index, scheduler);
            }
        }
        self.streams[0].due.min(self.streams[1].due)
    }

    /// Takes in all that the job has printed so far.
    #[inline(never)]
    pub fn catch_up(&mut self, scheduler: &mut Scheduler) {
        let mut buffer = [0; STEP];
        for index in 0..2 {
            let _ = (0..FULLEST / STEP).all(|_| self.pump(index, &mut buffer, scheduler) > 0);
        }
    }

    /// Gives the job's output to its outcome. Pipes that a process still has go to `strays`.
    #[cold]
    pub fn end(mut self, outcome: &mut Outcome, strays: &mut Vec<File>, scheduler: &mut Scheduler) {
        self.catch_up(scheduler);
        (0..2).for_each(|index| self.end_line(index, scheduler));
        if self.streams.iter().any(|stream| stream.pipe.is_some()) {
            self.bells.supervisor.ring();
        }
        strays.extend(self.streams.iter_mut().filter_map(|stream| stream.pipe.take()));
        let details = outcome.details_mut();
        [details.stdout, details.stderr] = self.streams.map(|stream| stream.kept);
        details.truncated |= self.is_cut;
        self.shortage.inspect(|&size| fail_for_memory(outcome, "output", size));
    }
}

impl Supervisor {
    /// Begins to read the pipes for standard output and error.
    pub(super) fn capture(&self, [out, err]: [File; 2]) -> Box<Capture> {
        let stream = |kind, pipe| Stream {
            kind,
            pipe: sys::set_nonblocking(&pipe).is_ok().then_some(pipe),
            kept: Vec::new(),
            lines: None,
            due: Time::NEVER,
            is_held: false,
        };
        Box::new(Capture {
            streams: [stream(EventKind::Stdout, out), stream(EventKind::Stderr, err)],
            job: None,
            held_since: None,
            max_output: self.max_output,
            is_cut: false,
            shortage: None,
            bells: self.bells.clone(),
        })
    }

    /// Takes the pipes of a worker that waits to begin a call, and lets it go on.
    pub(super) fn take_pipes(
        &mut self,
        worker: WorkerId,
        pipes: Vec<OwnedFd>,
        scheduler: &mut Scheduler,
    ) {
        let capture = <[_; 2]>::try_from(pipes).ok().map(|ends| self.capture(ends.map(File::from)));
        let Some(link) = self.links.iter_mut().find(|link| link.worker == worker) else { return };
        link.accept_capture(capture);
        link.collect(&mut self.board, scheduler, &mut self.keeper);
    }

    /// For the pool's thread: reads on in all pipes. Returns when to look again.
    pub(super) fn tend_captures(&mut self, scheduler: &mut Scheduler) -> Time {
        if scheduler.has_captured() { self.read_captures(scheduler) } else { Time::NEVER }
    }

    #[inline(never)]
    fn read_captures(&mut self, scheduler: &mut Scheduler) -> Time {
        let mut watches: Vec<_> = self.capture_watches().collect();
        if !watches.is_empty() {
            let _ = sys::poll(&mut watches, Time(0), None);
        }
        let mut ready = watches.into_iter().map(Watch::is_ready);
        let mut is_ready = || ready.next() == Some(true);
        let (mut buffer, mut due) = ([0; CHUNK], Time::NEVER);
        // Nobody wants what these bring, but their writers must neither block nor get SIGPIPE.
        self.strays.retain_mut(|pipe| !is_ready() || !matches!(pipe.read(&mut buffer), Ok(0)));
        for link in &mut self.links {
            if link.capture.is_some() {
                let ready = [is_ready(), is_ready()];
                // The news of its start comes before anything that a call prints.
                link.collect(&mut self.board, scheduler, &mut self.keeper);
                if let Some(capture) = &mut link.capture {
                    due = due.min(capture.tend(ready, &mut buffer, scheduler));
                }
            }
            self.strays.append(&mut link.strays);
        }
        for capture in self.forks.iter_mut().filter_map(|fork| fork.capture.as_mut()) {
            due = due.min(capture.tend([is_ready(), is_ready()], &mut buffer, scheduler));
        }
        if !self.strays.is_empty() {
            let most = STRAYS.min(sys::descriptor_limit() / 8) as usize;
            self.strays.drain(..self.strays.len().saturating_sub(most));
        }
        due
    }

    pub(super) fn capture_watches(&self) -> impl Iterator<Item = Watch> {
        let of_links = self.links.iter().filter_map(|link| link.capture.as_ref());
        let of_forks = self.forks.iter().filter_map(|fork| fork.capture.as_ref());
        let strays = self.strays.iter().map(|pipe| Watch::read(Some(pipe)));
        strays.chain(of_links.chain(of_forks).flat_map(|capture| capture.watches()))
    }
}
