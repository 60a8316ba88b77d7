//! What a worker calls: take a call, answer it.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null;
use std::sync::Arc;

use super::boundary::{guard, pool_code};
use super::convert::{self, exclusive, required, slice, text, unreserved, wait};
use super::host::POOL_FOREVER;
use super::outcome::pool_bytes;
use crate::worker::OwnFork;
use crate::{Error, Routine, Worker, sys};

/// A worker, as its own handler sees it. Pool owns it. Use it from one thread at a time.
pub struct pool_worker {
    _opaque: [u8; 0],
}

/// Runs one call. `input` is valid until it returns, and a NUL follows it. It answers with
/// pool_worker_reply or pool_worker_fail; with neither, the job is ok and its value is empty.
/// A C++ exception that leaves it, or a pool_routine, counts as pool_worker_fail with its what().
pub type pool_handler = Option<
    unsafe extern "C" fn(
        worker: *mut pool_worker,
        input: *const c_void,
        size: usize,
        data: *mut c_void,
    ),
>;

/// Code that runs in a worker.
pub type pool_routine = Option<unsafe extern "C" fn(worker: *mut pool_worker, data: *mut c_void)>;

/// A runtime's own way to fork. It returns what fork(2) would.
pub type pool_fork_function = Option<unsafe extern "C" fn(data: *mut c_void) -> c_int>;

/// Hears that a call's output is about to be captured, or with false that this is about to end.
pub type pool_capture_function = Option<unsafe extern "C" fn(begins: bool, data: *mut c_void)>;

/// What a separate program runs as a worker. Set `handler` or `worker_loop`.
#[repr(C)]
pub struct pool_worker_options {
    pub handler: pool_handler,
    pub worker_loop: pool_routine,
    pub data: *mut c_void,
    /// For a runtime that must fork in its own way: returns what fork(2) would. After -1, Pool
    /// starts the program afresh for that worker. Default: fork(2).
    pub fork: pool_fork_function,
    /// As in pool_options.
    pub setup: pool_routine,
    pub teardown: pool_routine,
    pub reserved: [u64; 6],
}

/// The caller's `data`, which Pool only passes back.
#[derive(Clone, Copy)]
pub(super) struct Data(pub *mut c_void);

// SAFETY: Pool never reads through the pointer; sharing what it points to is the caller's affair.
unsafe impl Send for Data {}
// SAFETY: as above.
unsafe impl Sync for Data {}

impl Data {
    pub fn get(self) -> *mut c_void {
        self.0
    }
}

/// Calls a handler or a routine. A C++ exception that leaves it counts as pool_worker_fail.
///
/// # Safety
/// `function` takes the worker, and then the first of these arguments.
#[inline]
unsafe fn call(function: *const c_void, worker: &mut Worker, [a, b, c]: [*const c_void; 3]) {
    let address = std::ptr::from_mut(worker).cast_const().cast();
    // SAFETY: the caller's contract.
    let Some(text) = (unsafe { sys::call_catching(function, [address, a, b, c]) }) else { return };
    if worker.fail(&text, &[]).is_err() {
        sys::write_stderr(&format!("Pool: an exception came after the call's answer: {text}\n"));
    }
}

pub(super) fn routine(
    handler: pool_handler,
    worker_loop: pool_routine,
    data: *mut c_void,
) -> Result<Option<Routine>, Error> {
    let data = Data(data);
    match (handler, worker_loop) {
        (None, None) => Ok(None),
        (Some(_), Some(_)) => Err(Error::invalid("give only one of handler and worker_loop")),
        (None, Some(worker_loop)) => Ok(Some(Arc::new(move |worker: &mut Worker| {
            // SAFETY: the caller vouched for the function.
            unsafe { call(worker_loop as _, worker, [data.get(), null(), null()]) }
        }))),
        (Some(handler), None) => Ok(Some(Arc::new(move |worker: &mut Worker| {
            while let Some(input) = worker.next_call().map(pool_bytes::of) {
                // SAFETY: the caller vouched for the function, and the input stays in place
                // until the next `next_call`.
                unsafe {
                    call(handler as _, worker, [input.data.cast(), input.size as _, data.get()])
                };
                sys::flush_stdout();
            }
        }))),
    }
}

