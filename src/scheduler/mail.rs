//! Makes the events that are about a job.

use super::job::{Key, State};
use super::{Scheduler, Served};
use crate::channel::board::Traits;
use crate::model::{Bytes, Event, EventKind, Events, Origin, WorkerId};

impl Scheduler {
    /// An event about a job, if the host wants that kind.
    #[inline]
    pub(super) fn job_event(&self, key: Key, kind: EventKind, pid: i32) -> Option<Event> {
        let job = &self.jobs[key];
        job.traits.events().contains(kind).then(|| Event {
            job: job.id,
            origin: match job.item {
                Some(_) => Origin::Item,
                None if job.traits.has(Traits::RUN) || job.traits.has(Traits::SERVED) => {
                    Origin::Service
                }
                None => Origin::Job,
            },
            user_data: job.options().user_data,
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
        let event = Event { value, ..self.job_event(key, kind, pid)? };
        if kind == EventKind::Question {
            let is_from_host = matches!(self.jobs[key].state, State::RunningInHost { .. });
            return Some(self.events.post_question(event, is_from_host));
        }
        self.events.post(event);
        None
    }

    #[inline]
    pub fn events_of(&self, key: Key) -> Events {
        self.jobs[key].traits.events()
    }
}
