//! A pool that spans machines, through Gearman job servers.
//!
//! A `Caller` sends a pool's calls to the servers, and a `Provider` feeds a pool from them. The
//! pool's own thread drives either without blocking, and both speak only to the scheduler.

mod caller;
mod connection;
mod envelope;
#[cfg(fuzzing)]
pub mod fuzz;
mod packet;
mod provider;

use std::time::Duration;

pub(crate) use caller::Caller;
pub(crate) use provider::Provider;

use crate::model::Gearman;

/// What the pool's own options say about its traffic.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub max_value: usize,
    /// How long calls wait while no server can be reached.
    pub patience: Duration,
}