pub(super) fn own_fork(fork: pool_fork_function, data: *mut c_void) -> Option<OwnFork> {
    let data = Data(data);
    // SAFETY: the caller vouched for the function.
    fork.map(|fork| Arc::new(move || unsafe { fork(data.get()) }) as OwnFork)
}

/// # Safety
/// `worker` is null or the pointer that Pool passed to the running handler.
unsafe fn open<'a>(worker: *mut pool_worker) -> Result<&'a mut Worker<'a>, Error> {
    // SAFETY: the caller's contract.
    unsafe { exclusive(worker.cast(), "worker") }
}

/// The entry point of a `program`: call it from main, once all is loaded. It returns only on an
/// error, such as when no pool started this process.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_main(options: *const pool_worker_options) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let options = unsafe { required(options, "options") }?;
        unreserved(&options.reserved, "pool_worker_options")?;
        let [setup, teardown] =
            [options.setup, options.teardown].map(|code| routine(None, code, options.data));
        let routine = routine(options.handler, options.worker_loop, options.data)?
            .ok_or_else(|| Error::invalid("give a handler or a worker_loop"))?;
        let routine = crate::worker::framed(setup?, routine, teardown?);
        let fork = own_fork(options.fork, options.data);
        Err(crate::worker_main(&routine, fork.as_deref().map(|fork| fork as _)))
    })
}

/// Says why the handler cannot be loaded, and ends this process. Waiting jobs end as errors with
/// this message. Call it in place of pool_worker_main. It returns only on an error.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_abort(message: *const c_char) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| Err(crate::worker_abort(&unsafe { text(message, "message") }?)))
}

/// For a `worker_loop`: completes the previous call and waits for the next. `input` is valid
/// until this is called again. On POOL_CLOSED, return from the loop.
#[cfg_attr(bindings, perl(none), raku(none), rust(Worker::next_call))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_next_call(
    worker: *mut pool_worker,
    input: *mut pool_bytes,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (worker, out) = unsafe { (open(worker)?, exclusive(input, "input")?) };
        *out = pool_bytes::of(worker.next_call().ok_or(Error::Closed)?);
        Ok(())
    })
}

/// Answers the present call with a value. One larger than `max_value` makes the job an error.
#[cfg_attr(bindings, perl("return"), raku("return"), rust(Worker::reply))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_reply(
    worker: *mut pool_worker,
    value: *const c_void,
    size: usize,
) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { open(worker)?.reply(slice(value.cast(), size, "value")?) })
}

/// Ends the present call as an error. `detail`, which may be empty, becomes the outcome's value:
/// Perl and Raku put the encoded exception there. Before a `worker_loop`'s first
/// pool_worker_next_call, it says instead why this worker cannot start; return from the loop then.
/// In `teardown`, or after POOL_CLOSED, it gives the host a POOL_EVENT_WARNING.
#[cfg_attr(bindings, perl(die), raku(die), rust(Worker::fail))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_fail(
    worker: *mut pool_worker,
    message: *const c_char,
    detail: *const c_void,
    size: usize,
) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe {
        open(worker)?.fail(&text(message, "message")?, slice(detail.cast(), size, "detail")?)
    })
}

/// Tells the host how the present call is getting on, as a POOL_EVENT_PROGRESS. It does nothing
/// if the host does not listen, and waits if the host is far behind.
#[cfg_attr(bindings, perl(Pool::progress), raku(Pool::progress), rust(Worker::progress))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_progress(
    worker: *mut pool_worker,
    value: *const c_void,
    size: usize,
) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { open(worker)?.progress(slice(value.cast(), size, "value")?) })
}

