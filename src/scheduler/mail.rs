//! Events that wait for the host, and the answers to calls that the host runs itself.

use std::collections::{HashMap, VecDeque};

use super::job::{Key, State};
use super::{Scheduler, Served};
use crate::channel::board::Traits;
use crate::model::{Bytes, Event, EventKind, Events, WorkerId};

/// With more than this in unhandled events, workers pause what they report until half is gone.
const MAX_EVENT_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Mail {
    events: VecDeque<Event>,
    bytes: usize,
    is_congested: bool,
    last_question: u64,
    /// The questions of calls that run in the host, and the answers once they are given.
    host_answers: HashMap<u64, Option<Result<Bytes, String>>>,
}

impl Mail {
    pub fn post(&mut self, event: Event) {
        self.bytes += size_of::<Event>() + event.value.len();
        self.is_congested |= self.bytes > MAX_EVENT_BYTES;
        self.events.push_back(event);
    }
}

impl Scheduler {
    /// An event about a job, if the host wants that kind.
    #[inline]
    pub(super) fn job_event(&self, key: Key, kind: EventKind, pid: i32) -> Option<Event> {
        let job = &self.jobs[key];
        job.traits.events().contains(kind).then(|| Event {
            job: job.id,
            item: job.item.map(|item| (item.map, item.index)),
            ..Event::new(kind, pid)
        })
    }

    /// A worker's job has something to say. For a question, returns the id that it gets.
    pub fn handle_report(
        &mut self,
        worker: WorkerId,
        kind: EventKind,
        pid: i32,
        value: Bytes,
    ) -> Option<u64> {
        self.report_event(self.crew.members.get(&worker)?.job?, kind, pid, value)
    }

    pub fn report_event(
        &mut self,
        key: Key,
        kind: EventKind,
        pid: i32,
        value: Bytes,
    ) -> Option<u64> {
        if kind == EventKind::Progress && self.jobs[key].traits.has(Traits::SERVED) {
            self.pass_on(key, Served::Progress(value));
            return None;
        }
        let mut event = Event { value, ..self.job_event(key, kind, pid)? };
        if kind == EventKind::Question {
            self.mail.last_question += 1;
            event.question = self.mail.last_question;
            if matches!(self.jobs[key].state, State::RunningInHost { .. }) {
                self.mail.host_answers.insert(event.question, None);
            }
        }
        self.mail.post(event);
        (kind == EventKind::Question).then_some(self.mail.last_question)
    }

    #[inline]
    pub fn events_of(&self, key: Key) -> Events {
        self.jobs[key].traits.events()
    }

    /// False if no call in the host waits for this answer.
    pub fn answer_in_host(&mut self, question: u64, answer: Result<&[u8], &str>) -> bool {
        let slot = self.mail.host_answers.get_mut(&question).filter(|slot| slot.is_none());
        slot.map(|slot| *slot = Some(answer.map(Into::into).map_err(Into::into))).is_some()
    }

    pub fn has_host_answer(&self, question: u64) -> bool {
        !matches!(self.mail.host_answers.get(&question), Some(None))
    }

    pub fn take_host_answer(&mut self, question: u64) -> Option<Result<Bytes, String>> {
        self.mail.host_answers.remove(&question)?
    }

    pub fn is_unhandled(&self, question: u64) -> bool {
        self.mail.events.iter().any(|event| event.question == question)
    }

    pub fn event_count(&self) -> usize {
        self.mail.events.len()
    }

    #[inline]
    pub fn has_event(&self) -> bool {
        !self.mail.events.is_empty()
    }

    pub fn take_event(&mut self) -> Option<Event> {
        let event = self.mail.events.pop_front()?;
        self.mail.bytes -= size_of::<Event>() + event.value.len();
        self.mail.is_congested &= self.mail.bytes > MAX_EVENT_BYTES / 2;
        Some(event)
    }

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.mail.is_congested
    }
}
