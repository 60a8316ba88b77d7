//! The one panic boundary, the numbered codes and the message behind them.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::convert::c_string;
use crate::Error;

/// The revision of this interface. A binding compares it with pool_abi_version().
pub const POOL_ABI_VERSION: u32 = 1;

/// What a call returns.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum pool_code {
    POOL_OK = 0,
    /// The wait ran out of time. Nothing was lost: call again.
    POOL_TIMED_OUT = 1,
    /// There is nothing left to wait for.
    POOL_EMPTY = 2,
    /// The pool is `interruptible`, and a signal handler ran or an event came. Call again.
    POOL_INTERRUPTED = 3,
    /// The queue is full, and the job has `no_wait` set.
    POOL_FULL = 4,
    /// The pool was shut down, or this worker is to stop.
    POOL_CLOSED = 5,
    /// A bad argument or option.
    POOL_INVALID = 6,
    /// No such job, map or question: it never existed, or the pool is done with it.
    POOL_UNKNOWN = 7,
    /// The value is larger than `max_value`.
    POOL_TOO_LARGE = 8,
    /// The pool belongs to another process.
    POOL_FORKED = 9,
    /// The operating system refused.
    POOL_SYSTEM = 10,
    /// A bug in Pool.
    POOL_INTERNAL = 11,
    /// Workers cannot start.
    POOL_UNFIT = 12,
    /// The host answered a question with an error.
    POOL_REFUSED = 13,
    /// An outcome has to be reaped first.
    POOL_UNREAPED = 14,
}

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// Runs the body of an exported function, and turns an error or a panic into a code.
pub(super) fn guard(body: impl FnOnce() -> Result<(), Error>) -> pool_code {
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => pool_code::POOL_OK,
        Ok(Err(error)) => report(&error),
        Err(panic) => report(&Error::from_panic(&*panic)),
    }
}

fn report(error: &Error) -> pool_code {
    // The slot is gone while its thread exits; the code alone must do then.
    let _ = MESSAGE.try_with(|slot| slot.replace(c_string(&error.to_string())));
    match error {
        Error::TimedOut => pool_code::POOL_TIMED_OUT,
        Error::Empty => pool_code::POOL_EMPTY,
        Error::Interrupted => pool_code::POOL_INTERRUPTED,
        Error::Full { .. } => pool_code::POOL_FULL,
        Error::Closed => pool_code::POOL_CLOSED,
        Error::Invalid(_) => pool_code::POOL_INVALID,
        Error::Unknown { .. } => pool_code::POOL_UNKNOWN,
        Error::TooLarge { .. } | Error::TooLong(_) => pool_code::POOL_TOO_LARGE,
        Error::Forked => pool_code::POOL_FORKED,
        Error::System { .. } => pool_code::POOL_SYSTEM,
        Error::Unfit(_) => pool_code::POOL_UNFIT,
        Error::Refused(_) => pool_code::POOL_REFUSED,
        Error::Unreaped => pool_code::POOL_UNREAPED,
        Error::Internal(_) => pool_code::POOL_INTERNAL,
    }
}

/// The message for this thread's last call that did not return POOL_OK, in UTF-8.
/// Pool owns it, and it is valid until this thread's next call.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub extern "C" fn pool_error() -> *const c_char {
    MESSAGE.try_with(|slot| slot.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The POOL_ABI_VERSION that the library was built with.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub extern "C" fn pool_abi_version() -> u32 {
    POOL_ABI_VERSION
}
