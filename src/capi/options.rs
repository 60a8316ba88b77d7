//! The options of a pool, and their conversion to the crate's own.

use std::ffi::{c_char, c_int, c_void};

use super::convert::{gearman, given, seconds, slice, string, strings, unreserved};
use super::event::{event_handler, events, pool_event_handler};
use super::job_options::{pool_command, pool_job_options};
use super::worker::{own_fork, pool_fork_function, pool_handler, pool_routine, routine};
use crate::model::Defaults;
use crate::{Elastic, Error, Handler, Language, Options, Script, Stop};

/// How a job's whole process tree is stopped, on a timeout or a cancel.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq)]
pub struct pool_stop {
    /// Sent first. Default: SIGTERM.
    pub signal: c_int,
    /// Sent after the grace. Default: SIGKILL. Any other is followed by a grace and SIGKILL.
    pub final_signal: c_int,
    /// Default: 1 second.
    pub grace: f64,
}

/// Options of a pool. Set at most one of `handler`, `worker_loop`, `perl5`, `raku` and
/// `program`. With none, the pool runs only commands.
#[repr(C)]
#[cfg_attr(bindings, methods(new))]
#[cfg_attr(bindings, name(trust_objects), option(flag), about("The queue may hold objects."))]
pub struct pool_options {
    /// How many jobs run at once. Default: the usable cores, within any CPU quota.
    #[cfg_attr(bindings, option(whole))]
    pub workers: u64,
    /// Runs each call, in a fork of the host as it is during pool_spawn.
    #[cfg_attr(bindings, option(code))]
    pub handler: pool_handler,
    /// As `handler`, but called once in each worker, to loop over pool_worker_next_call itself.
    pub worker_loop: pool_routine,
    /// Passed to `handler` or `worker_loop`.
    pub data: *mut c_void,
    /// A Perl handler: source such as "sub { $_[0] * 2 }", or a name such as "My::Module::work".
    #[cfg_attr(bindings, option(code))]
    pub perl5: *const c_char,
    /// A Raku handler: source such as "-> $n { $n * 2 }", or a name such as "My::Module::work".
    #[cfg_attr(bindings, option(code))]
    pub raku: *const c_char,
    /// The argv, ended by NULL, of a program that calls pool_worker_main.
    #[cfg_attr(bindings, option(argv))]
    pub program: *const *const c_char,
    /// The perl or raku to start. Default: the one on PATH.
    #[cfg_attr(bindings, option(program))]
    pub interpreter: *const c_char,
    /// Directories, ended by NULL, in which that interpreter looks for modules.
    #[cfg_attr(bindings, option(paths))]
    pub lib: *const *const c_char,
    /// How many accepted jobs may be unfinished. Default: 1,048,576.
    #[cfg_attr(bindings, option(limit))]
    pub max_queue: u64,
    /// The largest input or result, in bytes. Default: 1 GiB.
    #[cfg_attr(bindings, option(limit))]
    pub max_value: u64,
    /// How many bytes of each output stream of a command are kept. Default: 1 GiB.
    #[cfg_attr(bindings, option(limit))]
    pub max_output: u64,
    /// How long a worker may take to load its handler. Default: 60 seconds.
    #[cfg_attr(bindings, option(timeout))]
    pub start_timeout: f64,
    /// The stop sequence of jobs that have none of their own.
    #[cfg_attr(bindings, option(stop))]
    pub stop: pool_stop,
    /// Descriptors that workers get under the same numbers, whatever the kind of handler.
    #[cfg_attr(bindings, option(descriptors), count(keep_fds_count), implies(close_fds))]
    pub keep_fds: *const c_int,
    pub keep_fds_count: usize,
    /// Forked workers give up the host's descriptors, other than 0, 1, 2 and `keep_fds`.
    pub close_fds: bool,
    /// A `perl5` or `raku` handler takes and returns plain bytes instead of CBOR.
    #[cfg_attr(bindings, option(flag))]
    pub raw: bool,
    /// For debugging: `handler` or `worker_loop` runs in the host, on the thread that submits
    /// or waits. Such a call cannot be timed out or stopped, and its crash is the host's.
    pub in_host: bool,
    /// The first job to fail cancels all others, and also new ones until it is reaped.
    /// With `ordered_events`, a reap during the job's own event does not count: name the job to
    /// pool_reap once more.
    #[cfg_attr(bindings, option(flag))]
    pub fail_fast: bool,
    /// Waits return POOL_INTERRUPTED after a signal handler ran, instead of going on. Without
    /// `on_event`, they also do while an event waits for pool_next_event.
    pub interruptible: bool,
    /// With any of these three set, the pool grows on demand up to `workers`, and shrinks again.
    /// It keeps at least `min_workers`, and `spare_workers` more than have jobs.
    #[cfg_attr(bindings, option(whole), implies(elastic))]
    pub min_workers: u64,
    #[cfg_attr(bindings, option(whole), implies(elastic))]
    pub spare_workers: u64,
    /// How long workers must be surplus before they leave. Default: 10 seconds.
    #[cfg_attr(bindings, option(pause))]
    pub idle_timeout: f64,
    /// The least time between the starts of two workers.
    #[cfg_attr(bindings, option(seconds))]
    pub spawn_interval: f64,
    /// While the one-minute load average is above this, or fewer bytes than `min_free_memory` are
    /// available on the machine or in the host's cgroup, a job starts only if no other runs.
    #[cfg_attr(bindings, option(amount))]
    pub max_load: f64,
    #[cfg_attr(bindings, option(limit))]
    pub min_free_memory: u64,
    /// A worker is replaced after this many jobs.
    #[cfg_attr(bindings, option(limit))]
    pub jobs_per_worker: u64,
    /// A worker is replaced after a job, once it has had more than this many bytes resident.
    #[cfg_attr(bindings, option(limit))]
    pub max_worker_memory: u64,
    /// With `handler` or `worker_loop`: run in each worker before its first job, and when it
    /// leaves in an orderly way. `setup` can refuse to start with pool_worker_fail.
    #[cfg_attr(bindings, option(code))]
    pub setup: pool_routine,
    #[cfg_attr(bindings, option(code))]
    pub teardown: pool_routine,
    /// The same for `perl5` and `raku`, as source or a name.
    pub setup_code: *const c_char,
    pub teardown_code: *const c_char,
    /// Gets each event, with `data`, on a thread that is in one of this pool's waits.
    /// It may call the pool. Without it, take events with pool_next_event.
    pub on_event: pool_event_handler,
    /// A file for a timeline of the jobs, in the Trace Event format. It is whole after shutdown.
    #[cfg_attr(bindings, option(path))]
    pub trace: *const c_char,
    /// POOL_EVENT_ bits: which events to report.
    #[cfg_attr(
        bindings,
        option(own),
        language(raku),
        about("The kinds of event that `events` emits.")
    )]
    pub events: u32,
    /// Show progress on standard error, if that is a terminal.
    #[cfg_attr(bindings, option(flag))]
    pub progress_bar: bool,
    /// Job servers, each "host" or "host:port", ended by NULL. Calls go to `queue` there, for any
    /// machine to serve, so give no handler. With `raw`, stock Gearman workers can serve them.
    #[cfg_attr(bindings, option(words))]
    pub gearman: *const *const c_char,
    #[cfg_attr(bindings, option(word))]
    pub queue: *const c_char,
    pub reserved: [u64; 10],
    /// What each job has for the options that it leaves at zero, if its kind can have them: see
    /// `no_default`. Options of one job or map alone, such as `name`, and `events` are refused.
    /// A fork takes no `retries` or `delay` from here, and a split nothing. The run of a service
    /// takes `memory_limit`, and a call from its queue also `timeout` and `cpu_limit`.
    pub job_defaults: *const pool_job_options,
    /// The same for commands, without `argv`. A command's own `env` applies after this one.
    pub command_defaults: *const pool_command,
    /// At most this many jobs start in a second, retries included.
    #[cfg_attr(bindings, option(amount))]
    pub rate: f64,
    /// For a host whose runtime must fork in its own way, with `handler` or `worker_loop`: makes
    /// every copy of the host, and returns what fork(2) would. It gets `data`, and runs on the
    /// thread in pool_spawn and in the copies. After -1 there, pool_spawn returns POOL_SYSTEM.
    pub fork: pool_fork_function,
    /// Outcomes wait until their jobs' events have been handled: see pool_next_event.
    pub ordered_events: bool,
    /// The pool grows and shrinks even if `min_workers`, `spare_workers` and `idle_timeout` are 0.
    pub elastic: bool,
    pub reserved_flags: [u8; 6],
}

