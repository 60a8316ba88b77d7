//! Running one command: feed it, pass its output on, and leave none of its processes behind.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use super::leftovers::{Leftovers, Verdict};
use super::output::Output;
use super::port::Port;
use super::redirect::{self, Destination, Streams};
use crate::channel::board::Traits;
use crate::channel::control::encode;
use crate::channel::launch::Launch;
use crate::channel::message::{Kind, Report};
use crate::channel::plan::Plan;
use crate::channel::streams::Trail;
use crate::model::{EventKind, Events, Exit, Limits, Time, Usage, describe};
use crate::sys::{self, ChildBell, FileId, Overridden, Spawn, Watch};
use crate::tree::{Mark, Stopping, Tree};

/// What a pipe holds, unless the command has enlarged it.
const CHUNK: usize = 1 << 16;

/// The longest wait for a process that outlives its command and is no filter.
const LINGER: Duration = Duration::from_secs(2);

/// How long the output of a command that was stopped waits for its reader.
const LAST_WRITES: Duration = Duration::from_millis(250);

struct Running<'a> {
    launch: &'a Launch<'a>,
    mark: Mark,
    pid: i32,
    /// `None` once it has been reaped.
    process: Option<OwnedFd>,
    stdin: Option<File>,
    stdin_id: Option<FileId>,
    unsent: &'a [u8],
    outputs: [Output<'a>; 2],
    /// The files to which the command writes by itself.
    direct: Vec<FileId>,
    /// As the host knows it.
    trail: Trail,
    ending: Option<(Exit, Usage)>,
    deadline: Time,
    leftovers: Option<Leftovers>,
    stopping: Option<Stopping>,
    /// This also keeps whatever the handler has made of SIGCHLD from taking the exit status.
    children: ChildBell,
}

pub(super) fn run(
    input: &[u8],
    traits: Traits,
    plan: &Plan,
    worker: Mark,
    port: &mut Port,
) -> Report {
    let failure = |error| Report { error: Some(error), ..Report::default() };
    let (input, limits) = traits.split(input);
    let Some((launch, stdin)) = Launch::decode(input) else {
        return failure("the command is garbled".into());
    };
    let _no_sigpipe = Overridden::ignore(libc::SIGPIPE);
    // With its orphans as our children, one call tells whether it has left any.
    let _ = sys::adopt_orphans(!launch.daemon);
    let mark = if launch.daemon { Mark::DAEMON } else { worker.for_command() };
    let limits = limits.unwrap_or_default();
    let report = Streams::open(&launch, port)
        .and_then(|streams| {
            Running::start(&launch, (stdin, streams), plan, mark, limits, traits.events())
        })
        .map_or_else(failure, |running| running.finish(port));
    let _ = sys::adopt_orphans(false);
    report
}

