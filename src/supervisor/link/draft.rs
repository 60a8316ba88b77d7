//! Builds the outcome of a worker's job from the messages about it, or from the worker's end.

use std::mem::take;

use super::{Activity, LARGE, Link, Standing};
use crate::channel::Corrupt;
use crate::channel::message::{Kind, Report};
use crate::model::{Bytes, Details, EventKind, Exit, Outcome, Status, out_of_memory};
use crate::scheduler::Scheduler;

impl Link {
    /// Takes in a message whose body there was no memory for, and tells whether it was the last.
    #[cold]
    pub(super) fn note_loss(&mut self, kind: Kind, size: usize) -> bool {
        let what = match kind {
            Kind::Question => {
                self.refuse_for_memory("a question", size);
                return false;
            }
            Kind::Value => "a result",
            Kind::Item | Kind::Results => {
                self.results.is_incomplete = true;
                "a result"
            }
            Kind::Progress => "a progress report",
            Kind::Stdout | Kind::Stderr => "output",
            _ => "an error",
        };
        self.shortage.get_or_insert((what, size));
        matches!(kind, Kind::Value | Kind::Report)
    }

    /// Takes in a message about the running job, and tells whether it was the last.
    #[inline]
    pub(super) fn add_to_draft(
        &mut self,
        kind: Kind,
        scheduler: &mut Scheduler,
    ) -> Result<bool, Corrupt> {
        let event = match kind {
            Kind::Progress => Some(EventKind::Progress),
            Kind::Question => Some(EventKind::Question),
            Kind::Stdout => Some(EventKind::Stdout),
            Kind::Stderr => Some(EventKind::Stderr),
            _ => None,
        };
        if let Some(event) = event.filter(|&event| self.events.contains(event)) {
            // The lines that a call has printed before come first.
            self.capture.iter_mut().for_each(|capture| capture.catch_up(scheduler));
            self.has_large_reports |= self.body.len() > LARGE;
            self.question =
                scheduler.handle_report(self.worker, event, self.draft.pid, take(&mut self.body));
            if self.question.is_some() {
                self.stop_clock(scheduler, 0);
            }
            return Ok(false);
        }
        match kind {
            Kind::Item => self.add_item()?,
            Kind::Results => {
                self.add_results(u64::from_ne_bytes(self.body[..].try_into().or(Err(Corrupt))?))?
            }
            Kind::Listening => scheduler.handle_listening(self.worker),
            Kind::Usage => {
                (self.draft.usage, self.is_measured) =
                    (postcard::from_bytes(&self.body).or(Err(Corrupt))?, true);
                if self.draft.pid == self.pid {
                    self.peak_memory = self.draft.usage.peak_memory;
                }
            }
            Kind::Value | Kind::Detail => {
                self.draft.value = take(&mut self.body);
                if self.draft.value.spilled()
                    && self.draft.value.capacity() / 2 > self.draft.value.len()
                {
                    self.draft.value.shrink_to_fit();
                }
            }
            Kind::Trail => scheduler
                .handle_trail(self.worker, postcard::from_bytes(&self.body).or(Err(Corrupt))?),
            Kind::Spawned => self.draft.pid = self.body_as_pid()?,
            Kind::Stdout | Kind::Stderr => {
                let details = self.draft.details_mut();
                let output =
                    if kind == Kind::Stdout { &mut details.stdout } else { &mut details.stderr };
                if output.len() + self.body.len() > self.max_output {
                    return Err(Corrupt);
                }
                if self.shortage.is_some() {
                    details.truncated = true;
                } else if make_room(output, self.body.len() + 1) {
                    output.extend_from_slice(&self.body);
                } else {
                    // The host needs the memory more than a part of the output.
                    self.shortage = Some(("output", take(output).len() + self.body.len()));
                    details.truncated = true;
                }
            }
            Kind::Report => self.add_report(postcard::from_bytes(&self.body).or(Err(Corrupt))?),
            _ => return Err(Corrupt),
        }
        Ok(matches!(kind, Kind::Value | Kind::Report))
    }

    fn add_report(&mut self, report: Report) {
        let details = self.draft.details_mut();
        details.exit = report.exit;
        details.truncated |= report.truncated;
        match (report.error, report.exit) {
            (Some(error), _) => self.draft.fail(Status::Error, error),
            (None, None | Some(Exit::Code(0))) => {}
            (None, Some(exit)) => {
                let status =
                    if matches!(exit, Exit::Code(_)) { Status::Error } else { Status::Crashed };
                self.draft.fail(status, format!("the command {exit}"));
            }
        }
    }

    /// The outcome of the job that the worker had when it ended. `exit` is `None` if unknown.
    pub fn crash(&self, exit: Option<Exit>) -> Outcome {
        let mut outcome = Outcome { pid: self.pid, ..Outcome::default() };
        if matches!(self.activity, Activity::Running(_)) {
            outcome.pid = self.draft.pid;
            outcome.details = self.draft.details.as_deref().map(Details::copy_what_fits);
        }
        let reason = match exit {
            _ if self.standing == Standing::Corrupt => {
                "the worker overwrote the memory that it shares with the host".into()
            }
            None => "the worker was killed because the pool's keeper process died".into(),
            Some(exit @ Exit::Signal { signal: libc::SIGKILL, .. }) => {
                format!("the worker {exit}: did memory run out?")
            }
            Some(exit) => format!("the worker {exit} in the middle of the job"),
        };
        outcome.fail(Status::Crashed, reason);
        outcome.details_mut().exit = exit;
        outcome
    }
}

#[cold]
pub(in crate::supervisor) fn fail_for_memory(outcome: &mut Outcome, what: &str, size: usize) {
    let reason = out_of_memory("host", what, size);
    match outcome.error().map(|own| format!("{own}; and {reason}")) {
        Some(both) => outcome.fail(outcome.status, both),
        None => {
            outcome.value = Bytes::new();
            outcome.fail(Status::Error, reason);
        }
    }
}

/// Makes room for `extra` more bytes. Where memory is short, it grows by less than usual.
#[inline]
pub(in crate::supervisor) fn make_room(bytes: &mut Vec<u8>, extra: usize) -> bool {
    bytes.try_reserve(extra).is_ok() || bytes.try_reserve_exact(extra + bytes.len() / 16).is_ok()
}
