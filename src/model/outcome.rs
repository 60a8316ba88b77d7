//! How a job ended.

use std::fmt;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// An input or a result. Short ones need no allocation.
pub(crate) type Bytes = SmallVec<[u8; 24]>;

/// How a job ended, in one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    /// The handler returned, or the command exited with 0.
    #[default]
    Ok,
    /// The handler failed, the command exited non-zero, or the job could not start.
    Error,
    /// Its process died by a signal, or its worker exited in the middle of the call.
    Crashed,
    /// It ran out of time.
    Timeout,
    /// It was cancelled.
    Cancelled,
    /// Its dependencies ruled it out.
    Skipped,
}

impl Status {
    pub(crate) const NAMES: [&'static std::ffi::CStr; 6] =
        [c"ok", c"error", c"crashed", c"timeout", c"cancelled", c"skipped"];

    /// Whether the job itself went wrong.
    pub(crate) fn is_failure(self) -> bool {
        matches!(self, Self::Error | Self::Crashed | Self::Timeout)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Self::NAMES[*self as usize].to_string_lossy())
    }
}

/// A set of statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Statuses(u8);

impl Statuses {
    /// The empty set.
    pub const NONE: Self = Self(0);

    /// This set and `status`.
    #[must_use]
    pub const fn with(self, status: Status) -> Self {
        Self(self.0 | 1 << status as u8)
    }

    /// Whether `status` is in the set.
    pub fn contains(self, status: Status) -> bool {
        self.with(status) == self
    }
}

impl FromIterator<Status> for Statuses {
    fn from_iter<I: IntoIterator<Item = Status>>(statuses: I) -> Self {
        statuses.into_iter().fold(Self::NONE, Self::with)
    }
}

/// How a process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Exit {
    Code(i32),
    Signal { signal: i32, core: bool },
}

impl Exit {
    pub fn code(self) -> Option<i32> {
        if let Self::Code(code) = self { Some(code) } else { None }
    }

    pub fn signal(self) -> Option<i32> {
        if let Self::Signal { signal, .. } = self { Some(signal) } else { None }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Code(code) => write!(f, "exited with code {code}"),
            Self::Signal { signal, core } => {
                write!(f, "was killed by signal {signal}")?;
                if let Ok(name) = Signal::try_from(signal) {
                    write!(f, " ({name})")?;
                }
                f.write_str(if core { " and dumped core" } else { "" })?;
                f.write_str(if signal == libc::SIGXCPU { " at its CPU limit" } else { "" })
            }
        }
    }
}

/// What a job or a process has used.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    pub cpu_nanos: u64,
    pub peak_memory: u64,
}

/// The parts of an outcome that a successful call has no use for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    pub error: String,
    pub exit: Option<Exit>,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    pub truncated: bool,
    /// The pool could not run the job, which is not to blame.
    pub is_pools_fault: bool,
    pub name: Option<String>,
}

/// A copy with room for a NUL, or nothing if there is no memory for that.
pub(super) fn copy_output(output: &[u8], truncated: &mut bool) -> Vec<u8> {
    let mut copy = Vec::new();
    match copy.try_reserve_exact(output.len() + 1) {
        Ok(()) => copy.extend_from_slice(output),
        Err(_) => *truncated = true,
    }
    copy
}

impl Details {
    /// A copy, without any output for which there is no memory.
    pub fn copy_what_fits(&self) -> Box<Self> {
        let mut truncated = self.truncated;
        let [stdout, stderr] =
            [&self.stdout, &self.stderr].map(|it| copy_output(it, &mut truncated));
        let (error, name) = (self.error.clone(), self.name.clone());
        Box::new(Self { error, name, stdout, stderr, truncated, ..*self })
    }
}

/// The end of one job.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub(crate) job: u64,
    pub(crate) status: Status,
    pub(crate) pid: i32,
    pub(crate) attempts: u32,
    pub(crate) wall_nanos: u64,
    pub(crate) usage: Usage,
    pub(crate) user_data: usize,
    pub(crate) value: Bytes,
    pub(crate) details: Option<Box<Details>>,
}

impl Outcome {
    pub(crate) fn failed(status: Status, error: impl Into<String>) -> Self {
        let mut outcome = Self::default();
        outcome.fail(status, error);
        outcome
    }

    pub(crate) fn fail(&mut self, status: Status, error: impl Into<String>) {
        self.status = status;
        self.details_mut().error = error.into();
    }

