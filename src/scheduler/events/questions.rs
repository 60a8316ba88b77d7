//! The questions that jobs ask, and the answers to calls that the host runs itself.

use super::{EventQueue, Subject};
use crate::model::{Bytes, Event};

impl EventQueue {
    /// Posts a question, and returns the id that it gets.
    pub fn post_question(&mut self, event: Event, is_from_host: bool) -> u64 {
        self.last_question += 1;
        if is_from_host {
            self.host_answers.insert(self.last_question, None);
        }
        let job = event.job;
        self.post(Event { question: self.last_question, ..event });
        self.make_urgent(Subject::Job(job));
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

    /// Whether a call in the host has asked a question that nobody has taken.
    pub fn has_host_question(&self) -> bool {
        let lasts =
            self.urgent.iter().filter_map(|&job| self.queued(Subject::Job(job)).next_back());
        lasts.map(|serial| self.events[&serial].question).any(|id| !self.has_host_answer(id))
    }

    pub fn take_host_answer(&mut self, question: u64) -> Option<Result<Bytes, String>> {
        self.host_answers.remove(&question)?
    }

    pub fn is_unhandled(&self, question: u64) -> bool {
        self.events.values().any(|event| event.question == question)
    }
}
