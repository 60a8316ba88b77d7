//! Running one command: feed it, pass its output on, and leave none of its processes behind.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};

use super::port::Port;
use crate::channel::board::Traits;
use crate::channel::control::encode;
use crate::channel::launch::Launch;
use crate::channel::message::{Kind, MAX_TEXT, Report};
use crate::channel::plan::Plan;
use crate::model::{EventKind, Events, Exit, Limits, Time, Usage, describe};
use crate::sys::{self, ChildBell, Overridden, Spawn, Watch};
use crate::tree::{Mark, Stopping, Tree};

/// What a pipe holds, unless the command has enlarged it.
const CHUNK: usize = 1 << 16;

/// One of a command's output streams.
struct Output {
    pipe: Option<File>,
    kind: Kind,
    /// How many more bytes are kept.
    allowance: usize,
    is_cut: bool,
    /// If the host wants lines: the start of the next one.
    line: Option<Vec<u8>>,
}

impl Output {
    /// Passes on one chunk, and tells whether there may be more at once.
    fn pump(&mut self, port: &mut Port, buffer: &mut [u8]) -> bool {
        match self.pipe.as_ref().map(|mut pipe| pipe.read(buffer)) {
            Some(Ok(size @ 1..)) if self.line.is_some() => {
                for part in buffer[..size].split_inclusive(|&byte| byte == b'\n') {
                    let line = self.line.get_or_insert_default();
                    line.extend_from_slice(part);
                    if part.ends_with(b"\n") || line.len() >= MAX_TEXT {
                        self.end_line(port);
                    }
                }
                return true;
            }
            Some(Ok(size @ 1..)) => {
                let kept = size.min(self.allowance);
                self.allowance -= kept;
                self.is_cut |= kept < size;
                if kept > 0 {
                    port.send(self.kind, &buffer[..kept]);
                }
                return true;
            }
            Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
            _ => self.pipe = None,
        }
        false
    }

    fn end_line(&mut self, port: &mut Port) {
        if let Some(line) = self.line.as_mut().filter(|line| !line.is_empty()) {
            port.report_event(self.kind, line);
            line.clear();
        }
    }
}

struct Running<'a> {
    launch: &'a Launch,
    mark: Mark,
    pid: i32,
    /// `None` once it has been reaped.
    process: Option<OwnedFd>,
    stdin: Option<File>,
    unsent: &'a [u8],
    outputs: [Output; 2],
    ending: Option<(Exit, Usage)>,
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
    let report =
        Running::start(&launch, stdin, plan, mark, limits.unwrap_or_default(), traits.events())
            .map_or_else(failure, |running| running.finish(port));
    let _ = sys::adopt_orphans(false);
    report
}

impl<'a> Running<'a> {
    fn start(
        launch: &'a Launch,
        unsent: &'a [u8],
        plan: &Plan,
        mark: Mark,
        limits: Limits,
        events: Events,
    ) -> Result<Self, String> {
        let cannot_run = |error: io::Error| {
            format!("cannot run {}: {}", launch.argv[0].display(), describe(&error))
        };
        let pipes = || -> io::Result<_> {
            let pipes = (sys::pipe()?, sys::pipe()?, sys::pipe()?);
            [&pipes.0.1, &pipes.1.0, &pipes.2.0].into_iter().try_for_each(sys::set_nonblocking)?;
            Ok(pipes)
        };
        let ((their_stdin, stdin), (stdout, their_stdout), (stderr, their_stderr)) =
            pipes().map_err(cannot_run)?;
        let children = ChildBell::new().map_err(cannot_run)?;
        let spawn = Spawn {
            argv: &launch.argv,
            env: &launch.environment(&plan.env),
            cwd: Some(launch.cwd.as_ref()),
            streams: Some([&their_stdin, &their_stdout, &their_stderr].map(AsFd::as_fd)),
            keep: &[],
            limits,
            mark: Some(mark.value()),
            dies_with_parent: true,
        };
        let pid = spawn.start().map_err(|error| error.to_string())?;
        drop((their_stdin, their_stdout, their_stderr));
        let process = sys::open_child(pid).map_err(cannot_run)?;
        let output = |pipe, kind, event| Output {
            pipe: Some(pipe),
            kind,
            allowance: plan.max_output,
            is_cut: false,
            line: events.contains(event).then(Vec::new),
        };
        Ok(Self {
            launch,
            mark,
            pid,
            process,
            stdin: (!unsent.is_empty()).then_some(stdin),
            unsent,
            outputs: [
                output(stdout, Kind::Stdout, EventKind::Stdout),
                output(stderr, Kind::Stderr, EventKind::Stderr),
            ],
            ending: None,
            stopping: None,
            children,
        })
    }