impl pool_stop {
    pub(super) fn convert(self) -> Result<Option<Stop>, Error> {
        if self == Self::default() {
            return Ok(None);
        }
        let default = Stop::default();
        let or = |signal, default| if signal == 0 { default } else { signal };
        Ok(Some(Stop {
            signal: or(self.signal, default.signal),
            grace: seconds(self.grace, "grace")?.unwrap_or(default.grace),
            final_signal: or(self.final_signal, default.final_signal),
        }))
    }
}

fn limit(value: u64, default: usize) -> usize {
    if value == 0 { default } else { usize::try_from(value).unwrap_or(usize::MAX) }
}

impl pool_options {
    /// # Safety
    /// The pointers are as the header describes them.
    pub(super) unsafe fn convert(&self) -> Result<Options, Error> {
        unreserved(&self.reserved, "pool_options")?;
        unreserved(&self.reserved_flags, "pool_options")?;
        let default = Options::default();
        // SAFETY: the caller's contract.
        let (handler, keep_fds) = unsafe {
            (self.convert_handler()?, slice(self.keep_fds, self.keep_fds_count, "keep_fds")?)
        };
        // SAFETY: the caller's contract.
        let defaults = unsafe {
            let command = self.command_defaults.as_ref().map(|it| it.convert()).transpose()?;
            Defaults::new(pool_job_options::convert(self.job_defaults)?, command)?
        };
        let elastic = Elastic {
            min_workers: limit(self.min_workers, 0),
            spare_workers: limit(self.spare_workers, 0),
            idle_timeout: seconds(self.idle_timeout, "idle_timeout")?
                .unwrap_or(Elastic::default().idle_timeout),
        };
        Ok(Options {
            workers: limit(self.workers, default.workers),
            handler,
            max_queue: limit(self.max_queue, default.max_queue),
            max_value: limit(self.max_value, default.max_value),
            max_output: limit(self.max_output, default.max_output),
            start_timeout: seconds(self.start_timeout, "start_timeout")?
                .unwrap_or(default.start_timeout),
            stop: self.stop.convert()?.unwrap_or_default(),
            keep_fds: keep_fds.to_vec(),
            close_fds: self.close_fds,
            elastic: (self.elastic
                || self.min_workers | self.spare_workers != 0
                || self.idle_timeout != 0.0)
                .then_some(elastic),
            spawn_interval: seconds(self.spawn_interval, "spawn_interval")?,
            max_load: (self.max_load != 0.0).then_some(self.max_load),
            rate: (self.rate != 0.0).then_some(self.rate),
            min_free_memory: given(self.min_free_memory),
            jobs_per_worker: given(self.jobs_per_worker),
            max_worker_memory: given(self.max_worker_memory),
            setup: routine(None, self.setup, self.data)?,
            teardown: routine(None, self.teardown, self.data)?,
            fork: own_fork(self.fork, self.data),
            on_event: event_handler(self.on_event, self.data),
            events: events(self.events)?,
            // SAFETY: the caller's contract.
            trace: unsafe { string(self.trace) }.map(Into::into),
            progress_bar: self.progress_bar,
            // SAFETY: the caller's contract.
            gearman: unsafe { gearman(self.gearman, self.queue, self.raw) }?,
            ordered_events: self.ordered_events,
            raw: self.raw,
            defaults,
            in_host: self.in_host,
            fail_fast: self.fail_fast,
            interruptible: self.interruptible,
        })
    }

