//! The orderly end of a fork: it finishes what it set up itself, and nothing that it inherited.
//!
//! The C library runs exit handlers, and a thread's destructors, newest first. So a fork registers
//! a handler that ends the process, and no older one is ever reached.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{exit, flush_streams};

type Handler = extern "C" fn(*mut c_void);

unsafe extern "C" {
    fn on_exit(handler: extern "C" fn(c_int, *mut c_void), data: *mut c_void) -> c_int;
    fn __cxa_atexit(handler: Handler, data: *mut c_void, library: *mut c_void) -> c_int;
    fn __cxa_thread_atexit_impl(handler: Handler, data: *mut c_void, within: *mut c_void) -> c_int;
    fn __cxa_finalize(library: *mut c_void);
}

/// Whether it was `leave` that called exit(3). Only `on_exit` learns the code of another caller.
static IS_LEAVING: AtomicBool = AtomicBool::new(false);

/// Unlike exit(3), this does not seek in files that are being read, whose position may be shared.
extern "C" fn flush_and_exit(code: c_int, _: *mut c_void) {
    flush_streams();
    exit(code)
}

extern "C" fn after_own_handlers(_: *mut c_void) {
    if IS_LEAVING.load(Relaxed) {
        flush_and_exit(0, null_mut());
    }
}

extern "C" fn after_own_thread_locals(_: *mut c_void) {
    if IS_LEAVING.load(Relaxed) {
        // SAFETY: it runs the exit handlers, of which `after_own_handlers` ends the process.
        unsafe { __cxa_finalize(null_mut()) };
    }
}

/// Makes `leave` and exit(3) skip the exit handlers that were registered until now.
pub(crate) fn disown_exit_handlers() {
    IS_LEAVING.store(false, Relaxed);
    // SAFETY: the handlers are plain functions that ignore their data, and the last argument of the
    // third call is an address in this library.
    unsafe {
        on_exit(flush_and_exit, null_mut());
        __cxa_atexit(after_own_handlers, null_mut(), null_mut());
        __cxa_thread_atexit_impl(after_own_thread_locals, null_mut(), IS_LEAVING.as_ptr().cast());
    }
}

/// Runs what was registered since `disown_exit_handlers`, flushes C's streams, and exits with 0.
pub(crate) fn leave() -> ! {
    IS_LEAVING.store(true, Relaxed);
    // SAFETY: it has no preconditions.
    unsafe { libc::exit(0) }
}