impl<'a> Running<'a> {
    fn start(
        launch: &'a Launch,
        (unsent, streams): (&'a [u8], Streams),
        plan: &Plan,
        mark: Mark,
        limits: Limits,
        events: Events,
    ) -> Result<Self, String> {
        let cannot_run = |error: io::Error| {
            format!("cannot run {}: {}", launch.argv[0].to_string_lossy(), describe(&error))
        };
        let Streams { input, outputs: [out, err], direct, trail } = streams;
        let (their_stdin, stdin) = match input {
            Some(file) => (file, None),
            None => sys::pipe().map(|(read, write)| (read, Some(write))).map_err(cannot_run)?,
        };
        stdin.iter().try_for_each(sys::set_nonblocking).map_err(cannot_run)?;
        let connect = |destination, kind, event| -> io::Result<_> {
            let mut output = Output::new(None, kind, plan.max_output, events.contains(event));
            output.prefix = launch.prefix.as_deref().map(OsStrExt::as_bytes);
            match destination {
                Destination::Merged => return Ok((output, None)),
                Destination::Direct(file) => return Ok((output, Some(file))),
                Destination::Sink(sink) => output.sink = Some(sink),
                Destination::Host => {}
            }
            let (ours, theirs) = sys::pipe()?;
            sys::set_nonblocking(output.pipe.insert(ours))?;
            Ok((output, Some(theirs)))
        };
        let (stdout, their_stdout) =
            connect(out, Kind::Stdout, EventKind::Stdout).map_err(cannot_run)?;
        let (stderr, their_stderr) =
            connect(err, Kind::Stderr, EventKind::Stderr).map_err(cannot_run)?;
        let their_stdout = their_stdout.expect("only standard error is merged");
        let theirs = [&their_stdin, &their_stdout, their_stderr.as_ref().unwrap_or(&their_stdout)];
        let children = ChildBell::new().map_err(cannot_run)?;
        let deadline = launch.timeout.map_or(Time::NEVER, |timeout| sys::now() + timeout);
        let cwd = launch.way_to_directory();
        let spawn = Spawn {
            argv: &launch.argv,
            env: &launch.environment(&plan.env),
            cwd: cwd.as_deref(),
            streams: Some(theirs.map(AsFd::as_fd)),
            keep: &[],
            limits,
            mark: Some(mark.value()),
            dies_with_parent: true,
        };
        let pid = spawn.start().map_err(|error| error.to_string())?;
        let stdin_id = their_stdin.metadata().ok().as_ref().map(FileId::of);
        drop((their_stdin, their_stdout, their_stderr));
        let process = sys::open_child(pid).map_err(cannot_run)?;
        Ok(Self {
            launch,
            mark,
            pid,
            process,
            stdin_id,
            stdin: stdin.filter(|_| !unsent.is_empty()),
            unsent,
            outputs: [stdout, stderr],
            direct,
            trail,
            ending: None,
            deadline,
            leftovers: None,
            stopping: None,
            children,
        })
    }

    fn finish(mut self, port: &mut Port) -> Report {
        let reaped = sys::reaped_usage().cpu_nanos;
        port.send(Kind::Spawned, &self.pid.to_ne_bytes());
        let mut buffer = [0; CHUNK];
        while let Some(until) = self.supervise(port) {
            let [out, err] = self.outputs.each_ref().map(Output::next_look);
            let mut watches = [
                out.0,
                err.0,
                Watch::write(self.stdin.as_ref()),
                Watch::read(self.process.as_ref()),
                Watch::read(Some(&port.bell)),
                Watch::read(Some(&self.children.bell)),
            ];
            let until = until.min(out.1).min(err.1);
            let _ = sys::poll(&mut watches, until, None);
            for (output, watch) in self.outputs.iter_mut().zip(watches) {
                if watch.is_ready() && !output.is_behind() {
                    output.pump(port, &mut buffer);
                }
                output.catch_up(port, &mut buffer);
            }
            self.write_out(port);
            if watches[2].is_ready() {
                self.feed();
            }
            if watches[3].is_ready() {
                self.reap();
            }
            if watches[4].is_ready() {
                port.bell.clear();
            }
            if watches[5].is_ready() {
                self.children.bell.clear();
                while self.stopping.is_none()
                    && !port.is_interrupted()
                    && sys::wants_terminal(self.pid)
                    && sys::Terminal::open().is_some()
                {
                    // The keeper hears of a worker's stops, and finds the command behind this one.
                    sys::stop_for_terminal();
                }
                self.leftovers.iter_mut().for_each(Leftovers::hasten);
                // The command may be waiting for one of its orphans to vanish.
                if matches!(sys::peek_child(), Ok(Some((pid, _))) if pid != self.pid) {
                    self.reap_orphans();
                }
            }
        }
        for output in &mut self.outputs {
            // A daemon may write for ever, so take no more than the largest pipe can hold.
            let _ = (0..16).all(|_| output.pump(port, &mut buffer));
            output.close(port);
            output.end_line(port);
        }
        self.write_rest(port);
        let (exit, usage) = self.ending.unzip();
        // Its orphans count too.
        let usage =
            usage.map(|own| Usage { cpu_nanos: sys::reaped_usage().cpu_nanos - reaped, ..own });
        port.send(Kind::Usage, &encode(&usage.unwrap_or_default()));
        Report {
            error: self
                .write_error(exit)
                .or_else(|| exit.is_none().then(|| "the command's exit status is unknown".into())),
            exit,
            truncated: self.outputs.iter().any(|output| output.is_cut),
        }
    }

    /// Writes to the files, after telling the host how much a retry may have to take back.
    fn write_out(&mut self, port: &mut Port) {
        let told = self.trail;
        for (output, written) in self.outputs.iter().zip(&mut self.trail.written) {
            if let (Some(sink), Some((_, size))) = (&output.sink, written) {
                *size = sink.size();
            }
        }
        if self.trail != told {
            port.send(Kind::Trail, &encode(&self.trail));
        }
        self.outputs.iter_mut().for_each(Output::write_out);
    }

    fn write_rest(&mut self, port: &mut Port) {
        self.await_readers(port);
        for output in self.outputs.iter_mut().filter(|output| output.is_behind()) {
            output.is_cut = true;
            output.sink.iter_mut().for_each(|sink| sink.cut_short());
        }
        self.await_readers(port);
    }

    /// Waits until the files have all the output, or for a moment if the job is being stopped.
    fn await_readers(&mut self, port: &mut Port) {
        let mut end = Time::NEVER;
        self.write_out(port);
        while self.outputs.iter().any(Output::is_behind) && sys::now() < end {
            if port.is_interrupted() {
                end = end.min(sys::now() + LAST_WRITES);
            }
            let [out, err] = self.outputs.each_ref().map(Output::next_look);
            let mut watches = [out.0, err.0, Watch::read(Some(&port.bell))];
            let _ = sys::poll(&mut watches, end.min(out.1).min(err.1), None);
            port.bell.clear();
            self.write_out(port);
        }
    }

    /// Why output is lost. A command that has failed over a closed reader says that by itself.
    fn write_error(&self, exit: Option<Exit>) -> Option<String> {
        (1..).zip(&self.outputs).find_map(|(index, output)| {
            let error = output.sink.as_ref()?.failure.as_ref()?;
            (error.kind() != io::ErrorKind::BrokenPipe || exit == Some(Exit::Code(0))).then(|| {
                let stream = redirect::title(self.launch, index);
                format!("cannot write to {stream}: {}", describe(error))
            })
        })
    }

    /// Stops what has to be stopped. Returns when to look again, or `None` if nothing is left.
    fn supervise(&mut self, port: &Port) -> Option<Time> {
        let is_alive = self.process.is_some();
        if self.stopping.is_none() {
            let has_left_some = !is_alive && !self.launch.daemon && sys::peek_child().is_ok();
            if has_left_some && !port.is_interrupted() {
                if self.outputs.iter().any(Output::is_behind) {
                    // They may only be waiting for the reader.
                    return Some(Time::NEVER);
                }
                match self.judge_leftovers() {
                    Verdict::Wait(until) => return Some(until),
                    Verdict::Cut => self.outputs[0].is_cut = true,
                    Verdict::Gone | Verdict::Stop => {}
                }
            }
            if has_left_some || (is_alive && port.is_interrupted()) {
                let tree = Tree::of_command(self.mark, self.pid, is_alive);
                self.stopping = Some(Stopping::new(tree, self.launch.stop));
            }
        }
        let next = self.stopping.as_mut().and_then(Stopping::advance);
        if next.is_none() && !is_alive && self.stopping.is_some() {
            self.reap_orphans();
        }
        next.or(is_alive.then_some(Time::NEVER))
    }

    fn judge_leftovers(&mut self) -> Verdict {
        let leftovers = self.leftovers.get_or_insert_with(|| {
            // This wait must not be what makes the job time out.
            let (now, linger) = (sys::now(), LINGER.min(self.launch.stop.grace.saturating_mul(2)));
            Leftovers::new(self.stdin_id, now + linger.min(self.deadline.since(now) / 2))
        });
        let output = self.outputs.iter().map(|output| output.size).sum();
        let (mark, pid) = (self.mark, self.pid);
        let has_file = |other| sys::writes_to(other, &self.direct);
        let is_open = self.outputs.iter().any(|output| output.pipe.is_some())
            || (!self.direct.is_empty() && offspring(mark, pid).into_iter().any(has_file));
        leftovers.judge(|| offspring(mark, pid), output, is_open)
    }

    fn feed(&mut self) {
        match self.stdin.as_ref().map(|mut stdin| stdin.write(self.unsent)) {
            Some(Ok(size)) if size < self.unsent.len() => self.unsent = &self.unsent[size..],
            Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
            _ => self.stdin = None,
        }
    }

    fn reap(&mut self) {
        // What the command leaves must not wait for more input.
        self.stdin = None;
        self.ending = self.process.take().and_then(|process| sys::ending_of(&process, true));
        if let Some(stopping) = &mut self.stopping {
            stopping.tree = Tree::of_command(self.mark, self.pid, false);
        }
    }

    /// Reaps the command's orphans, and not the children that the handler has of its own.
    fn reap_orphans(&self) {
        for pid in offspring(self.mark, self.pid) {
            sys::take_change(pid, sys::Change::Ended(Exit::Code(0)));
        }
    }
}

/// The processes that the command with this mark and id has started.
fn offspring(mark: Mark, command: i32) -> Vec<i32> {
    let is_offspring =
        |&pid: &i32| sys::mark_of(pid) == Some(mark.value()) || sys::group_of(pid) == Some(command);
    sys::all_pids().into_iter().filter(|&pid| pid != command).filter(is_offspring).collect()
}
