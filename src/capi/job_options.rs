//! What describes a job, and its conversion to the crate's own types.

use std::ffi::{OsString, c_char, c_int, c_void};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::time::Duration;

use super::convert::{given, seconds, slice, string, strings, unreserved, utf8};
use super::event::events;
use super::options::pool_stop;
use crate::{Command, Error, EventKind, JobOptions, Status, Stream};

/// A bit of `retry_on`: run the job again after an error.
pub const POOL_RETRY_ERROR: u32 = 1;
/// A bit of `retry_on`: run the job again after a crash.
pub const POOL_RETRY_CRASHED: u32 = 2;
/// A bit of `retry_on`: run the job again after a timeout.
pub const POOL_RETRY_TIMEOUT: u32 = 4;

/// Marks a command's `stdin_fd`, `stdout_fd` or `stderr_fd` as given: POOL_DESCRIPTOR | fd.
pub const POOL_DESCRIPTOR: c_int = 1_073_741_824;

/// Options of a job.
#[repr(C)]
#[cfg_attr(bindings, methods(submit, run, map, fork))]
#[cfg_attr(bindings, name(ordered), option(flag), only(map), about("Results keep their order."))]
#[cfg_attr(bindings, name(indexed), option(flag), only(map), about("Give each index too."))]
#[cfg_attr(bindings, name(on_error), option(own), only(map), about("die, skip or a routine."))]
#[cfg_attr(
    bindings,
    name(tag),
    option(own),
    only(submit, run, fork),
    refuses(run_each),
    refuses(run_each),
    about("Any value, which stays in the host and is the job's `tag`.")
)]
pub struct pool_job_options {
    /// How long each attempt may run, from its start. Default: no limit.
    #[cfg_attr(bindings, option(timeout), default(new))]
    pub timeout: f64,
    /// The pause before the first retry. It doubles for each later one, up to a minute or its
    /// own length if that is more. Default: 0.05 seconds.
    #[cfg_attr(bindings, option(pause), default(new))]
    pub backoff: f64,
    /// Default: the pool's.
    #[cfg_attr(bindings, option(stop))]
    pub stop: pool_stop,
    /// How many more times the job may run after it failed.
    #[cfg_attr(bindings, option(whole), refuses(fork), default(new))]
    pub retries: u32,
    /// POOL_RETRY_ bits. Default: all three.
    #[cfg_attr(bindings, option(failures), default(new))]
    pub retry_on: u32,
    /// Return POOL_FULL instead of waiting for room in the queue.
    #[cfg_attr(bindings, option(flag), ignores(map), default(new))]
    pub no_wait: bool,
    /// A name for errors, the trace and `after`, which no other job or label of the pool has.
    /// Names and labels are any text in UTF-8, and last as long as the pool.
    #[cfg_attr(bindings, option(word), refuses(map))]
    pub name: *const c_char,
    /// Names, ended by NULL, that it shares with other jobs.
    #[cfg_attr(bindings, option(words), refuses(map))]
    pub labels: *const *const c_char,
    /// The job runs once this is true, and is skipped once it is false. A term is a name, a label
    /// (its jobs so far) or #ID, and is decided when all of its jobs have ended:
    ///     x          all of them are ok
    ///     failed(x)  one ended as error, crashed or timeout
    ///     ended(x)   always true
    /// Terms combine with `not`, `and`, `or` and parentheses: "compile and (#7 or failed(lint))".
    /// A name that is not one word stands alone, or in parentheses or quotes.
    #[cfg_attr(bindings, option(after), refuses(map, fork))]
    pub after: *const c_char,
    /// Seconds of CPU time for each attempt. Past it the job gets SIGXCPU, and after one more
    /// second SIGKILL. For a command it is rounded up to whole seconds, and holds for each of its
    /// processes. The subprocesses of a call or a fork are not limited.
    #[cfg_attr(bindings, option(timeout), default(new))]
    pub cpu_limit: f64,
    /// How many bytes of private memory each attempt may allocate. Past it, allocations fail. It
    /// does not count the main stack, shared or read-only mappings, files in memory, or what the
    /// worker had allocated before. Each subprocess has the limit for itself.
    #[cfg_attr(bindings, option(limit), default(new))]
    pub memory_limit: u64,
    /// For a map: how many items it will have, so that the progress bar knows.
    #[cfg_attr(bindings, option(whole), only(map))]
    pub expected_items: u64,
    /// Of the jobs that are ready, those with a higher priority start first.
    #[cfg_attr(bindings, option(whole), default(new))]
    pub priority: i32,
    /// POOL_EVENT_ bits: events of this job to report, beside those that the pool reports for all.
    pub events: u32,
    /// Wait for pool_release, so that `after` can name jobs that come later.
    #[cfg_attr(bindings, option(flag), refuses(map, fork))]
    pub hold: bool,
    /// Seconds to wait, once `after` is true, before the job may start.
    #[cfg_attr(bindings, option(seconds), refuses(fork), default(new))]
    pub delay: f64,
    pub reserved: [u64; 2],
    /// Names of options, ended by NULL, for which the job does not take the pool's default.
    #[cfg_attr(bindings, option(words))]
    pub no_default: *const *const c_char,
    /// For a map: an item whose reply is empty is left out of the batches.
    pub filter: bool,
    /// For a map with a `journal`: it uses only the records of maps with the same tag. A program
    /// whose maps have several forms of reply gives each form a tag.
    pub journal_tag: u8,
    pub reserved_flags: [u8; 1],
    /// What a call or a fork prints is kept in its outcome, as a command's output always is. A map
    /// with it needs an event that takes its items' output: finish, stdout or stderr.
    #[cfg_attr(bindings, option(flag), default(new))]
    pub capture: bool,
    /// For a map with a `journal`: so many bytes at the start of each input say how to run the
    /// item, and are no part of what the journal knows it by.
    pub journal_skip: u32,
    /// For a map: at most this many of its items start in a second, retries included.
    #[cfg_attr(bindings, option(amount), only(map))]
    pub rate: f64,
    /// For a map: a file that records each item that ends ok. A later map with the same file takes
    /// those items' results from there, and runs only the others.
    #[cfg_attr(bindings, option(path), only(map))]
    pub journal: *const c_char,
    /// Any pointer of the caller's, which the job's events and its outcome carry.
    pub user_data: *mut c_void,
}