/// Asks the host, as a POOL_EVENT_QUESTION, and waits for its pool_answer. `answer` is valid until
/// the next question. POOL_REFUSED is the host's error, or says that it does not listen.
#[cfg_attr(bindings, perl(Pool::ask), raku(Pool::ask), rust(Worker::ask))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_ask(
    worker: *mut pool_worker,
    question: *const c_void,
    size: usize,
    answer: *mut pool_bytes,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (worker, question, out) = unsafe {
            (open(worker)?, slice(question.cast(), size, "question")?, exclusive(answer, "answer")?)
        };
        *out = pool_bytes::of(worker.ask(question)?);
        Ok(())
    })
}

/// For a service: waits until `fd` is readable, or with -1 just for the time. POOL_CLOSED says
/// that this worker is to leave: return from the handler. POOL_INTERRUPTED follows a signal.
/// Workers that share a listening socket all wake, so make it non-blocking.
#[cfg_attr(
    bindings,
    perl(Pool::wait_readable),
    raku("Pool::wait-readable"),
    rust(Worker::wait_readable)
)]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_wait_readable(
    worker: *mut pool_worker,
    fd: c_int,
    timeout: f64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract. The descriptor is only polled.
        let (worker, fd) =
            unsafe { (open(worker)?, (fd >= 0).then(|| std::os::fd::BorrowedFd::borrow_raw(fd))) };
        worker.wait_readable(fd, wait(timeout)?)
    })
}

/// A number from 1 to `workers` that no other worker of the pool has, from `setup` to `teardown`.
/// Forks are numbered among themselves. In a reload it waits until the worker that had the number
/// is gone. It returns 0 on an error, and then pool_error() has the message.
#[cfg_attr(bindings, perl(Pool::slot), raku(Pool::slot), rust(Worker::slot))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_slot(worker: *mut pool_worker) -> u32 {
    let mut slot = 0;
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { open(worker) }?.slot().map(|number| slot = number));
    slot
}

/// Has this worker stopped and replaced, and its call or run ended as POOL_JOB_TIMEOUT, unless this
/// is called again within `seconds`. 0 or POOL_FOREVER clears the deadline, and so does the end of
/// the call. It is cheap enough for each request. A fork and a call in the host are refused.
#[cfg_attr(bindings, perl(Pool::deadline), raku(Pool::deadline), rust(Worker::deadline))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_deadline(worker: *mut pool_worker, seconds: f64) -> pool_code {
    guard(|| {
        let seconds = if seconds == POOL_FOREVER { 0.0 } else { seconds };
        // SAFETY: the header's pointer contract.
        unsafe { open(worker) }?.deadline(convert::seconds(seconds, "a deadline")?)
    })
}

/// For a binding whose language buffers its output: has `function` called before and after each
/// call with `capture`, from within pool_worker_next_call. It should flush both times, and not
/// buffer in between. In a fork with `capture` it is called only now, with true. Pool itself sees
/// to the streams of C.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_on_capture(
    worker: *mut pool_worker,
    function: pool_capture_function,
    data: *mut c_void,
) -> pool_code {
    guard(|| {
        let function = function.ok_or_else(|| Error::invalid("function is NULL"))?;
        // SAFETY: the header's pointer contract, and the caller vouched for the function.
        unsafe { open(worker)?.calls.on_capture(Box::new(move |begins| function(begins, data))) };
        Ok(())
    })
}

/// For a binding: false if the present call came from a job server without `trust_objects`, so
/// that no objects may be made of its input.
#[cfg_attr(bindings, perl(none), raku(none), rust(Worker::is_trusted))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_is_trusted(worker: *mut pool_worker) -> bool {
    // SAFETY: the header's pointer contract.
    unsafe { open(worker) }.is_ok_and(|worker| worker.is_trusted())
}

/// For a binding: false if the present call came from a job server, so that its reply may be read
/// by another release or language than the host's.
#[cfg_attr(bindings, perl(none), raku(none), rust(Worker::is_local))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_worker_is_local(worker: *mut pool_worker) -> bool {
    // SAFETY: the header's pointer contract.
    unsafe { open(worker) }.is_ok_and(|worker| worker.is_local())
}