    fn finish(mut self, port: &mut Port) -> Report {
        port.send(Kind::Spawned, &self.pid.to_ne_bytes());
        let mut buffer = [0; CHUNK];
        while let Some(until) = self.supervise(port) {
            let mut watches = [
                Watch::read(self.outputs[0].pipe.as_ref()),
                Watch::read(self.outputs[1].pipe.as_ref()),
                Watch::write(self.stdin.as_ref()),
                Watch::read(self.process.as_ref()),
                Watch::read(Some(&port.bell)),
                Watch::read(self.process.as_ref().map(|_| &self.children.bell)),
            ];
            let _ = sys::poll(&mut watches, until, None);
            for (output, _) in
                self.outputs.iter_mut().zip(watches).filter(|(_, watch)| watch.is_ready())
            {
                output.pump(port, &mut buffer);
            }
            if watches[2].is_ready() {
                self.feed();
            }
            if watches[3].is_ready() {
                self.reap();
            }
            if watches[4].is_ready() {
                port.bell.clear();
            }
            if watches[5].is_ready() && self.process.is_some() {
                self.children.bell.clear();
                // The command may be waiting for one of its orphans to vanish.
                if matches!(sys::peek_child(), Ok(Some((pid, _))) if pid != self.pid) {
                    self.reap_orphans();
                }
            }
        }
        for output in &mut self.outputs {
            // A daemon may write for ever, so take no more than the largest pipe can hold.
            let _ = (0..16).all(|_| output.pump(port, &mut buffer));
            output.end_line(port);
        }
        let (exit, usage) = self.ending.unzip();
        port.send(Kind::Usage, &encode(&usage.unwrap_or_default()));
        Report {
            error: exit.is_none().then(|| "the command's exit status is unknown".into()),
            exit,
            truncated: self.outputs.iter().any(|output| output.is_cut),
        }
    }

    /// Stops what has to be stopped. Returns when to look again, or `None` if nothing is left.
    fn supervise(&mut self, port: &Port) -> Option<Time> {
        let is_alive = self.process.is_some();
        if self.stopping.is_none() {
            let is_interrupted = port.is_interrupted();
            let has_left_some = !is_alive && !self.launch.daemon && sys::peek_child().is_ok();
            if (is_alive && is_interrupted) || has_left_some {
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

    fn feed(&mut self) {
        match self.stdin.as_ref().map(|mut stdin| stdin.write(self.unsent)) {
            Some(Ok(size)) if size < self.unsent.len() => self.unsent = &self.unsent[size..],
            Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
            _ => self.stdin = None,
        }
    }

    fn reap(&mut self) {
        self.ending = self.process.take().and_then(|process| sys::ending_of(&process, true));
        if let Some(stopping) = &mut self.stopping {
            stopping.tree = Tree::of_command(self.mark, self.pid, false);
        }
    }

    /// Reaps the command's orphans, and not the children that the handler has of its own.
    fn reap_orphans(&self) {
        let is_orphan = |&pid: &i32| {
            sys::mark_of(pid) == Some(self.mark.value()) || sys::group_of(pid) == Some(self.pid)
        };
        for pid in sys::all_pids().into_iter().filter(|&pid| pid != self.pid).filter(is_orphan) {
            sys::take_change(pid, sys::Change::Ended(Exit::Code(0)));
        }
    }
}
