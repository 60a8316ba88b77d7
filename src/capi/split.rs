//! Splits: jobs that begin as fork(2) does, by returning twice.
//!
//! A split is an ordinary child of the host, for programs that manage their own. It keeps the
//! host's signal actions and process group, exits as the host would, and may outlive the pool.

use std::ffi::c_int;
use std::time::Duration;

use super::boundary::{guard, pool_code};
use super::convert::{exclusive, required, seconds, wait};
use super::handle::pool_t;
use super::host::give;
use super::job_options::pool_job_options;
use super::worker::pool_worker;
use crate::Split;

/// Accepts a job that the host will start with pool_split. `after`, `delay`, `priority`, `rate`
/// and `workers` decide when pool_next_split offers it. It takes no retries.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_reserve(
    pool: *const pool_t,
    options: *const pool_job_options,
    job: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, options, job) =
            unsafe { (required(pool, "pool")?, pool_job_options::convert(options)?, job.as_mut()) };
        give(pool.0.reserve(&options)?, job)
    })
}

/// Waits until a reserved job may start. It returns POOL_UNREAPED as soon as an outcome waits, and
/// POOL_EMPTY if the pool has no job at all.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_next_split(
    pool: *const pool_t,
    timeout: f64,
    job: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, out) = unsafe { (required(pool, "pool")?, exclusive(job, "job")?) };
        *out = pool.0.next_split(wait(timeout)?)?;
        Ok(())
    })
}

/// Starts a reserved job now, and returns twice as fork(2) does. In the host, `pid` is the child's.
/// In the child it is 0, and `worker` takes one pool_worker_reply or pool_worker_fail.
///
/// Only the pool's `rate` can make it wait.
///
/// The child is an ordinary one. It keeps the host's signal actions and process group, and exits in
/// the usual way: the outcome follows its exit status, as a command's does, and has its reply as
/// the value. It stays a zombie until the outcome is reaped. It may outlive the host, and shutdown does
/// not wait for it.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_split(
    pool: *const pool_t,
    job: u64,
    pid: *mut c_int,
    worker: *mut *mut pool_worker,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, pid, worker) = unsafe {
            (required(pool, "pool")?, exclusive(pid, "pid")?, exclusive(worker, "worker")?)
        };
        (*pid, *worker) = match pool.0.split(job)? {
            Split::Host { pid } => (pid, std::ptr::null_mut()),
            Split::Child(worker) => (0, Box::into_raw(Box::new(worker)).cast()),
        };
        Ok(())
    })
}

/// Sends a signal to the process of a job from pool_fork or pool_split, after `delay` seconds, if
/// it runs then. With `whole_tree`, its descendants get it too.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_signal(
    pool: *const pool_t,
    job: u64,
    signal: c_int,
    whole_tree: bool,
    delay: f64,
) -> pool_code {
    guard(|| {
        let delay = seconds(delay, "delay")?.unwrap_or(Duration::ZERO);
        // SAFETY: the header's pointer contract.
        unsafe { required(pool, "pool") }?.0.signal(job, signal, whole_tree, delay)
    })
}
