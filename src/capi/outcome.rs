//! Outcomes as C reads them.

use std::ffi::{CString, c_char, c_int, c_void};

use super::convert::c_string;
use crate::{Outcome, Status};

/// How a job ended.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum pool_status {
    POOL_JOB_OK = 0,
    /// The handler failed, the command exited non-zero, or the job could not start.
    POOL_JOB_ERROR = 1,
    /// Its process died by a signal, or its worker exited in the middle of the call.
    POOL_JOB_CRASHED = 2,
    POOL_JOB_TIMEOUT = 3,
    POOL_JOB_CANCELLED = 4,
    /// Its dependencies ruled it out.
    POOL_JOB_SKIPPED = 5,
}

/// The word for a pool_status: "ok", "error", "crashed", "timeout", "cancelled" or "skipped", and
/// for any other number "unknown". Do not free it.
#[cfg_attr(bindings, perl(status), raku(status), rust(none))]
#[unsafe(no_mangle)]
pub extern "C" fn pool_status_name(status: c_int) -> *const c_char {
    let name = usize::try_from(status).ok().and_then(|index| Status::NAMES.get(index));
    name.unwrap_or(&c"unknown").as_ptr()
}

/// Bytes that Pool owns. `data` is never NULL.
#[repr(C)]
pub struct pool_bytes {
    #[cfg_attr(bindings, count(size))]
    pub data: *const c_char,
    pub size: usize,
}

/// The end of one job. Only Pool allocates one, and later releases add fields at the end.
/// A NUL that `size` does not count follows the bytes of each field.
#[repr(C)]
pub struct pool_outcome {
    pub job: u64,
    pub status: pool_status,
    /// The exit code of the command, or of a worker that exited in the call. Otherwise -1.
    pub exit_code: c_int,
    /// The signal that ended the process, or 0.
    pub signal: c_int,
    /// The worker that ran the call, or the command's process. 0 if the job never began.
    pub pid: c_int,
    /// The handler's reply, or the detail that it gave to pool_worker_fail.
    pub value: pool_bytes,
    /// Why the job is not ok, in UTF-8. NULL if it is ok. It begins with the job's name, if it has
    /// one, unless it is the handler's own message.
    pub error: *const c_char,
    /// The standard output of a command, or of a call with `capture`.
    pub out: pool_bytes,
    /// Its standard error.
    pub err: pool_bytes,
    /// How many times the job began.
    pub attempts: u32,
    /// Whether `out` or `err` was cut at `max_output`, or Pool stopped a stuck filter that had
    /// outlived the command.
    pub truncated: bool,
    pub core_dumped: bool,
    /// Seconds that the last attempt ran.
    pub wall_time: f64,
    /// Its CPU seconds, with those of the subprocesses that it has waited for. For a call these are
    /// good to 0.2 ms, and 0 if its worker died.
    pub cpu_time: f64,
    /// The most bytes that one process had resident during the job: the worker for a call,
    /// otherwise the largest of the job's processes.
    pub peak_memory: u64,
    /// As in the job's options.
    pub user_data: *mut c_void,
    /// The same. NULL if the job has none.
    pub name: *const c_char,
}

/// A `pool_outcome` together with the memory that it points into.
#[repr(C)]
struct Owned {
    view: pool_outcome,
    outcome: Outcome,
    error: Option<CString>,
    name: Option<CString>,
}

impl From<Status> for pool_status {
    fn from(status: Status) -> Self {
        match status {
            Status::Ok => Self::POOL_JOB_OK,
            Status::Error => Self::POOL_JOB_ERROR,
            Status::Crashed => Self::POOL_JOB_CRASHED,
            Status::Timeout => Self::POOL_JOB_TIMEOUT,
            Status::Cancelled => Self::POOL_JOB_CANCELLED,
            Status::Skipped => Self::POOL_JOB_SKIPPED,
        }
    }
}

impl pool_bytes {
    pub(super) fn of(bytes: &[u8]) -> Self {
        let data = if bytes.is_empty() { c"".as_ptr() } else { bytes.as_ptr().cast() };
        Self { data, size: bytes.len() }
    }
}

impl pool_outcome {
    pub(super) fn export(mut outcome: Outcome) -> *mut Self {
        outcome.terminate_bytes();
        let (error, name) = (outcome.error().map(c_string), outcome.name().map(c_string));
        let view = Self {
            job: outcome.job(),
            status: outcome.status().into(),
            exit_code: outcome.exit_code().unwrap_or(-1),
            signal: outcome.signal().unwrap_or(0),
            pid: outcome.pid().unwrap_or(0),
            value: pool_bytes::of(&[]),
            error: error.as_deref().map_or(std::ptr::null(), |error| error.as_ptr()),
            out: pool_bytes::of(outcome.stdout()),
            err: pool_bytes::of(outcome.stderr()),
            attempts: outcome.attempts(),
            truncated: outcome.truncated(),
            core_dumped: outcome.core_dumped(),
            wall_time: outcome.wall_nanos as f64 * 1e-9,
            cpu_time: outcome.usage.cpu_nanos as f64 * 1e-9,
            peak_memory: outcome.peak_memory(),
            user_data: outcome.user_data() as *mut c_void,
            name: name.as_deref().map_or(std::ptr::null(), |name| name.as_ptr()),
        };
        let owned = Box::into_raw(Box::new(Owned { view, outcome, error, name }));
        // SAFETY: just allocated. A short value lies inside the box, so its address comes last.
        unsafe { (*owned).view.value = pool_bytes::of((*owned).outcome.value()) };
        owned.cast()
    }
}

/// Frees an outcome and all that it points to. NULL is allowed.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_outcome_free(outcome: *mut pool_outcome) {
    if !outcome.is_null() {
        // SAFETY: it came from `export`, where the view is the first field of an `Owned`.
        drop(unsafe { Box::from_raw(outcome.cast::<Owned>()) });
    }
}