    /// Names the CPU limit if that may be what killed the job. SIGKILL does not say who sent it.
    #[cold]
    pub(crate) fn suspect_cpu_limit(&mut self, limit: Duration) {
        let has_had_time = self.cpu_time().max(self.wall_time()) >= limit;
        let error = self.error().filter(|_| has_had_time && self.signal() == Some(libc::SIGKILL));
        if let Some(error) = error {
            let (what, seconds) = (error.split(": ").next().unwrap_or(error), limit.as_secs_f64());
            let why = format!("did it pass its cpu_limit of {seconds} s, or did memory run out?");
            self.fail(self.status, format!("{what}: {why}"));
        }
    }

    /// Marks a failure as one for which the job is not to blame.
    pub(crate) fn by_pools_fault(mut self) -> Self {
        self.details_mut().is_pools_fault = true;
        self
    }

    pub(crate) fn is_pools_fault(&self) -> bool {
        self.details.as_ref().is_some_and(|details| details.is_pools_fault)
    }

    /// A copy, without any bytes for which there is no memory.
    pub(crate) fn copy_what_fits(&self) -> Self {
        let mut value = Bytes::new();
        if value.try_reserve_exact(self.value.len()).is_ok() {
            value.extend_from_slice(&self.value);
        }
        Self { value, details: self.details.as_deref().map(Details::copy_what_fits), ..*self }
    }

    pub(crate) fn details_mut(&mut self) -> &mut Details {
        self.details.get_or_insert_default()
    }

    /// Puts a NUL behind the value and each output, for C.
    pub(crate) fn terminate_bytes(&mut self) {
        if self.value.try_reserve_exact(1).is_err() {
            let size = std::mem::take(&mut self.value).len();
            self.fail(Status::Error, super::out_of_memory("host", "a result", size));
        }
        self.value.push(0);
        self.value.pop();
        if let Some(details) = &mut self.details {
            for output in [&mut details.stdout, &mut details.stderr] {
                if output.try_reserve_exact(1).is_err() {
                    details.truncated |= output.pop().is_some();
                    output.reserve_exact(1);
                }
                output.spare_capacity_mut()[0].write(0);
            }
        }
    }

    /// The id that the job got when it was accepted.
    pub fn job(&self) -> u64 {
        self.job
    }

    /// The `user_data` of the job's options.
    pub fn user_data(&self) -> usize {
        self.user_data
    }

    /// The `name` of the job's options.
    pub fn name(&self) -> Option<&str> {
        self.details.as_ref()?.name.as_deref()
    }

    /// How the job ended.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The handler's reply, or the detail of its failure.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// Why the job is not ok.
    pub fn error(&self) -> Option<&str> {
        self.details.as_ref().filter(|_| self.status != Status::Ok).map(|details| &*details.error)
    }

    /// The exit code of the command, or of a worker that exited in the call.
    pub fn exit_code(&self) -> Option<i32> {
        self.exit()?.code()
    }

    /// The signal that ended the process.
    pub fn signal(&self) -> Option<i32> {
        self.exit()?.signal()
    }

    /// Whether the process dumped core.
    pub fn core_dumped(&self) -> bool {
        matches!(self.exit(), Some(Exit::Signal { core: true, .. }))
    }

    pub(crate) fn exit(&self) -> Option<Exit> {
        self.details.as_ref()?.exit
    }

    /// How long the last attempt ran.
    pub fn wall_time(&self) -> Duration {
        Duration::from_nanos(self.wall_nanos)
    }

    /// The CPU time of the last attempt.
    pub fn cpu_time(&self) -> Duration {
        Duration::from_nanos(self.usage.cpu_nanos)
    }

    /// The most memory, in bytes, that the job's process has had resident.
    pub fn peak_memory(&self) -> u64 {
        self.usage.peak_memory
    }

    /// The worker that ran the call, or the command's process.
    pub fn pid(&self) -> Option<i32> {
        (self.pid != 0).then_some(self.pid)
    }

    /// How many times the job began.
    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// The standard output of a command, or of a call with `capture`.
    pub fn stdout(&self) -> &[u8] {
        self.details.as_ref().map_or(&[], |details| &details.stdout)
    }

    /// Its standard error.
    pub fn stderr(&self) -> &[u8] {
        self.details.as_ref().map_or(&[], |details| &details.stderr)
    }

    /// Whether either output was cut at the pool's `max_output`, or for lack of memory.
    pub fn truncated(&self) -> bool {
        self.details.as_ref().is_some_and(|details| details.truncated)
    }
}
