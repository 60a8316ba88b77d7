//! Sends a worker what it waits for: a large input, or an answer.

use super::{Activity, Link};
use crate::channel::Corrupt;
use crate::channel::control::{FromKeeper, ToKeeper};
use crate::channel::line::Line;
use crate::channel::message::{Header, Kind, Progress};
use crate::model::{Time, out_of_memory};
use crate::scheduler::{Key, Scheduler};
use crate::supervisor::capture::Capture;
use crate::sys;

impl Link {
    pub fn is_asking(&self) -> bool {
        self.question.is_some() || self.answer.is_some()
    }

    /// Has the next `collect` send the answer, if the question is this worker's.
    pub fn answer(&mut self, question: u64, answer: Result<&[u8], &str>) -> bool {
        let is_asking = self.question.take_if(|asked| *asked == question).is_some();
        if is_asking {
            let (kind, body) = answer.map_or_else(
                |error| (Kind::Refusal, error.as_bytes()),
                |value| (Kind::Answer, value),
            );
            if let Some(copy) = sys::copy_of(body) {
                self.answer = Some((kind, copy, Progress::default()));
            } else {
                self.refuse_for_memory("an answer", body.len());
            }
        }
        is_asking
    }

    /// Answers a worker that has sent the pipes for its next call. `None` says that they are lost.
    pub fn accept_capture(&mut self, capture: Option<Box<Capture>>) {
        if self.is_heard() && matches!(self.activity, Activity::Free) {
            let (kind, body) = match capture {
                Some(_) => (Kind::Answer, ""),
                None => (Kind::Refusal, "the host has too many open files (see ulimit -n)"),
            };
            self.answer = Some((kind, body.as_bytes().into(), Progress::default()));
            self.capture = capture;
        }
    }

    pub(super) fn refuse_for_memory(&mut self, what: &str, size: usize) {
        let reason = out_of_memory("host", what, size).into_bytes();
        self.answer = Some((Kind::Refusal, reason.into(), Progress::default()));
    }

    /// Sends more of the answer that is due, and tells whether it could.
    #[inline]
    pub(super) fn send_answer(&mut self, scheduler: &mut Scheduler) -> Result<bool, Corrupt> {
        let Some((kind, body, progress)) = &mut self.answer else { return Ok(false) };
        if !self.mailbox.sender.has_room()? {
            return Ok(false);
        }
        let header = Header { kind: *kind, offer_id: 0, time: Time(0) };
        if self.mailbox.sender.send(header, body, progress)? {
            self.mailbox.sender.publish();
            self.answer = None;
            self.restart_clock(scheduler);
        }
        Ok(true)
    }

    /// The job whose input the worker waits for.
    #[inline]
    pub fn wants_input(&self) -> Option<Key> {
        if let Activity::Receiving(_, key, Some(_)) = self.activity { Some(key) } else { None }
    }

    /// Sends more of that input, and returns how many bytes.
    pub(super) fn send_input(&mut self, input: &[u8]) -> Result<usize, Corrupt> {
        let Activity::Receiving(offer_id, _, unsent) = &mut self.activity else { return Ok(0) };
        let Some(progress) = unsent else { return Ok(0) };
        if !self.mailbox.sender.has_room()? {
            return Ok(0);
        }
        let (header, before) =
            (Header { kind: Kind::Input, offer_id: *offer_id, time: Time(0) }, progress.bytes());
        let is_whole = self.mailbox.sender.send(header, input, progress)?;
        // The header alone is news too.
        let sent = (progress.bytes() - before).max(1);
        if is_whole {
            self.mailbox.sender.publish();
            *unsent = None;
        }
        Ok(sent)
    }

    /// The same, for an input that the scheduler does not have.
    pub fn lend(&mut self, input: &[u8], keeper: &mut Line<ToKeeper, FromKeeper>) -> usize {
        if !self.is_heard() {
            return 0;
        }
        let sent = self.send_input(input).inspect_err(|Corrupt| self.disown(keeper)).unwrap_or(0);
        self.wake_if_waiting();
        sent
    }
}
