//! Makes a job of a command: checks its streams, and keeps copies of its descriptors.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::time::Duration;

use super::Pool;
use super::waiter::Want;
use crate::channel::board::Traits;
use crate::channel::launch::{Launch, Surroundings};
use crate::channel::streams::{Handles, JobStreams, NAMES};
use crate::model::{Bytes, Command, Context, Error, EventKind, JobOptions};
use crate::scheduler::Work;
use crate::sys::{self, Held};

/// What a command gets from the host as it is at one moment. The items of a map share one.
pub(super) struct Setting {
    surroundings: Surroundings,
    descriptors: [Option<RawFd>; 3],
    handles: Handles,
}

impl Pool {
    pub(super) fn setting_of(
        &self,
        command: &Command,
        options: &JobOptions,
    ) -> Result<Setting, Error> {
        check_combination(command, options)?;
        self.check_default_streams()?;
        Error::check_size(command.stdin.len(), self.max_value)?;
        let surroundings = Surroundings::capture(command, &self.plan.env)?;
        let descriptors = descriptors_of(command);
        let mut handles = Handles::default();
        for (index, fd) in descriptors.into_iter().enumerate() {
            handles[index] = fd.map(|fd| hold(index, fd)).transpose()?;
        }
        if handles.iter().flatten().any(|held| Arc::strong_count(held) == 1) {
            self.await_spare_descriptors(options)?;
        }
        Ok(Setting { surroundings, descriptors, handles })
    }

    /// The job for a command. It may differ in its texts from the one that `setting` was made for.
    pub(super) fn command(
        &self,
        command: &Command,
        setting: &Setting,
        options: &JobOptions,
    ) -> Result<Work, Error> {
        let stop = options.stop.unwrap_or(self.stop);
        let launch = Launch::encode(command, &setting.surroundings, stop, options)?;
        let mut handles = setting.handles.clone();
        for (index, fd) in descriptors_of(command).into_iter().enumerate() {
            if fd != setting.descriptors[index] {
                handles[index] = fd.map(|fd| hold(index, fd)).transpose()?;
            }
        }
        let launch = Bytes::from_vec(launch);
        Ok(match handles {
            [None, None, None] => Work::Call(launch, Traits::COMMAND),
            _ => Work::Handles(launch, JobStreams { handles, ..JobStreams::default() }.into()),
        })
    }

    /// Queued jobs leave the program half of its descriptors.
    fn await_spare_descriptors(&self, options: &JobOptions) -> Result<(), Error> {
        let most = (sys::descriptor_limit() / 2).min(u32::MAX.into()) as usize;
        if Held::count() <= most {
            return Ok(());
        }
        match self.wait(Want::Descriptors(most), options.no_wait.then_some(Duration::ZERO)) {
            Err(Error::TimedOut) => Err(Error::Full { option: "half of ulimit -n", limit: most }),
            waited => waited.map(drop),
        }
    }
}

fn descriptors_of(command: &Command) -> [Option<RawFd>; 3] {
    command.streams().map(|stream| stream?.descriptor())
}

pub(super) fn hold(index: usize, fd: RawFd) -> Result<Arc<Held>, Error> {
    let (name, is_output) = (NAMES[index], index > 0);
    let refusal = || {
        let purpose = if is_output { "writing" } else { "reading" };
        Error::invalid(format!("{name} is descriptor {fd}, which is not open for {purpose}"))
    };
    if !sys::is_open(fd) {
        return Err(refusal());
    }
    let held = Held::of(fd).context("keep a handle for the command")?;
    if sys::is_open_for(&held, is_output) { Ok(held) } else { Err(refusal()) }
}

pub(super) fn check_combination(command: &Command, options: &JobOptions) -> Result<(), Error> {
    let [has_input, has_output, has_errors] = command.streams().map(|stream| stream.is_some());
    let hears = |event| options.events.contains(event);
    let clashes = [
        (has_input && !command.stdin.is_empty(), "stdin and stdin_from"),
        (has_errors && command.merge_stderr, "merge_stderr and stderr_to"),
        (has_output && hears(EventKind::Stdout), "on_stdout and stdout_to"),
        (has_errors && hears(EventKind::Stderr), "on_stderr and stderr_to"),
        (command.merge_stderr && hears(EventKind::Stderr), "on_stderr and merge_stderr"),
    ];
    match clashes.into_iter().find(|&(is_given, _)| is_given) {
        Some((_, both)) => Err(Error::invalid(format!("give only one of {both}"))),
        None => Ok(()),
    }
}
