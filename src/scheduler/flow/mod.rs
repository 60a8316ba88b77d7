//! The steps that involve several parts of the scheduler.

mod bundles;
mod capture;
pub(super) mod commands;
mod ending;
mod intake;
pub(super) mod journals;
mod maps;
mod rates;
mod remote;
mod slots;
mod start;
mod streams;
mod sweep;
pub(super) mod terminal;
mod warnings;
mod workers;

use std::time::Duration;

/// How long a worker or another machine has, beyond the stop sequence, to report a job's end.
const REPORT_TIME: Duration = Duration::from_secs(5);

/// A job that was lost on its way this often is not sent again.
const MAX_DELIVERIES: u8 = 5;