/// A program to run. No shell is involved, and it inherits no other descriptor than its three
/// streams.
#[repr(C)]
#[cfg_attr(bindings, methods(run))]
#[cfg_attr(
    bindings,
    name(bin),
    option(flag),
    language(raku),
    about("Output is a Buf."),
    default(new)
)]
pub struct pool_command {
    /// The program and its arguments, ended by NULL. A name without a slash is looked up in the
    /// PATH of the command's environment.
    pub argv: *const *const c_char,
    /// Changes to the host's present environment, ended by NULL: "NAME=value" sets a variable,
    /// and "NAME" removes it.
    #[cfg_attr(
        bindings,
        option(own),
        about("A hash of changes to the environment."),
        default(new)
    )]
    pub env: *const *const c_char,
    /// The directory to run in. Default: the host's present one.
    #[cfg_attr(bindings, option(path), default(new))]
    pub cwd: *const c_char,
    /// Standard input. Default: empty.
    #[cfg_attr(bindings, option(bytes), name(stdin), count(stdin_size), default(new))]
    pub stdin_data: *const c_void,
    pub stdin_size: usize,
    /// Start from an empty environment.
    #[cfg_attr(bindings, option(flag), default(new))]
    pub clear_env: bool,
    /// Processes that the command leaves behind may live on, even past the pool.
    #[cfg_attr(bindings, option(flag), default(new))]
    pub daemon: bool,
    pub reserved: [u64; 2],
    /// POOL_DESCRIPTOR | fd: an open file in place of `stdin_from`, `stdout_to` or `stderr_to`. The
    /// pool keeps a copy until the job has ended, so yours may be closed once pool_run returns.
    pub stdin_fd: c_int,
    pub stdout_fd: c_int,
    pub stderr_fd: c_int,
    /// Standard error goes where standard output does, in the order of writing.
    #[cfg_attr(bindings, option(flag), default(new))]
    pub merge_stderr: bool,
    /// Relative paths of streams start from `cwd` after all.
    pub paths_from_cwd: bool,
    pub reserved_flags: [u8; 2],
    /// A file for standard input, which is opened for each attempt. A relative path starts from the
    /// host's present directory, not from `cwd`. "/dev/fd/N" is the host's descriptor N.
    #[cfg_attr(bindings, option(stream), default(new))]
    pub stdin_from: *const c_char,
    /// A file that gets standard output, in place of the outcome. Each attempt starts it afresh.
    #[cfg_attr(bindings, option(stream), default(new))]
    pub stdout_to: *const c_char,
    /// The same for standard error.
    #[cfg_attr(bindings, option(stream), default(new))]
    pub stderr_to: *const c_char,
    /// Comes before each line of output. Lines of different jobs that have one never mix.
    #[cfg_attr(bindings, option(own), default(new))]
    pub prefix: *const c_char,
}

