//! The record of attempts from which a trace is written.

use std::time::Duration;

use super::jobs::Job;
use crate::channel::board::Traits;
use crate::channel::launch::Launch;
use crate::model::{Outcome, Status, Time, WorkerId};

/// One attempt, for the timeline.
pub(crate) struct Span {
    pub job: u64,
    pub title: String,
    /// The worker's id, or 0.
    pub lane: WorkerId,
    pub start: Time,
    pub length: Duration,
    pub status: Status,
}

impl Span {
    pub(super) fn new(job: &Job, lane: WorkerId, start: Time, outcome: &Outcome) -> Self {
        let program = || {
            let (launch, _) = Launch::decode(job.traits.split(&job.input).0)?;
            Some(launch.argv.first()?.to_string_lossy().into_owned())
        };
        let name = job.options().name.clone();
        let title = name.or_else(|| job.traits.has(Traits::COMMAND).then(program)?);
        let title = title.unwrap_or_else(|| format!("job {}", job.id));
        Self {
            job: job.id,
            title,
            lane,
            start,
            length: outcome.wall_time(),
            status: outcome.status,
        }
    }
}
