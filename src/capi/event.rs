//! Events as C reads them, and answers to questions.

use std::ffi::{c_char, c_int, c_void};
use std::sync::Arc;

use super::boundary::{guard, pool_code};
use super::convert::{exclusive, required, slice, string, wait};
use super::handle::pool_t;
use super::outcome::{pool_bytes, pool_outcome, pool_outcome_free, pool_status};
use super::worker::Data;
use crate::host::Callback;
use crate::{Error, Event, EventHandler, Events, Origin, Pool, sys};

/// An attempt at a job began.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map, fork))]
pub const POOL_EVENT_START: u32 = 1;
/// A job has its outcome, which is still to be reaped. `value` is its error.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map, fork))]
pub const POOL_EVENT_FINISH: u32 = 2;
/// A worker is ready.
#[cfg_attr(bindings, option(callback), only(new))]
pub const POOL_EVENT_WORKER_START: u32 = 4;
/// A worker that was ready is gone.
#[cfg_attr(bindings, option(callback), only(new))]
pub const POOL_EVENT_WORKER_END: u32 = 8;
/// `value` is what a call gave to pool_worker_progress.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map), refuses(run_each))]
pub const POOL_EVENT_PROGRESS: u32 = 16;
/// `value` is what a call gave to pool_worker_ask. The call waits for pool_answer.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map), refuses(run_each))]
pub const POOL_EVENT_QUESTION: u32 = 32;
/// `value` is a line of the standard output of a command, or of a call with `capture`. It has its
/// end if there is one: a newline, CRLF, or the carriage return of a line that is redrawn. Lines
/// that are reported are not kept in the outcome. One longer than 1 MiB comes in pieces.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map, fork))]
pub const POOL_EVENT_STDOUT: u32 = 64;
/// The same for its standard error.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map, fork))]
pub const POOL_EVENT_STDERR: u32 = 128;
/// `value` tells of a failure that is no job's outcome, such as a teardown's. Repeats are counted,
/// and come ever more rarely. Without this bit, or if it is never taken, it goes to standard error.
#[cfg_attr(bindings, option(callback), only(new))]
pub const POOL_EVENT_WARNING: u32 = 256;
/// An attempt at a job failed, and the job will run again. `outcome` is that attempt's.
#[cfg_attr(bindings, option(callback), only(new, submit, run, map))]
pub const POOL_EVENT_RETRY: u32 = 512;

/// What an event is about.
#[repr(C)]
#[derive(Clone, Copy)]
pub enum pool_origin {
    /// A worker or the pool itself, and no job.
    POOL_ORIGIN_WORKER = 0,
    /// A job whose outcome is reaped.
    POOL_ORIGIN_JOB = 1,
    /// An item of a map.
    POOL_ORIGIN_ITEM = 2,
    /// A run of a service, or a call that the service took from its queue.
    POOL_ORIGIN_SERVICE = 3,
}

/// Something that happened. Only Pool allocates one, and later releases add fields at the end.
#[repr(C)]
pub struct pool_event {
    /// The job that it is about, or 0.
    pub job: u64,
    /// If that job is an item: its map and position. Otherwise 0.
    pub map: u64,
    pub index: u64,
    /// What to pass to pool_answer.
    pub question: u64,
    /// A NUL follows it.
    pub value: pool_bytes,
    /// One POOL_EVENT_ bit.
    pub kind: u32,
    /// The worker, or a command's process once that is known. 0 if there was none.
    pub pid: c_int,
    /// Of a finished job or a failed attempt.
    pub status: pool_status,
    /// Of those or an ended worker, as in pool_outcome.
    pub exit_code: c_int,
    pub signal: c_int,
    pub origin: pool_origin,
    /// As in the options of its job or map. Otherwise NULL.
    pub user_data: *mut c_void,
    /// For POOL_EVENT_RETRY, and for the POOL_EVENT_FINISH of an item that is a command or has
    /// `capture`, where a result is left to the batch. Otherwise NULL. The event owns it.
    pub outcome: *const pool_outcome,
}

/// Handles an event, which is valid until it returns. The text of a C++ exception that leaves it
/// goes to the call that asked, or else to standard error.
pub type pool_event_handler =
    Option<unsafe extern "C" fn(pool: *const pool_t, event: *const pool_event, data: *mut c_void)>;

/// A `pool_event` together with the memory that it points into.
#[repr(C)]
struct Owned {
    view: pool_event,
    event: Event,
    _callback: Option<Callback>,
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: it is null or came from `pool_outcome::export`, and this is its last use.
        unsafe { pool_outcome_free(self.view.outcome.cast_mut()) }
    }
}

