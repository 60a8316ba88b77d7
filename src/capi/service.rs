//! Services: a long-lived routine in every worker.

use std::ffi::{c_char, c_int};

use super::boundary::{guard, pool_code};
use super::convert::{gearman, given, required, seconds, slice, string, unreserved, wait};
use super::handle::pool_t;
use crate::{Error, ServiceOptions};

/// Options of a service.
#[repr(C)]
#[cfg_attr(bindings, methods(serve))]
pub struct pool_service_options {
    /// How many runs there are in all. Default: no end.
    #[cfg_attr(bindings, option(limit))]
    pub total: u64,
    /// The pause after a run that failed. It doubles with each further failure in a row, up to a
    /// minute. Default: 0.1 seconds.
    #[cfg_attr(bindings, option(pause))]
    pub backoff: f64,
    /// How long a handler that uses pool_worker_wait_readable has to return before the stop sequence
    /// begins. For any other it begins at once. Default: 10 seconds.
    #[cfg_attr(bindings, option(pause))]
    pub drain_timeout: f64,
    /// A file that holds the host's process id, locked, until the pool ends.
    #[cfg_attr(bindings, option(path))]
    pub pid_file: *const c_char,
    /// Signals to the host that are passed on to each worker.
    #[cfg_attr(bindings, option(signals), count(forward_count))]
    pub forward: *const c_int,
    pub forward_count: usize,
    /// The time between passing a signal to one worker and to the next.
    #[cfg_attr(bindings, option(seconds))]
    pub forward_interval: f64,
    /// Shut down on SIGTERM and SIGINT, and replace the workers on SIGHUP. The host's own actions
    /// for these and for `forward` come back when the pool ends.
    #[cfg_attr(bindings, option(flag))]
    pub handle_signals: bool,
    /// With `gearman`: inputs and results travel as they are, for stock Gearman clients.
    pub raw: bool,
    /// With `gearman`: a Perl handler may be given objects from the queue.
    #[cfg_attr(bindings, option(flag))]
    pub trust_objects: bool,
    /// Job servers, as in pool_options. The handler then serves the calls of `queue`, instead of
    /// one long run in each worker, and `total` counts those.
    #[cfg_attr(bindings, option(words))]
    pub gearman: *const *const c_char,
    #[cfg_attr(bindings, option(word))]
    pub queue: *const c_char,
    pub reserved: [u64; 13],
    /// For a binding: the handler is Raku code, though the pool has no `raku`.
    pub is_raku: bool,
    pub reserved_flags: [u8; 7],
}

impl pool_service_options {
    unsafe fn convert(&self) -> Result<ServiceOptions, Error> {
        unreserved(&self.reserved, "pool_service_options")?;
        unreserved(&self.reserved_flags, "pool_service_options")?;
        let default = ServiceOptions::default();
        // SAFETY: the header's pointer contract.
        let (pid_file, forward) =
            unsafe { (string(self.pid_file), slice(self.forward, self.forward_count, "forward")?) };
        Ok(ServiceOptions {
            total: given(self.total),
            backoff: seconds(self.backoff, "backoff")?.unwrap_or(default.backoff),
            drain_timeout: seconds(self.drain_timeout, "drain_timeout")?
                .unwrap_or(default.drain_timeout),
            pid_file: pid_file.map(Into::into),
            handle_signals: self.handle_signals,
            forward: forward.to_vec(),
            // SAFETY: the header's pointer contract.
            gearman: unsafe { gearman(self.gearman, self.queue, self.raw) }?,
            trust_objects: self.trust_objects,
            is_raku: self.is_raku,
            limits: Default::default(),
            forward_interval: seconds(self.forward_interval, "forward_interval")?
                .unwrap_or_default(),
        })
    }
}

/// Has every worker run the handler, with an empty input, for as long as that takes. A worker
/// whose run ends is replaced. This returns at once: see pool_join. A run is a job whose outcome
/// shows only as a POOL_EVENT_FINISH. pool_shutdown ends the service.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_serve(
    pool: *const pool_t,
    options: *const pool_service_options,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, options) = unsafe {
            (
                required(pool, "pool")?,
                options.as_ref().map(|options| options.convert()).transpose()?,
            )
        };
        pool.0.serve(&options.unwrap_or_default())
    })
}

/// Waits until the pool has ended: by a service's `total`, by a signal, or by pool_shutdown in
/// another thread. It returns POOL_UNFIT if a service ended because no worker could start.
#[cfg_attr(bindings, perl(serve), raku(serve))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_join(pool: *const pool_t, timeout: f64) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.join(wait(timeout)?))
}
