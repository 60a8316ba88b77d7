//! What the scheduler needs to know of a pool's options.

use std::time::Duration;

use crate::model::{Events, Stop};

#[derive(Clone, Default)]
pub(crate) struct Settings {
    /// How many workers are kept even without jobs.
    pub min_workers: usize,
    /// The limit at first. `Workers::limit` follows a resize.
    pub max_workers: usize,
    /// How many are kept beyond those that have jobs.
    pub spare_workers: usize,
    /// How long surplus workers stay, if not for good.
    pub idle_timeout: Option<Duration>,
    pub spawn_interval: Option<Duration>,
    /// How many jobs may start in a second.
    pub rate: Option<f64>,
    pub max_queue: usize,
    pub start_timeout: Duration,
    pub stop: Stop,
    pub fail_fast: bool,
    /// Calls are run by the host itself.
    pub in_host: bool,
    /// Calls are sent to job servers.
    pub is_remote: bool,
    pub events: Events,
    /// Each attempt is recorded for `take_spans`.
    pub traces: bool,
    /// Nothing needs to count or see the items of maps one by one.
    pub may_bundle: bool,
}
