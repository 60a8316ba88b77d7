//! Maps: many calls that cross the C boundary in batches.

use std::ffi::c_void;

use super::boundary::{guard, pool_code};
use super::convert::{exclusive, required, slice, wait};
use super::handle::pool_t;
use super::job_options::pool_job_options;
use super::outcome::{pool_bytes, pool_outcome, pool_outcome_free};
use crate::model::take_front;
use crate::{Batch, Error};

/// One step of a map. Only Pool allocates one, and later releases add fields at the end.
#[repr(C)]
pub struct pool_batch {
    /// How many items ended ok, or for pool_run_each how many `outcomes` there are. It may be 0.
    pub count: usize,
    /// Their values, end to end.
    pub values: pool_bytes,
    /// The size of each value.
    #[cfg_attr(bindings, count(count))]
    pub sizes: *const usize,
    /// The position of each item in the map's input, from 0.
    #[cfg_attr(bindings, count(count))]
    pub indexes: *const u64,
    /// NULL, or the outcome of an item that is not ok and comes after those values.
    /// The batch owns it.
    pub failure: *const pool_outcome,
    /// The position of that item.
    pub failure_index: u64,
    /// How many more items the map wants now.
    pub room: usize,
    /// Whether `failure` is more than a bad item, so that going past it would lose good ones: no
    /// worker can start, the keeper has died, the job servers are lost, or `fail_fast` has struck.
    /// An item that sets off `fail_fast` comes before those that were cancelled for it, even in an
    /// ordered map.
    pub is_fatal: bool,
    /// NULL, or the outcome of the job outside this map for whose failure `fail_fast` cancelled
    /// the item. The batch owns it.
    pub cause: *const pool_outcome,
    /// The input of the item that is not ok. It is empty if that is over 64 KiB.
    pub failure_input: pool_bytes,
    /// How many items `filter` has left out since the last batch. Such items bring no batch of
    /// their own until all that were fed have finished.
    pub left_out: usize,
    /// For pool_run_each: the outcome of each command, ok or not. Otherwise NULL. The batch owns
    /// them. One that comes from the journal has 0 for `job` and `pid`. Such a map has empty values,
    /// and a `failure` only if that is fatal, as a cancelled command is too.
    #[cfg_attr(bindings, count(count))]
    pub outcomes: *const *const pool_outcome,
}

/// A `pool_batch` together with the memory that it points into.
#[repr(C)]
struct Owned {
    view: pool_batch,
    batch: Batch,
    outcomes: Vec<*mut pool_outcome>,
}

/// Starts a map. Each item is a job of its own with these options, but its outcome comes from
/// pool_map_next and not from pool_reap: in the order of the input, or as items finish.
///
/// Call pool_map_next in a loop. Use each batch's results, then feed up to `room` items.
/// That keeps the workers busy and memory bounded, even if the input never ends.
/// If the source of the items may block, feed each item as you get it. Pool measures the pace of
/// feeding, and gives a slow source little room, and that only after the results that are due.
#[cfg_attr(bindings, perl(map, imap), raku(map))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_map_open(
    pool: *const pool_t,
    options: *const pool_job_options,
    ordered: bool,
    map: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, options, out) = unsafe {
            (required(pool, "pool")?, pool_job_options::convert(options)?, exclusive(map, "map")?)
        };
        *out = pool.0.map_open(&options, ordered)?;
        Ok(())
    })
}

/// Adds `count` items, which lie end to end in `inputs`. `last` says that no more follow.
/// It does not wait. An item larger than `max_value` ends as an error.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_map_feed(
    pool: *const pool_t,
    map: u64,
    inputs: *const c_void,
    sizes: *const usize,
    count: usize,
    last: bool,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, sizes) = unsafe { (required(pool, "pool")?, slice(sizes, count, "sizes")?) };
        let total = sizes.iter().try_fold(0_usize, |total, &size| total.checked_add(size));
        let total =
            total.ok_or_else(|| Error::invalid("sizes add up to more than memory holds"))?;
        // SAFETY: the header's pointer contract.
        let mut rest: &[u8] = unsafe { slice(inputs.cast(), total, "inputs") }?;
        pool.0.map_feed(map, sizes.iter().filter_map(|&size| take_front(&mut rest, size)), last)
    })
}

/// Waits until the map has results or room. Free the batch with pool_batch_free.
/// It returns POOL_EMPTY once the last item's result has been handed out.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_map_next(
    pool: *const pool_t,
    map: u64,
    timeout: f64,
    batch: *mut *mut pool_batch,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let out = unsafe { exclusive(batch, "batch") }?;
        *out = std::ptr::null_mut();
        // SAFETY: the header's pointer contract.
        let mut batch = unsafe { required(pool, "pool") }?.0.map_next(map, wait(timeout)?)?;
        let (failure_index, failure) = batch.failure.take().unzip();
        let outcomes: Vec<_> = batch.outcomes.drain(..).map(pool_outcome::export).collect();
        let view = pool_batch {
            count: batch.sizes.len(),
            values: pool_bytes::of(&batch.values),
            sizes: batch.sizes.as_ptr(),
            indexes: batch.indexes.as_ptr(),
            failure: failure.map_or(std::ptr::null_mut(), pool_outcome::export).cast_const(),
            failure_index: failure_index.unwrap_or(0),
            room: batch.room,
            is_fatal: batch.is_fatal,
            cause: batch
                .cause
                .take()
                .map_or(std::ptr::null_mut(), pool_outcome::export)
                .cast_const(),
            failure_input: pool_bytes::of(&batch.failure_input),
            left_out: batch.left_out,
            outcomes: if outcomes.is_empty() { std::ptr::null() } else { outcomes.as_ptr().cast() },
        };
        *out = Box::into_raw(Box::new(Owned { view, batch, outcomes })).cast();
        Ok(())
    })
}

/// Says whether the map's source has run dry for now. While it has, pool_map_next waits for
/// results only. Any thread may end the pause, which wakes that wait if the map has room.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_map_pause(pool: *const pool_t, map: u64, paused: bool) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.map_pause(map, paused))
}

/// Ends a map, finished or not: cancels its unfinished items and drops its results.
#[cfg_attr(bindings, perl(none), raku(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_map_close(pool: *const pool_t, map: u64) -> pool_code {
    // SAFETY: the header's pointer contract.
    guard(|| unsafe { required(pool, "pool") }?.0.map_close(map))
}

/// Frees a batch and all that it points to. NULL is allowed.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_batch_free(batch: *mut pool_batch) {
    if !batch.is_null() {
        // SAFETY: all came from `pool_map_next`, where the view is an `Owned`'s first field.
        unsafe {
            let owned = Box::from_raw(batch.cast::<Owned>());
            pool_outcome_free(owned.view.failure.cast_mut());
            pool_outcome_free(owned.view.cause.cast_mut());
            owned.outcomes.iter().for_each(|&outcome| pool_outcome_free(outcome));
        }
    }
}
