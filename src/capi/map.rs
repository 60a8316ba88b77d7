//! Maps: many calls that cross the C boundary in batches.

use std::ffi::c_void;

use super::boundary::{guard, pool_code};
use super::convert::{exclusive, required, slice, wait};
use super::handle::pool_t;
use super::job_options::pool_job_options;
use super::outcome::{pool_bytes, pool_outcome, pool_outcome_free};
use crate::{Batch, Error};

/// One step of a map. Only Pool allocates one, and later releases add fields at the end.
#[repr(C)]
pub struct pool_batch {
    /// How many items ended ok. It may be 0.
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
}

/// A `pool_batch` together with the memory that it points into.
#[repr(C)]
struct Owned {
    view: pool_batch,
    batch: Batch,
}

/// Starts a map. Each item is a job of its own with these options, but its outcome comes from
/// pool_map_next and not from pool_reap: in the order of the input, or as items finish.
///
/// Call pool_map_next in a loop. Use each batch's results, then feed up to `room` items.
/// That keeps the workers busy and memory bounded, even if the input never ends.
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
        pool.0.map_feed(map, sizes.iter().filter_map(|&size| rest.split_off(..size)), last)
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
        let view = pool_batch {
            count: batch.sizes.len(),
            values: pool_bytes::of(&batch.values),
            sizes: batch.sizes.as_ptr(),
            indexes: batch.indexes.as_ptr(),
            failure: failure.map_or(std::ptr::null_mut(), pool_outcome::export).cast_const(),
            failure_index: failure_index.unwrap_or(0),
            room: batch.room,
        };
        *out = Box::into_raw(Box::new(Owned { view, batch })).cast();
        Ok(())
    })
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
        // SAFETY: both came from `pool_map_next`, where the view is an `Owned`'s first field.
        unsafe { pool_outcome_free(Box::from_raw(batch.cast::<Owned>()).view.failure.cast_mut()) };
    }
}
