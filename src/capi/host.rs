//! What a host calls: make a pool, give it jobs, take their outcomes.

use std::ffi::{c_char, c_int, c_void};
use std::os::fd::AsRawFd;

use super::boundary::{guard, pool_code};
use super::convert::{exclusive, required, slice, text, wait};
use super::handle::pool_t;
use super::job_options::{pool_command, pool_job_options};
use super::options::pool_options;
use super::outcome::pool_outcome;
use super::worker::{pool_routine, routine};
use crate::model::DEFAULT_OPTIONS;
use crate::{Options, Pool};

/// In place of a job id: whichever job finishes first.
pub const POOL_ANY: u64 = 0;
/// In place of a job id: every unfinished job.
pub const POOL_ALL: u64 = 0xFFFF_FFFF_FFFF_FFFF;
/// In place of a time to wait: no limit.
#[allow(dead_code)]
pub const POOL_FOREVER: f64 = -1.0;

/// Makes a pool. Its workers start in the background: if the handler cannot be loaded, jobs end
/// as errors that give the reason.
#[cfg_attr(bindings, perl(new), raku(new))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_spawn(
    options: *const pool_options,
    pool: *mut *mut pool_t,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (options, out) = unsafe {
            let out = exclusive(pool, "pool")?;
            *out = std::ptr::null_mut();
            (options.as_ref().map_or_else(|| Ok(Options::default()), |o| o.convert())?, out)
        };
        let spawned = Pool::spawn(options)?;
        spawned.end_at_exit();
        *out = Box::into_raw(Box::new(pool_t(spawned)));
        Ok(())
    })
}

/// Accepts a call, and waits first if the queue is full. `job` may be NULL. Ids count up from 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_submit(
    pool: *const pool_t,
    input: *const c_void,
    size: usize,
    options: *const pool_job_options,
    job: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, input, job) =
            unsafe { (required(pool, "pool")?, slice(input.cast(), size, "input")?, job.as_mut()) };
        if options.is_null() {
            return give(pool.0.submit(input, &DEFAULT_OPTIONS)?, job);
        }
        // SAFETY: the header's pointer contract.
        give(pool.0.submit(input, &unsafe { pool_job_options::convert(options) }?)?, job)
    })
}

/// Accepts a command, as pool_submit does a call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_run(
    pool: *const pool_t,
    command: *const pool_command,
    options: *const pool_job_options,
    job: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, command, options, job) = unsafe {
            (
                required(pool, "pool")?,
                required(command, "command")?.convert()?,
                pool_job_options::convert(options)?,
                job.as_mut(),
            )
        };
        give(pool.0.run(&command, &options)?, job)
    })
}

/// Runs `code` in a fresh fork of the host as it is now, as one job. It waits first while
/// `workers` such jobs run, and for `rate`. `code` answers with pool_worker_reply or
/// pool_worker_fail.
/// The fork is the host's child, and Pool reaps it. It takes no `retries`, `after`, `hold` or
/// `delay`, and it cannot talk back: its progress is dropped, and its questions are refused.
#[cfg_attr(bindings, raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_fork(
    pool: *const pool_t,
    code: pool_routine,
    data: *mut c_void,
    options: *const pool_job_options,
    job: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, options, job) =
            unsafe { (required(pool, "pool")?, pool_job_options::convert(options)?, job.as_mut()) };
        let code =
            routine(None, code, data)?.ok_or_else(|| crate::Error::invalid("code is NULL"))?;
        give(pool.0.fork(&*code, &options)?, job)
    })
}

/// Lets the jobs go that were accepted with `hold`. If they name an unknown job or form a cycle,
/// it returns POOL_INVALID with the names, and all of them are skipped. Shutdown releases too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_release(pool: *const pool_t) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.release())
}

/// Accepts a job that ends at once as an error with this message. A binding uses it for a value
/// that it cannot encode. `map` is 0, or the map whose next item this job is.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_reject(
    pool: *const pool_t,
    map: u64,
    message: *const c_char,
    options: *const pool_job_options,
    job: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, message, options, job) = unsafe {
            (
                required(pool, "pool")?,
                text(message, "message")?,
                pool_job_options::convert(options)?,
                job.as_mut(),
            )
        };
        give(pool.0.reject((map != 0).then_some(map), message, &options)?, job)
    })
}

pub(super) fn give(id: u64, out: Option<&mut u64>) -> Result<(), crate::Error> {
    if let Some(out) = out {
        *out = id;
    }
    Ok(())
}

/// Waits until `job`, or with POOL_ANY some job, has an outcome, and leaves it to be reaped.
/// With POOL_ANY it returns POOL_EMPTY once every job has been reaped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_poll(pool: *const pool_t, job: u64, timeout: f64) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let pool = unsafe { required(pool, "pool") }?;
        pool.0.poll((job != POOL_ANY).then_some(job), wait(timeout)?)
    })
}

/// Waits as pool_poll does, and takes the outcome: free it with pool_outcome_free.
/// Each outcome is handed out once, and the job's id is unknown from then on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_reap(
    pool: *const pool_t,
    job: u64,
    timeout: f64,
    outcome: *mut *mut pool_outcome,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let out = unsafe { exclusive(outcome, "outcome") }?;
        *out = std::ptr::null_mut();
        // SAFETY: the header's pointer contract.
        let pool = unsafe { required(pool, "pool") }?;
        *out = pool_outcome::export(pool.0.reap((job != POOL_ANY).then_some(job), wait(timeout)?)?);
        Ok(())
    })
}

/// Cancels `job`, or with POOL_ALL every job, without waiting. A job that runs is stopped, and
/// has its outcome once its processes are gone. A job that has finished keeps its outcome.
#[cfg_attr(bindings, rust(cancel, cancel_all))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_cancel(pool: *const pool_t, job: u64) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let pool = unsafe { required(pool, "pool") }?;
        if job == POOL_ALL { pool.0.cancel_all() } else { pool.0.cancel(job) }
    })
}

/// Gives a descriptor that is readable while an outcome waits to be reaped with POOL_ANY, or an
/// event to be handled. The pool owns it: watch it, but do not read or close it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_fd(pool: *const pool_t, fd: *mut c_int) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, out) = unsafe { (required(pool, "pool")?, exclusive(fd, "fd")?) };
        *out = pool.0.fd()?.as_raw_fd();
        Ok(())
    })
}

/// Refuses new jobs, and waits until the accepted ones have finished and every process is gone.
/// Outcomes can still be reaped afterwards. It may be called again, as after POOL_TIMED_OUT.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_shutdown(pool: *const pool_t, timeout: f64) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.shutdown(wait(timeout)?))
}

/// Shuts the pool down, however long that takes, and frees it. NULL is allowed.
/// In a forked copy of the host it leaves the pool running.
///
/// If the program exits without it, a pool that has no unfinished job gets 5 s for its workers to
/// leave in order. Any other is killed, as all are when a signal handler calls exit.
#[cfg_attr(bindings, perl(none), raku(none), rust(drop))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_free(pool: *mut pool_t) {
    guard(|| {
        if !pool.is_null() {
            // SAFETY: it came from `pool_spawn`, and this is its last use.
            drop(unsafe { Box::from_raw(pool) });
        }
        Ok(())
    });
}