fn export((mut event, callback): (Event, Option<Callback>)) -> Box<Owned> {
    event.value.push(0);
    event.value.pop();
    let (map, index) = event.item.unwrap_or_default();
    let view = pool_event {
        job: event.job,
        map,
        index,
        question: event.question,
        value: pool_bytes::of(&[]),
        kind: Events::NONE.with(event.kind).0.into(),
        pid: event.pid,
        status: event.status.into(),
        exit_code: event.exit_code().unwrap_or(-1),
        signal: event.signal().unwrap_or(0),
        origin: match event.origin {
            Origin::Worker => pool_origin::POOL_ORIGIN_WORKER,
            Origin::Job => pool_origin::POOL_ORIGIN_JOB,
            Origin::Item => pool_origin::POOL_ORIGIN_ITEM,
            Origin::Service => pool_origin::POOL_ORIGIN_SERVICE,
        },
        user_data: event.user_data as *mut c_void,
        outcome: event.outcome.take().map_or(std::ptr::null(), |it| pool_outcome::export(*it)),
    };
    let mut owned = Box::new(Owned { view, event, _callback: callback });
    // A short value lies inside the box, so its address comes last.
    owned.view.value = pool_bytes::of(owned.event.value());
    owned
}

pub(super) fn events(bits: u32) -> Result<Events, Error> {
    (bits < POOL_EVENT_RETRY << 1)
        .then_some(Events(bits as u16))
        .ok_or_else(|| Error::invalid("events has a bit that is not a POOL_EVENT_ bit"))
}

pub(super) fn event_handler(
    handler: pool_event_handler,
    data: *mut c_void,
) -> Option<EventHandler> {
    let (handler, data) = (handler?, Data(data));
    Some(Arc::new(move |pool: &Pool, event| {
        let owned = export((event, None));
        // SAFETY: the caller vouched for the function. A `pool_t` is nothing but its `Pool`.
        let thrown = unsafe {
            let (pool, event) = (std::ptr::from_ref(pool).cast(), (&raw const owned.view).cast());
            sys::call_catching(handler as _, [pool, event, data.get(), std::ptr::null()])
        };
        if let Some(text) =
            thrown.filter(|text| pool.answer(owned.view.question, Err(text)).is_err())
        {
            sys::write_stderr(&format!("Pool: on_event threw an exception: {text}\n"));
        }
    }))
}

/// Waits for the next event, for a pool without `on_event`. Free it with pool_event_free.
/// It returns POOL_EMPTY once the pool has ended and every event has been taken.
///
/// With `ordered_events`, the thread is "in a callback" from now until the event is freed:
/// - A job's outcome is kept back until all its events have been freed, and a map's results until
///   the POOL_EVENT_FINISH and POOL_EVENT_RETRY of its items have. A wait for POOL_ANY passes over
///   such a job.
/// - A thread in a callback waits only until a job's events have been taken. So the callback for
///   POOL_EVENT_FINISH can reap its job at once, before any thread outside a callback. For a map,
///   it also waits for the callbacks that began after its own.
/// - Without `interruptible`, a reap for POOL_ANY does not end `fail_fast`, as it may be for another
///   thread. Reaping the failed job again by its id does, and returns POOL_UNKNOWN.
/// - With `interruptible` too, a thread in a callback gets only the events of jobs that have a
///   question, and of what it tried to reap. Only those interrupt its waits. pool_worker_ask, for
///   a call in the host, returns POOL_INTERRUPTED as well: handle the events, and ask again.
#[cfg_attr(bindings, perl(dispatch), raku(dispatch, events))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_next_event(
    pool: *const pool_t,
    timeout: f64,
    event: *mut *mut pool_event,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let out = unsafe { exclusive(event, "event") }?;
        *out = std::ptr::null_mut();
        // SAFETY: the header's pointer contract.
        let pool = unsafe { required(pool, "pool") }?;
        *out = Box::into_raw(export(pool.0.begin_event(wait(timeout)?)?)).cast();
        Ok(())
    })
}

/// Waits until other threads have taken the present events of the jobs that have finished. With
/// `ordered_events`, a thread that is in no callback also waits until they have been freed.
#[cfg_attr(bindings, perl(none), raku(dispatch))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_await_events(pool: *const pool_t, timeout: f64) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.await_events(wait(timeout)?))
}

/// Frees an event from pool_next_event. NULL is allowed.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_event_free(event: *mut pool_event) {
    if !event.is_null() {
        // SAFETY: it came from `export`, where the view is the first field of an `Owned`.
        drop(unsafe { Box::from_raw(event.cast::<Owned>()) });
    }
}

/// Answers a question, at once or later: with a value, or with an `error` if that is not NULL.
/// It returns POOL_UNKNOWN if the call has ended meanwhile.
#[cfg_attr(bindings, perl(on_question), raku("on-question"))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_answer(
    pool: *const pool_t,
    question: u64,
    value: *const c_void,
    size: usize,
    error: *const c_char,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, value, error) = unsafe {
            (required(pool, "pool")?, slice(value.cast(), size, "value")?, string(error))
        };
        let error = error.as_ref().map(|error| error.to_string_lossy());
        pool.0.answer(question, error.as_deref().map_or(Ok(value), Err))
    })
}
