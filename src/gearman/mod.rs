//! A pool that spans machines, through Gearman job servers.
//!
//! A `Caller` sends a pool's calls to the servers, and a `Provider` feeds a pool from them. The
//! pool's own thread drives either without blocking, and both speak only to the scheduler.

mod caller;
mod calls;
mod connection;
mod envelope;
#[cfg(fuzzing)]
pub mod fuzz;
mod handles;
mod packet;
mod patience;
mod provider;
mod storable;

use std::time::Duration;

pub(crate) use caller::Caller;
pub(crate) use provider::Provider;

use crate::model::{Bytes, Error, Gearman, out_of_memory};
use crate::sys;

/// What the pool's own options say about its traffic.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub max_value: usize,
    /// How long calls wait while no server can be reached.
    pub patience: Duration,
}

/// Why a value of this size is not taken: it is past the limit, or else memory is short.
fn refusal(size: usize, limit: usize) -> String {
    if size > limit { Error::TooLarge { size, limit }.to_string() } else { no_memory(size) }
}

fn no_memory(size: usize) -> String {
    out_of_memory("host", "a value", size)
}

fn copy(value: &[u8]) -> Result<Bytes, String> {
    if value.len() <= Bytes::new().capacity() {
        return Ok(value.into());
    }
    sys::copy_of(value).ok_or_else(|| no_memory(value.len()))
}

/// Makes room for more bytes: with some to spare, if there is memory for that.
fn grow(buffer: &mut Vec<u8>, more: usize) -> Result<(), String> {
    let grown = buffer.try_reserve(more).or_else(|_| buffer.try_reserve_exact(more));
    grown.map_err(|_| no_memory(more))
}