impl pool_job_options {
    /// # Safety
    /// The pointers are as the header describes them.
    pub(super) unsafe fn convert(options: *const Self) -> Result<JobOptions, Error> {
        let mut job = JobOptions::default();
        // SAFETY: the caller's contract.
        let Some(options) = (unsafe { options.as_ref() }) else { return Ok(job) };
        unreserved(&options.reserved, "pool_job_options")?;
        unreserved(&options.reserved_flags, "pool_job_options")?;
        job.timeout = seconds(options.timeout, "timeout")?.filter(|&limit| limit < Duration::MAX);
        job.backoff = seconds(options.backoff, "backoff")?.unwrap_or(job.backoff);
        job.stop = options.stop.convert()?;
        job.retries = options.retries;
        job.no_wait = options.no_wait;
        // SAFETY: the caller's contract.
        let (name, labels, after) =
            unsafe { (string(options.name), strings(options.labels), string(options.after)) };
        job.name = name.map(utf8).transpose()?;
        job.labels = labels.into_iter().map(utf8).collect::<Result<_, _>>()?;
        job.after = after.map(utf8).transpose()?;
        job.delay = seconds(options.delay, "delay")?;
        job.user_data = options.user_data as usize;
        job.hold = options.hold;
        job.priority = options.priority;
        job.cpu_limit = seconds(options.cpu_limit, "cpu_limit")?;
        job.memory_limit = given(options.memory_limit);
        job.events = events(options.events)?;
        if job.events.contains(EventKind::Warning) {
            return Err(Error::invalid("POOL_EVENT_WARNING is for a pool's events, not a job's"));
        }
        job.expected_items = options.expected_items;
        job.filter = options.filter;
        job.capture = options.capture;
        job.journal_tag = options.journal_tag;
        job.journal_skip = options.journal_skip as usize;
        job.rate = (options.rate != 0.0).then_some(options.rate);
        // SAFETY: the caller's contract.
        job.journal = unsafe { string(options.journal) }.map(Into::into);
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
        // SAFETY: the caller's contract.
        for name in unsafe { strings(options.no_default) } {
            job.own = job.own.with(&name.to_string_lossy())?;
        }
        // Each of these may be given as the value that it would have anyway.
        let explicit = [
            ("timeout", options.timeout != 0.0 && job.timeout.is_none()),
            ("backoff", options.backoff != 0.0),
            ("retry_on", options.retry_on != 0),
        ];
        for (name, _) in explicit.into_iter().filter(|&(_, is_given)| is_given) {
            job.own = job.own.with(name)?;
        }
        Ok(job)
    }
}

impl pool_command {
    /// # Safety
    /// The pointers are as the header describes them.
    pub(super) unsafe fn convert(&self) -> Result<Command<'_>, Error> {
        unreserved(&self.reserved, "pool_command")?;
        unreserved(&self.reserved_flags, "pool_command")?;
        // SAFETY: the caller's contract.
        let [stdin_from, stdout_to, stderr_to, prefix] =
            [self.stdin_from, self.stdout_to, self.stderr_to, self.prefix]
                .map(|text| unsafe { string(text) });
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
            stdin_from: stream(("stdin_from", stdin_from), ("stdin_fd", self.stdin_fd))?,
            stdout_to: stream(("stdout_to", stdout_to), ("stdout_fd", self.stdout_fd))?,
            stderr_to: stream(("stderr_to", stderr_to), ("stderr_fd", self.stderr_fd))?,
            merge_stderr: self.merge_stderr,
            prefix,
            paths_from_cwd: self.paths_from_cwd,
        })
    }
}

/// One stream, from the name and the value of each of its two fields.
fn stream(
    (path_name, path): (&str, Option<OsString>),
    (fd_name, fd): (&str, c_int),
) -> Result<Option<Stream>, Error> {
    match (path, fd) {
        (path, 0) => Ok(path.map(|path| Stream::Path(path.into()))),
        (None, POOL_DESCRIPTOR..) => Ok(Some(Stream::Descriptor(fd - POOL_DESCRIPTOR))),
        (None, _) => Err(Error::invalid(format!(
            "{fd_name} must be POOL_DESCRIPTOR | an open descriptor, not {fd}"
        ))),
        _ => Err(Error::invalid(format!("give only one of {path_name} and {fd_name}"))),
    }
}
