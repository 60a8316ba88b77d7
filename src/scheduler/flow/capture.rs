//! Which jobs can have `capture`, and the warnings about output that nothing takes.

use crate::channel::board::Traits;
use crate::model::{Bytes, Error, EventKind, Events, JobOptions, Outcome, Status};
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::{Key, Route};
use crate::scheduler::warnings::Topic;

const CALLBACKS: [(EventKind, &str); 2] =
    [(EventKind::Stdout, "on_stdout"), (EventKind::Stderr, "on_stderr")];

/// A warning quotes so many bytes of an item's output.
const QUOTED: usize = 1000;

impl Scheduler {
    /// Why a job with these traits, or a map of such jobs, cannot have `capture`.
    pub fn capture_refusal(
        &self,
        options: &JobOptions,
        traits: Traits,
        is_map: bool,
    ) -> Option<&'static str> {
        let is_wanted = |kind| options.events.contains(kind) || self.settings.events.contains(kind);
        let takers = [EventKind::Finish, EventKind::Stdout, EventKind::Stderr];
        Some(match self.jobs.route_of(traits) {
            Route::Host => {
                "capture does not work with in_host: such a call prints as the host does"
            }
            Route::Remote => "capture does not work with gearman: a call prints on its own machine",
            Route::Split => "capture does not work for a split, which is an ordinary child",
            _ if is_map && !takers.into_iter().any(is_wanted) => {
                "capture on a map needs on_finish, on_stdout or on_stderr: a map returns only \
                 results, so what its items print would be lost"
            }
            _ => return None,
        })
    }

    /// Refuses a `capture` that cannot work, and warns of callbacks that would need one.
    #[inline]
    pub fn check_capture(
        &mut self,
        options: &JobOptions,
        traits: Traits,
        is_map: bool,
    ) -> Result<(), Error> {
        if traits.has(Traits::COMMAND) || (!options.capture && options.events == Events::NONE) {
            return Ok(());
        }
        if options.capture {
            self.capture_refusal(options, traits, is_map)
                .map(Error::invalid)
                .map_or(Ok(()), Err)?;
            self.has_captured = true;
            return Ok(());
        }
        for (kind, name) in CALLBACKS {
            if options.events.contains(kind) && !self.warnings.idle_callbacks.contains(kind) {
                self.warnings.idle_callbacks = self.warnings.idle_callbacks.with(kind);
                self.say(&format!("{name} has no effect on a call without capture"));
            }
        }
        Ok(())
    }

    /// Whether any job or map of this pool has had `capture`.
    #[inline]
    pub fn has_captured(&self) -> bool {
        self.has_captured
    }

    /// Whether a job has to wait before its next report.
    pub fn is_paused(&self, key: Key) -> bool {
        self.events.is_paused(self.jobs[key].id)
    }

    /// What the finish event of an item tells of its output. A result is left to the batch.
    #[cold]
    pub(super) fn outcome_for_event(outcome: &mut Outcome) -> Box<Outcome> {
        let is_ok = outcome.status == Status::Ok;
        let result = is_ok.then(|| std::mem::replace(&mut outcome.value, Bytes::new()));
        let copy = outcome.copy_what_fits();
        result.into_iter().for_each(|result| outcome.value = result);
        copy.into()
    }

    /// A map hands out only the result of an item that is ok, so its output ends here.
    #[cold]
    pub(super) fn drop_output(&mut self, key: Key, outcome: &mut Outcome) {
        let (job, details) = (&self.jobs[key], outcome.details.take());
        let is_unheard = !job.traits.events().contains(EventKind::Finish);
        let Some((item, details)) = job.item.zip(details).filter(|_| is_unheard) else { return };
        for ((_, name), output) in CALLBACKS.into_iter().zip([details.stdout, details.stderr]) {
            if !output.is_empty() {
                let text = String::from_utf8_lossy(&output[..output.len().min(QUOTED)]);
                let what = format!("the map has neither {name} nor on_finish");
                self.warn(
                    Topic::Output,
                    &format!("{what}, and item {} printed: {text}", item.index),
                );
            }
        }
    }
}
