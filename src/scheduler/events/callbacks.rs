//! The callbacks that are under way, and the outcomes that are set aside until theirs have ended.

use std::thread::ThreadId;

use super::backlog::Limit;
use super::{Callback, EventQueue, Serial, Subject, subjects};
use crate::model::{Event, Outcome};

impl EventQueue {
    /// Says that a thread is in a callback, for this event or for none, until `end_callback`.
    pub fn begin_callback(&mut self, thread: ThreadId, event: Option<&Event>) -> Serial {
        self.last_serial += 1;
        let subjects = event.map(subjects).unwrap_or_default();
        let serial = event.map_or(self.last_serial, |event| event.serial);
        self.under_way.push(Callback { serial, thread, subjects });
        serial
    }

    pub fn end_callback(&mut self, serial: Serial) {
        let Some(index) = self.under_way.iter().rposition(|callback| callback.serial == serial)
        else {
            return;
        };
        match self.under_way.remove(index).subjects[0] {
            Some(subject @ Subject::Job(job))
                if self.set_aside.contains_key(&job) && !self.has_unfinished(subject) =>
            {
                self.freed.push_back(job)
            }
            _ => {}
        }
        if self.under_way.is_empty() {
            self.backlogs.limit = Limit::Usual;
        }
    }

    /// The job of each event up to this one that is under way.
    pub fn jobs_under_way_up_to(&self, last: Serial) -> impl Iterator<Item = u64> {
        let callbacks = self.under_way.iter().filter(move |callback| callback.serial <= last);
        callbacks.filter_map(|callback| match callback.subjects[0] {
            Some(Subject::Job(job)) => Some(job),
            _ => None,
        })
    }

    /// The callback that this thread began last, if it is in any.
    pub fn callback_of(&self, thread: ThreadId) -> Option<Serial> {
        let mut callbacks = self.under_way.iter().rev();
        callbacks.find(|callback| callback.thread == thread).map(|callback| callback.serial)
    }

    /// In how many callbacks this thread is, one inside the other.
    pub fn depth_of(&self, thread: ThreadId) -> usize {
        self.under_way.iter().filter(|callback| callback.thread == thread).count()
    }

    /// Keeps the outcome of a job that has unfinished events, so that later ones can be reaped.
    pub fn set_aside(&mut self, outcome: Outcome) {
        self.set_aside.insert(outcome.job, outcome);
    }

    /// The job whose outcome `take_set_aside` would give. `None` means any whose events are done.
    #[inline]
    pub fn peek_set_aside(&self, job: Option<u64>) -> Option<u64> {
        job.or(self.freed.front().copied()).filter(|job| self.set_aside.contains_key(job))
    }

    pub fn jobs_set_aside(&self) -> impl Iterator<Item = u64> {
        self.set_aside.keys().copied()
    }

    #[inline]
    pub fn take_set_aside(&mut self, job: Option<u64>) -> Option<Outcome> {
        let outcome = self.set_aside.remove(&self.peek_set_aside(job)?);
        while self.freed.front().is_some_and(|job| !self.set_aside.contains_key(job)) {
            self.freed.pop_front();
        }
        outcome
    }
}
