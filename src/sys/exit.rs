//! What exit(3) runs. A fork finishes what it set up itself, and nothing that it inherited.
//!
//! The C library runs exit handlers, and a thread's destructors, newest first. So a fork registers
//! a handler that ends the process, and no older one is ever reached.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;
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

static LAST_DEED: OnceLock<fn()> = OnceLock::new();

/// Has exit(3) call `deed` after the program's own exit handlers, which may still use a pool.
pub(crate) fn at_last(deed: fn()) {
    extern "C" fn run() {
        LAST_DEED.get().into_iter().for_each(|deed| _ = std::panic::catch_unwind(deed));
    }
    // SAFETY: the section holds pointers to functions of this type.
    #[unsafe(link_section = ".fini_array")]
    #[used]
    static DESTRUCTOR: extern "C" fn() = run;
    // A static link takes only what is referred to.
    std::hint::black_box(&DESTRUCTOR);
    let _ = LAST_DEED.set(deed);
}

/// Whether this thread blocks a signal that has a handler, as it does while that handler runs.
pub(crate) fn may_be_in_signal_handler() -> bool {
    // SAFETY: all zeroes is valid for both structs, and the calls only fill them in.
    unsafe {
        let (mut mask, mut action): (libc::sigset_t, libc::sigaction) = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &raw mut mask);
        crate::model::SIGNALS.into_iter().any(|signal| {
            libc::sigismember(&raw const mask, signal) == 1
                && libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0
                && ![libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction)
        })
    }
}
