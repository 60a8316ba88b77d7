//! Steering and watching a pool that runs.

use std::ffi::{CString, c_char};

use super::boundary::{guard, pool_code};
use super::convert::{c_string, exclusive, required, wait};
use super::handle::pool_t;
use super::options::pool_options;

/// What a pool does now, and has done so far.
#[repr(C)]
pub struct pool_statistics {
    /// Workers that are starting or ready.
    pub workers: u64,
    /// Jobs that run.
    pub running: u64,
    /// Jobs that wait for a worker, a retry or their delay.
    pub queued: u64,
    /// Jobs that are held, or wait for other jobs.
    pub blocked: u64,
    /// The rest count from the pool's start.
    pub submitted: u64,
    /// Outcomes, by pool_status.
    pub finished: [u64; 6],
    pub retries: u64,
    pub workers_started: u64,
    /// Seconds, over all attempts that have ended.
    pub wall_time: f64,
    pub cpu_time: f64,
    pub reserved: [u64; 14],
    /// Workers whose teardown failed, crashed or took too long.
    pub failed_teardowns: u64,
    /// Times that the handler could not be loaded afresh, after pool_replace or SIGHUP.
    pub failed_reloads: u64,
}

/// Changes `workers`. Surplus workers finish their jobs first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_resize(pool: *const pool_t, workers: u64) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.resize(workers.try_into().unwrap_or(usize::MAX)))
}

/// Begins to replace all workers, one at a time and losing no job: each leaves once its successor
/// is ready. `perl5`, `raku` and `program` are loaded afresh. If that fails, the old workers stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_replace(pool: *const pool_t) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.replace())
}

/// Gives a handler to a pool that has none. Of `options` it reads only `perl5`, `raku` or `program`,
/// and `interpreter`, `lib`, `raw`, `setup_code` and `teardown_code`. The workers that there are
/// finish their commands and leave, and new ones start as jobs need them.
#[cfg_attr(bindings, perl(none), raku(start), rust(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_set_handler(
    pool: *const pool_t,
    options: *const pool_options,
) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe {
        required(pool, "pool")?.0.set_handler(required(options, "options")?.convert_handler()?)
    })
}

/// Waits until the workers are up, after pool_spawn, pool_resize or pool_replace.
/// It returns POOL_UNFIT, with the reason, if they cannot start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_ready(pool: *const pool_t, timeout: f64) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.ready(wait(timeout)?))
}

/// Fills in the pool's statistics.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_stats(
    pool: *const pool_t,
    statistics: *mut pool_statistics,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, out) =
            unsafe { (required(pool, "pool")?, exclusive(statistics, "statistics")?) };
        let stats = pool.0.stats()?;
        *out = pool_statistics {
            workers: stats.workers,
            running: stats.running,
            queued: stats.queued,
            blocked: stats.blocked,
            submitted: stats.submitted,
            finished: stats.outcomes,
            retries: stats.retries,
            workers_started: stats.workers_started,
            wall_time: stats.wall_time.as_secs_f64(),
            cpu_time: stats.cpu_time.as_secs_f64(),
            reserved: [0; 14],
            failed_teardowns: stats.failed_teardowns,
            failed_reloads: stats.failed_reloads,
        };
        Ok(())
    })
}

/// Describes the jobs that are not reaped yet, with their states and dependencies, in Graphviz's
/// DOT language. Free the text with pool_text_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_graph(pool: *const pool_t, text: *mut *mut c_char) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, out) = unsafe { (required(pool, "pool")?, exclusive(text, "text")?) };
        *out = c_string(&pool.0.graph()?).into_raw();
        Ok(())
    })
}

/// Frees the text of pool_graph. NULL is allowed.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_text_free(text: *mut c_char) {
    if !text.is_null() {
        // SAFETY: it came from `pool_graph`.
        drop(unsafe { CString::from_raw(text) });
    }
}
