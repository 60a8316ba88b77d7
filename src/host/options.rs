//! Options of a pool, and what each part of the pool gets to know of them.

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::os::fd::RawFd;
use std::time::Duration;

use super::Script;
use crate::channel::control::{Plan, RELEASE, TEMPLATE_VARIABLE};
use crate::channel::launch::Environment;
use crate::model::{Error, Stop};
use crate::scheduler::Settings;
use crate::sys;
use crate::worker::Routine;

const MAX_WORKERS: usize = 4096;
const MAX_QUEUE: usize = 1 << 31;
const MAX_VALUE: usize = isize::MAX as usize >> 8;

/// What runs a pool's calls.
#[derive(Clone)]
#[non_exhaustive]
pub enum Handler {
    /// Code of the host's own, run in forks of the host as it is when the pool is made.
    Forked(Routine),
    /// Perl or Raku code, run by a fresh interpreter.
    Script(Script),
    /// The argv of a program that calls [`worker_main`](crate::worker_main).
    Program(Vec<OsString>),
}

/// Options of a pool.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// How many jobs run at once. The default is the usable cores, within any CPU quota.
    pub workers: usize,
    /// Without one, the pool runs only commands.
    pub handler: Option<Handler>,
    /// How many accepted jobs may be unfinished.
    pub max_queue: usize,
    /// The largest input or result, in bytes.
    pub max_value: usize,
    /// How many bytes of each output stream of a command are kept.
    pub max_output: usize,
    /// How long a worker may take to load its handler.
    pub start_timeout: Duration,
    /// The stop sequence of jobs that have none of their own.
    pub stop: Stop,
    /// If set, forked workers keep only these of the host's descriptors, and 0, 1 and 2.
    pub keep_fds: Option<Vec<RawFd>>,
    /// For debugging: a forked handler runs in the host instead.
    pub in_host: bool,
    /// The first job to fail cancels all others, and also new ones until it is reaped.
    pub fail_fast: bool,
    /// Waits return [`Error::Interrupted`] after a signal handler ran.
    pub interruptible: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            workers: std::thread::available_parallelism()
                .map_or(1, |cores| cores.get().min(MAX_WORKERS)),
            handler: None,
            max_queue: 1 << 20,
            max_value: 1 << 30,
            max_output: 1 << 30,
            start_timeout: Duration::from_secs(60),
            stop: Stop::default(),
            keep_fds: None,
            in_host: false,
            fail_fast: false,
            interruptible: false,
        }
    }
}

impl Options {
    pub(super) fn validate(&self) -> Result<(), Error> {
        let limits = [
            ("workers", self.workers, MAX_WORKERS),
            ("max_queue", self.max_queue, MAX_QUEUE),
            ("max_value", self.max_value, MAX_VALUE),
            ("max_output", self.max_output, MAX_VALUE),
        ];
        if let Some((name, value, most)) =
            limits.into_iter().find(|&(_, value, most)| !(1..=most).contains(&value))
        {
            return Err(Error::invalid(format!("{name} must be from 1 to {most}, not {value}")));
        }
        match &self.handler {
            Some(Handler::Program(argv)) if argv.is_empty() => {
                Err(Error::invalid("program is empty"))
            }
            Some(Handler::Script(script)) if script.code.is_empty() => {
                Err(Error::invalid("the handler's code is empty"))
            }
            Some(Handler::Program(_) | Handler::Script(_)) if self.in_host => {
                Err(Error::invalid("only a handler in the host's own language can run in the host"))
            }
            _ => self.stop.validate(),
        }
    }

    pub(crate) fn plan(&self) -> Plan {
        let mut program_env = Environment::from([(TEMPLATE_VARIABLE.into(), RELEASE.into())]);
        let program = match &self.handler {
            Some(Handler::Script(script)) => {
                let library = sys::library_path();
                program_env
                    .extend(library.clone().map(|path| ("POOL_LIBRARY".into(), path.into())));
                Some(script.argv(library.as_deref()))
            }
            Some(Handler::Program(argv)) => Some(argv.clone()),
            _ => None,
        };
        Plan {
            // A fork inherits the hasher's keys, so the process and the time go in too.
            nonce: RandomState::new().hash_one((sys::pid(), sys::now().0)) as u32,
            program,
            program_env,
            env: std::env::vars_os().collect(),
            max_value: self.max_value,
            max_output: self.max_output,
            stop: self.stop,
        }
    }

    pub(crate) fn settings(&self) -> Settings {
        let runs_calls = self.handler.is_some() && !self.in_host;
        Settings {
            min_workers: if runs_calls { self.workers } else { 0 },
            max_workers: self.workers,
            max_queue: self.max_queue,
            start_timeout: self.start_timeout,
            stop: self.stop,
            fail_fast: self.fail_fast,
            in_host: self.in_host,
        }
    }
}
