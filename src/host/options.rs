//! Options of a pool, and what each part of the pool gets to know of them.

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::os::fd::RawFd;
use std::path::PathBuf;
use std::time::Duration;

use super::{EventHandler, Script};
use crate::channel::launch::Environment;
use crate::channel::plan::Plan;
use crate::gearman::Bounds;
use crate::model::{Defaults, Error, Events, Gearman, Stop, validate_rate};
use crate::scheduler::{Probe, Settings};
use crate::sys;
use crate::worker::{OwnFork, Routine};

const MAX_WORKERS: usize = 4096;
const MAX_QUEUE: usize = 1 << 31;
const MAX_VALUE: usize = isize::MAX as usize >> 16;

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

/// How a pool grows on demand, up to its `workers`, and shrinks again.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Elastic {
    /// It keeps at least this many workers.
    pub min_workers: usize,
    /// It keeps this many more workers than have jobs.
    pub spare_workers: usize,
    /// How long workers must be surplus before they leave.
    pub idle_timeout: Duration,
}

impl Default for Elastic {
    fn default() -> Self {
        Self { min_workers: 0, spare_workers: 0, idle_timeout: Duration::from_secs(10) }
    }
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
    /// Descriptors that workers get under the same numbers, whatever the kind of handler.
    pub keep_fds: Vec<RawFd>,
    /// Forked workers give up the host's descriptors, other than 0, 1, 2 and `keep_fds`.
    pub close_fds: bool,
    /// For debugging: a forked handler runs in the host instead.
    pub in_host: bool,
    /// The first job to fail cancels all others, and also new ones until it is reaped.
    pub fail_fast: bool,
    /// Waits return [`Error::Interrupted`] after a signal handler ran. Without `on_event`, they
    /// also do while an event waits.
    pub interruptible: bool,
    /// Without this, a pool with a handler always has all its workers.
    pub elastic: Option<Elastic>,
    /// The least time between the starts of two workers.
    pub spawn_interval: Option<Duration>,
    /// Above this load average, a job starts only if no other runs.
    pub max_load: Option<f64>,
    /// The same, while fewer bytes than this are available.
    pub min_free_memory: Option<u64>,
    /// At most this many jobs start in a second, retries included.
    pub rate: Option<f64>,
    /// A worker is replaced after this many jobs.
    pub jobs_per_worker: Option<u64>,
    /// A worker is replaced after a job, once it has had more bytes than this resident.
    pub max_worker_memory: Option<u64>,
    /// Runs in each worker of a forked handler before its first job.
    pub setup: Option<Routine>,
    /// Runs in each such worker when it leaves in an orderly way.
    pub teardown: Option<Routine>,
    /// How the host of a forked handler is copied, if not by fork(2).
    pub(crate) fork: Option<OwnFork>,
    /// Outcomes wait until their events have been handled. Only C can say when that is.
    pub(crate) ordered_events: bool,
    /// Values are plain bytes, not CBOR. A journal tells the two apart.
    pub(crate) raw: bool,
    /// What jobs have for the options that they do not set.
    pub(crate) defaults: Defaults,
    /// Which events to report.
    pub events: Events,
    /// Gets the events. Without it, take them with `Pool::next_event`.
    pub on_event: Option<EventHandler>,
    /// A file for a timeline of the jobs, in the Trace Event format.
    pub trace: Option<PathBuf>,
    /// Show progress on standard error, if that is a terminal.
    pub progress_bar: bool,
    /// Send calls to this queue, for any machine to serve, instead of to a handler.
    pub gearman: Option<Gearman>,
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
            keep_fds: Vec::new(),
            close_fds: false,
            in_host: false,
            fail_fast: false,
            interruptible: false,
            elastic: None,
            spawn_interval: None,
            max_load: None,
            min_free_memory: None,
            rate: None,
            jobs_per_worker: None,
            max_worker_memory: None,
            setup: None,
            teardown: None,
            fork: None,
            ordered_events: false,
            raw: false,
            defaults: Defaults::default(),
            events: Events::NONE,
            on_event: None,
            trace: None,
            progress_bar: false,
            gearman: None,
        }
    }
}

