//! What the scheduler tells its host beside outcomes: events, statistics and a timeline.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::job::{Key, State};
use super::{Scheduler, Served};
use crate::channel::board::Traits;
use crate::channel::launch::Launch;
use crate::model::{Bytes, Event, EventKind, Events, Outcome, Stats, Status, Time, WorkerId};

/// With more than this in unhandled events, workers pause what they report until half is gone.
const MAX_EVENT_BYTES: usize = 8 << 20;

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
        self.bytes += size_of::<Event>() + event.data.len();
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
    pub fn handle_remark(
        &mut self,
        worker: WorkerId,
        kind: EventKind,
        pid: i32,
        data: Bytes,
    ) -> Option<u64> {
        self.remark(self.crew.members.get(&worker)?.job?, kind, pid, data)
    }

    pub fn remark(&mut self, key: Key, kind: EventKind, pid: i32, data: Bytes) -> Option<u64> {
        if kind == EventKind::Progress && self.jobs[key].traits.has(Traits::SERVED) {
            self.pass_on(key, Served::Progress(data));
            return None;
        }
        let mut event = Event { data, ..self.job_event(key, kind, pid)? };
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
        self.mail.bytes -= size_of::<Event>() + event.data.len();
        self.mail.is_congested &= self.mail.bytes > MAX_EVENT_BYTES / 2;
        Some(event)
    }

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.mail.is_congested
    }

    /// Books an attempt that has ended.
    #[inline]
    pub(super) fn book(&mut self, key: Key, lane: WorkerId, start: Time, outcome: &Outcome) {
        self.pace.note(outcome);
        if self.settings.traces {
            let job = &self.jobs[key];
            let program = || {
                Some(
                    Launch::decode(Traits::split(job.traits, &job.input).0)?
                        .0
                        .argv
                        .first()?
                        .display()
                        .to_string(),
                )
            };
            let title = job
                .options()
                .name
                .clone()
                .or_else(|| job.traits.has(Traits::COMMAND).then(program)?);
            let title = title.unwrap_or_else(|| format!("job {}", job.id));
            self.spans.push(Span {
                job: job.id,
                title,
                lane,
                start,
                length: outcome.wall_time(),
                status: outcome.status,
            });
        }
    }

    pub fn take_spans(&mut self) -> std::vec::Drain<'_, Span> {
        self.spans.drain(..)
    }

    pub fn stats(&self) -> Stats {
        let running = (self.crew.busy + self.forks + self.running_elsewhere) as u64;
        Stats {
            workers: (self.crew.starting + self.crew.ready) as u64,
            running,
            queued: self.unfinished as u64 - running - self.stats.blocked,
            submitted: self.last_id,
            wall_time: Duration::from_nanos(self.pace.wall_nanos),
            cpu_time: Duration::from_nanos(self.pace.cpu_nanos),
            ..self.stats.clone()
        }
    }

    #[inline]
    pub fn finished_count(&self) -> u64 {
        self.last_id - self.unfinished as u64
    }

    /// How many jobs have finished, and how many there will be as far as is known.
    #[inline]
    pub fn progress(&self) -> (u64, u64) {
        (self.finished_count(), self.last_id + self.items_to_come())
    }
}
