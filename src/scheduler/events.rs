//! Events that wait for the host, and the answers to calls that the host runs itself.

use std::collections::{HashMap, VecDeque};

use crate::model::{Bytes, Event};

/// With more than this in unhandled events, workers pause what they report until half is gone.
const MAX_EVENT_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(crate) struct EventQueue {
    events: VecDeque<Event>,
    bytes: usize,
    is_congested: bool,
    last_question: u64,
    /// The questions of calls that run in the host, and the answers once they are given.
    host_answers: HashMap<u64, Option<Result<Bytes, String>>>,
}

impl EventQueue {
    pub fn post(&mut self, event: Event) {
        self.bytes += size_of::<Event>() + event.value.len();
        self.is_congested |= self.bytes > MAX_EVENT_BYTES;
        self.events.push_back(event);
    }

    /// Posts a question, and returns the id that it gets.
    pub fn post_question(&mut self, event: Event, is_from_host: bool) -> u64 {
        self.last_question += 1;
        if is_from_host {
            self.host_answers.insert(self.last_question, None);
        }
        self.post(Event { question: self.last_question, ..event });
        self.last_question
    }

    /// False if no call in the host waits for this answer.
    pub fn answer_in_host(&mut self, question: u64, answer: Result<&[u8], &str>) -> bool {
        let slot = self.host_answers.get_mut(&question).filter(|slot| slot.is_none());
        slot.map(|slot| *slot = Some(answer.map(Into::into).map_err(Into::into))).is_some()
    }

    pub fn has_host_answer(&self, question: u64) -> bool {
        !matches!(self.host_answers.get(&question), Some(None))
    }

    pub fn take_host_answer(&mut self, question: u64) -> Option<Result<Bytes, String>> {
        self.host_answers.remove(&question)?
    }

    pub fn is_unhandled(&self, question: u64) -> bool {
        self.events.iter().any(|event| event.question == question)
    }

    pub fn event_count(&self) -> usize {
        self.events.len()
    }

    #[inline]
    pub fn has_event(&self) -> bool {
        !self.events.is_empty()
    }

    pub fn take_event(&mut self) -> Option<Event> {
        let event = self.events.pop_front()?;
        self.bytes -= size_of::<Event>() + event.value.len();
        self.is_congested &= self.bytes > MAX_EVENT_BYTES / 2;
        Some(event)
    }

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.is_congested
    }
}