impl Options {
    pub(super) fn validate(&self) -> Result<(), Error> {
        check_workers(self.workers)?;
        validate_rate(self.rate)?;
        if self.ordered_events && self.on_event.is_some() {
            return Err(Error::invalid("ordered_events is for pool_next_event, not for on_event"));
        }
        if self.elastic.is_some_and(|size| size.min_workers.max(size.spare_workers) > self.workers)
        {
            return Err(Error::invalid(format!(
                "min_workers and spare_workers cannot be more than workers, which is {}",
                self.workers
            )));
        }
        if let Some(load) = self.max_load.filter(|load| load.is_nan() || *load <= 0.0) {
            return Err(Error::invalid(format!("max_load must be a positive number, not {load}")));
        }
        if let Some(fd) = self.keep_fds.iter().find(|&&fd| !sys::is_open(fd)) {
            return Err(Error::invalid(format!(
                "keep_fds has {fd}, which is not an open descriptor"
            )));
        }
        if (self.setup.is_some() || self.teardown.is_some())
            && !matches!(self.handler, Some(Handler::Forked(_)))
        {
            return Err(Error::invalid(
                "setup and teardown must be of the same kind as the handler",
            ));
        }
        if self.fork.is_some()
            && (self.in_host || !matches!(self.handler, Some(Handler::Forked(_))))
        {
            return Err(Error::invalid(
                "fork is for a handler or worker_loop that runs in workers",
            ));
        }
        if let Some(gearman) = &self.gearman {
            gearman.validate()?;
            if self.handler.is_some() || self.in_host {
                return Err(Error::invalid(
                    "a pool with gearman runs no calls itself: to serve a queue, give gearman to `serve`",
                ));
            }
        }
        let limits = [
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
        let mut program_env = Environment::new();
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
            keep_fds: self.keep_fds.clone(),
            jobs_per_worker: self.jobs_per_worker.map_or(u64::MAX, |jobs| jobs.max(1)),
            max_worker_memory: self.max_worker_memory.unwrap_or(u64::MAX),
        }
    }

    pub(super) fn bounds(&self) -> Bounds {
        Bounds { max_value: self.max_value, patience: self.start_timeout }
    }

    pub(super) fn probe(&self) -> Option<Probe> {
        let (max_load, min_free) = (self.max_load, self.min_free_memory);
        let is_strained = move || {
            max_load.is_some_and(|most| sys::load_average().is_some_and(|load| load > most))
                || min_free
                    .is_some_and(|least| sys::available_memory().is_some_and(|free| free < least))
        };
        (max_load.is_some() || min_free.is_some()).then(|| Box::new(is_strained) as Probe)
    }

    /// As `JobOptions::may_bundle`, and every option is named for the same reason.
    fn may_bundle(&self) -> bool {
        matches!(
            self,
            Self {
                handler: Some(_),
                in_host: false,
                // Each of these counts or shows the items one by one.
                events,
                trace: None,
                fail_fast: false,
                jobs_per_worker: None,
                max_worker_memory: None,
                max_load: None,
                min_free_memory: None,
                rate: None,
                workers: _,
                max_queue: _,
                max_value: _,
                max_output: _,
                start_timeout: _,
                stop: _,
                keep_fds: _,
                close_fds: _,
                interruptible: _,
                elastic: _,
                spawn_interval: _,
                setup: _,
                teardown: _,
                fork: _,
                on_event: _,
                progress_bar: _,
                gearman: _,
                ordered_events: _,
                raw: _,
                // The options of each map have these.
                defaults: _,
            } if events.of_jobs() == Events::NONE
        )
    }

    pub(crate) fn settings(&self) -> Settings {
        let runs_calls = self.handler.is_some() && !self.in_host;
        Settings {
            min_workers: self
                .elastic
                .map_or(if runs_calls { usize::MAX } else { 0 }, |elastic| elastic.min_workers),
            spare_workers: self.elastic.map_or(0, |elastic| elastic.spare_workers),
            idle_timeout: self.elastic.map(|elastic| elastic.idle_timeout),
            spawn_interval: self.spawn_interval,
            rate: self.rate,
            events: self.events,
            traces: self.trace.is_some(),
            may_bundle: self.may_bundle(),
            max_workers: self.workers,
            max_queue: self.max_queue,
            start_timeout: self.start_timeout,
            stop: self.stop,
            fail_fast: self.fail_fast,
            in_host: self.in_host,
            is_remote: self.gearman.is_some(),
        }
    }
}

pub(super) fn check_workers(workers: usize) -> Result<(), Error> {
    if (1..=MAX_WORKERS).contains(&workers) {
        return Ok(());
    }
    Err(Error::invalid(format!("workers must be from 1 to {MAX_WORKERS}, not {workers}")))
}