    /// # Safety
    /// As for `convert`.
    pub(super) unsafe fn convert_handler(&self) -> Result<Option<Handler>, Error> {
        // SAFETY: the caller's contract.
        let (perl5, raku, program, interpreter, lib) = unsafe {
            (
                string(self.perl5),
                string(self.raku),
                (!self.program.is_null()).then(|| strings(self.program)),
                string(self.interpreter),
                strings(self.lib),
            )
        };
        // SAFETY: the caller's contract.
        let (setup, teardown) = unsafe { (string(self.setup_code), string(self.teardown_code)) };
        if (setup.is_some() || teardown.is_some()) && perl5.is_none() && raku.is_none() {
            return Err(Error::invalid(
                "setup and teardown as source need a perl5 or raku handler",
            ));
        }
        let script = |language, code| {
            let (interpreter, lib) = (interpreter.clone(), lib.clone());
            let (setup, teardown) = (setup.clone(), teardown.clone());
            Handler::Script(Script {
                language,
                code,
                setup,
                teardown,
                interpreter,
                lib,
                raw: self.raw,
            })
        };
        let mut given = [
            routine(self.handler, self.worker_loop, self.data)?.map(Handler::Forked),
            perl5.map(|code| script(Language::Perl5, code)),
            raku.map(|code| script(Language::Raku, code)),
            program.map(Handler::Program),
        ]
        .into_iter()
        .flatten();
        match (given.next(), given.next()) {
            (handler, None) => Ok(handler),
            _ => Err(Error::invalid("give only one of handler, perl5, raku and program")),
        }
    }
}
