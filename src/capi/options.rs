//! The option structs, and their conversion to the crate's own.

use std::ffi::{c_char, c_int, c_void};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use super::convert::{seconds, slice, string, strings, unreserved};
use super::worker::{pool_handler, pool_routine, routine};
use crate::{Command, Error, Handler, JobOptions, Language, Options, Script, Status, Stop};

/// A bit of `retry_on`: run the job again after an error.
pub const POOL_RETRY_ERROR: u32 = 1;
/// A bit of `retry_on`: run the job again after a crash.
pub const POOL_RETRY_CRASHED: u32 = 2;
/// A bit of `retry_on`: run the job again after a timeout.
pub const POOL_RETRY_TIMEOUT: u32 = 4;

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
pub struct pool_options {
    /// How many jobs run at once. Default: the usable cores, within any CPU quota.
    pub workers: u64,
    /// Runs each call, in a fork of the host as it is during pool_spawn.
    pub handler: pool_handler,
    /// As `handler`, but called once in each worker, to loop over pool_worker_next itself.
    pub worker_loop: pool_routine,
    /// Passed to `handler` or `worker_loop`.
    pub data: *mut c_void,
    /// A Perl handler: source such as "sub { $_[0] * 2 }", or a name such as "My::Module::work".
    pub perl5: *const c_char,
    /// A Raku handler: source such as "-> $n { $n * 2 }", or a name such as "My::Module::work".
    pub raku: *const c_char,
    /// The argv, ended by NULL, of a program that calls pool_worker_main.
    pub program: *const *const c_char,
    /// The perl or raku to start. Default: the one on PATH.
    pub interpreter: *const c_char,
    /// Directories, ended by NULL, in which that interpreter looks for modules.
    pub lib: *const *const c_char,
    /// How many accepted jobs may be unfinished. Default: 1,048,576.
    pub max_queue: u64,
    /// The largest input or result, in bytes. Default: 1 GiB.
    pub max_value: u64,
    /// How many bytes of each output stream of a command are kept. Default: 1 GiB.
    pub max_output: u64,
    /// How long a worker may take to load its handler. Default: 60 seconds.
    pub start_timeout: f64,
    /// The stop sequence of jobs that have none of their own.
    pub stop: pool_stop,
    /// Descriptors that forked workers keep although `close_fds` is set.
    pub keep_fds: *const c_int,
    pub keep_fds_count: usize,
    /// Forked workers give up the host's descriptors, other than 0, 1, 2 and `keep_fds`.
    pub close_fds: bool,
    /// A `perl5` or `raku` handler takes and returns plain bytes instead of CBOR.
    pub raw: bool,
    /// For debugging: `handler` or `worker_loop` runs in the host, on the thread that submits
    /// or waits. Such a call cannot be timed out or stopped, and its crash is the host's.
    pub in_host: bool,
    /// The first job to fail cancels all others, and also new ones until it is reaped.
    pub fail_fast: bool,
    /// Waits return POOL_INTERRUPTED after a signal handler ran, instead of going on.
    pub interruptible: bool,
    pub reserved: [u64; 32],
}

/// Options of a job.
#[repr(C)]
pub struct pool_job_options {
    /// How long each attempt may run, from its start. Default: no limit.
    pub timeout: f64,
    /// The pause before the first retry. It doubles for each later one, up to a minute or its
    /// own length if that is more. Default: 0.05 seconds.
    pub backoff: f64,
    /// Default: the pool's.
    pub stop: pool_stop,
    /// How many more times the job may run after it failed.
    pub retries: u32,
    /// POOL_RETRY_ bits. Default: all three.
    pub retry_on: u32,
    /// Return POOL_FULL instead of waiting for room in the queue.
    pub no_wait: bool,
    pub reserved: [u64; 16],
}

/// A program to run. No shell is involved, and it inherits no descriptor.
#[repr(C)]
pub struct pool_command {
    /// The program and its arguments, ended by NULL. A name without a slash is looked up in the
    /// PATH of the command's environment.
    pub argv: *const *const c_char,
    /// Changes to the host's present environment, ended by NULL: "NAME=value" sets a variable,
    /// and "NAME" removes it.
    pub env: *const *const c_char,
    /// The directory to run in. Default: the host's present one.
    pub cwd: *const c_char,
    /// Standard input. Default: empty.
    pub stdin_data: *const c_void,
    pub stdin_size: usize,
    /// Start from an empty environment.
    pub clear_env: bool,
    /// Processes that the command leaves behind may live on, even past the pool.
    pub daemon: bool,
    pub reserved: [u64; 8],
}

impl pool_stop {
    fn convert(self) -> Result<Option<Stop>, Error> {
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
        let default = Options::default();
        // SAFETY: the caller's contract.
        let (handler, keep_fds) = unsafe {
            (self.convert_handler()?, slice(self.keep_fds, self.keep_fds_count, "keep_fds")?)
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
            keep_fds: self.close_fds.then(|| keep_fds.to_vec()),
            in_host: self.in_host,
            fail_fast: self.fail_fast,
            interruptible: self.interruptible,
        })
    }

    unsafe fn convert_handler(&self) -> Result<Option<Handler>, Error> {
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
        let script = |language, code| {
            let (interpreter, lib) = (interpreter.clone(), lib.clone());
            Handler::Script(Script { language, code, interpreter, lib, raw: self.raw })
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

impl pool_job_options {
    pub(super) fn convert(options: Option<&Self>) -> Result<JobOptions, Error> {
        let mut job = JobOptions::default();
        let Some(options) = options else { return Ok(job) };
        unreserved(&options.reserved, "pool_job_options")?;
        job.timeout = seconds(options.timeout, "timeout")?;
        job.backoff = seconds(options.backoff, "backoff")?.unwrap_or(job.backoff);
        job.stop = options.stop.convert()?;
        job.retries = options.retries;
        job.no_wait = options.no_wait;
        if options.retry_on > (POOL_RETRY_ERROR | POOL_RETRY_CRASHED | POOL_RETRY_TIMEOUT) {
            return Err(Error::invalid("retry_on has a bit that is not a POOL_RETRY_ bit"));
        }
        if options.retry_on != 0 {
            job.retry_on = [
                (POOL_RETRY_ERROR, Status::Error),
                (POOL_RETRY_CRASHED, Status::Crashed),
                (POOL_RETRY_TIMEOUT, Status::Timeout),
            ]
            .into_iter()
            .filter_map(|(bit, status)| (options.retry_on & bit != 0).then_some(status))
            .collect();
        }
        Ok(job)
    }
}

impl pool_command {
    /// # Safety
    /// The pointers are as the header describes them.
    pub(super) unsafe fn convert(&self) -> Result<Command<'_>, Error> {
        unreserved(&self.reserved, "pool_command")?;
        // SAFETY: the caller's contract.
        let (argv, env, cwd, stdin) = unsafe {
            (
                strings(self.argv),
                strings(self.env),
                string(self.cwd),
                slice(self.stdin_data.cast(), self.stdin_size, "stdin_data")?,
            )
        };
        let env = env.into_iter().map(|entry| {
            let mut parts = entry.as_bytes().splitn(2, |&byte| byte == b'=');
            let mut next = || parts.next().map(|part| OsStringExt::from_vec(part.to_vec()));
            (next().unwrap_or_default(), next())
        });
        Ok(Command {
            argv,
            env: env.collect(),
            clear_env: self.clear_env,
            cwd: cwd.map(Into::into),
            stdin,
            daemon: self.daemon,
        })
    }
}
