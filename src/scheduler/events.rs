//! Events that wait for the host, the order in which its callbacks get them, and the answers to
//! calls that the host runs itself.
//!
//! In a pool with `ordered_events`, an event is under way from when a thread takes it until that
//! thread is done with it. Such a thread is in a callback.

mod backlog;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::thread::ThreadId;

use rustc_hash::FxHashMap;

use crate::model::{Bytes, Event, EventKind, Outcome};
use backlog::{Backlogs, Limit, is_report};

/// While so many callbacks wait, each on a thread of its own, no needless one begins.
const CROWD: usize = 32;

/// Events are numbered in the order in which they join the line.
pub(crate) type Serial = u64;

/// What an event can keep back: its job's outcome, and if it ends an item, its map's results.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Job(u64),
    Map(u64),
}

fn subjects(event: &Event) -> [Option<Subject>; 2] {
    let map = event.item.filter(|_| event.kind == EventKind::Finish);
    [(event.job != 0).then_some(Subject::Job(event.job)), map.map(|(map, _)| Subject::Map(map))]
}

/// What a callback that waits has to do, so that no paused job keeps its wait from ending.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Relief {
    /// Let more go unread.
    Lift,
    /// Run this job's callbacks inside its own.
    Read(u64),
    /// Let any amount go unread, as the callbacks that would read it are those that wait.
    Unlimit,
}

struct Callback {
    serial: Serial,
    thread: ThreadId,
    subjects: [Option<Subject>; 2],
}

#[derive(Default)]
pub(crate) struct EventQueue {
    events: BTreeMap<Serial, Event>,
    last_serial: Serial,
    /// The last serial when the line was last empty.
    emptied_at: Serial,
    backlogs: Backlogs,
    last_question: u64,
    /// The questions of calls that run in the host, and the answers once they are given.
    host_answers: FxHashMap<u64, Option<Result<Bytes, String>>>,
    /// Whether `by_subject` is kept.
    is_ordered: bool,
    by_subject: BTreeSet<(Subject, Serial)>,
    under_way: Vec<Callback>,
    /// Jobs with events that cannot wait until a callback has returned.
    urgent: BTreeSet<u64>,
    /// What callbacks wait for while other threads run further ones.
    awaited: Vec<Subject>,
    /// Outcomes that a wait for any job has passed over, and those among them that are free again.
    set_aside: FxHashMap<u64, Outcome>,
    freed: VecDeque<u64>,
}

impl EventQueue {
    pub fn ordered() -> Self {
        Self { is_ordered: true, ..Self::default() }
    }

    pub fn post(&mut self, event: Event) {
        if !is_report(&event) {
            self.flush(event.job);
            self.line_up(event);
        } else if let Some(event) = self.backlogs.add(event) {
            self.line_up(event);
        }
    }

    fn flush(&mut self, job: u64) {
        self.backlogs.flush(job).into_iter().for_each(|event| self.line_up(event));
    }

    /// A job has finished. Its reports come before whatever follows from that.
    #[inline]
    pub fn end_reports(&mut self, job: u64) {
        if !self.backlogs.is_empty() {
            self.flush(job);
            self.backlogs.forget(job);
        }
    }

    fn line_up(&mut self, event: Event) {
        self.last_serial += 1;
        if self.is_ordered {
            let subjects = subjects(&event).into_iter().flatten();
            self.by_subject.extend(subjects.map(|subject| (subject, self.last_serial)));
        }
        self.events.insert(self.last_serial, Event { serial: self.last_serial, ..event });
    }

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

    pub fn event_count(&self) -> usize {
        self.events.len() + self.backlogs.count_behind()
    }

    /// Whether an event up to this one is still in line.
    pub fn has_event_up_to(&self, last: Serial) -> bool {
        self.events.first_key_value().is_some_and(|(&first, _)| first <= last)
    }

    /// Whether the line has been empty since this was the last serial.
    pub fn was_emptied_since(&self, last: Serial) -> bool {
        self.emptied_at >= last
    }

    /// Whether a line or progress is next.
    pub fn is_report_next(&self) -> bool {
        self.events.first_key_value().is_some_and(|(_, event)| is_report(event))
    }

    #[inline]
    pub fn has_event(&self) -> bool {
        !self.events.is_empty()
    }

    /// Whether no event has any bearing on a wait.
    #[inline]
    pub fn is_idle(&self) -> bool {
        self.events.is_empty() && self.under_way.is_empty() && self.set_aside.is_empty()
    }

    /// False if no job has to pause.
    #[inline]
    pub fn may_pause(&self) -> bool {
        self.backlogs.may_pause()
    }

    /// Whether a job has to wait before its next report.
    pub fn is_paused(&self, job: u64) -> bool {
        self.backlogs.is_paused(job)
    }

    /// The size of an unfinished job's unread reports.
    pub fn unread(&self, job: u64) -> usize {
        self.backlogs.unread(job)
    }

    /// `is_stuck` tells whether nothing can happen while so many jobs pause.
    pub fn relief(&self, may_nest: bool, is_stuck: impl FnOnce(usize) -> bool) -> Option<Relief> {
        let (pauses_all, paused) = (self.backlogs.pauses_all(), self.backlogs.paused().count());
        if !pauses_all && paused == 0 {
            return None;
        } else if self.backlogs.limit == Limit::Usual {
            return Some(Relief::Lift);
        }
        let reports = self.events.values().take_while(|_| pauses_all).filter(|it| is_report(it));
        let mut jobs = self.backlogs.paused().chain(reports.map(|event| event.job));
        let is_free = |&job: &u64| !self.has_under_way_after(Subject::Job(job), 0);
        match may_nest.then(|| jobs.find(is_free)).flatten() {
            Some(job) => Some(Relief::Read(job)),
            None => (pauses_all || is_stuck(paused)).then_some(Relief::Unlimit),
        }
    }

    /// A limit that it changes is back once no callback is under way.
    pub fn relieve(&mut self, relief: Relief) {
        match relief {
            Relief::Lift => self.backlogs.limit = Limit::Lifted,
            Relief::Read(job) => self.make_urgent(Subject::Job(job)),
            Relief::Unlimit => self.backlogs.limit = Limit::None,
        }
    }

    pub fn begin_awaiting(&mut self, subject: Subject) {
        self.awaited.push(subject);
    }

    pub fn end_awaiting(&mut self, subject: Subject) {
        if let Some(index) = self.awaited.iter().position(|&it| it == subject) {
            self.awaited.swap_remove(index);
        }
    }

    /// The oldest event, or while a crowd of callbacks waits, the oldest that may help one go on.
    #[inline]
    pub fn next_in_turn(&self) -> Option<Serial> {
        if self.awaited.len() < CROWD || self.backlogs.pauses_all() {
            return self.events.first_key_value().map(|(&serial, _)| serial);
        }
        let awaited = self.awaited.iter().filter_map(|&subject| self.queued(subject).next());
        let jobs = awaited.map(|serial| self.events[&serial].job);
        let jobs = jobs.chain(self.urgent.iter().copied()).chain(self.backlogs.paused());
        jobs.filter_map(|job| self.queued(Subject::Job(job)).next()).min()
    }

    pub fn take_event(&mut self) -> Option<Event> {
        self.take(self.next_in_turn()?)
    }

    /// The oldest event of an urgent job.
    pub fn take_urgent(&mut self) -> Option<Event> {
        let firsts = self.urgent.iter().filter_map(|&job| self.queued(Subject::Job(job)).next());
        self.take(firsts.min()?)
    }

    fn take(&mut self, serial: Serial) -> Option<Event> {
        let event = self.events.remove(&serial)?;
        if let Some(next) = is_report(&event).then(|| self.backlogs.remove(&event)).flatten() {
            self.line_up(next);
        }
        if self.events.is_empty() {
            self.emptied_at = self.last_serial;
        }
        for subject in subjects(&event).into_iter().flatten() {
            self.by_subject.remove(&(subject, serial));
        }
        if self.urgent.contains(&event.job) && !self.has_queued(Subject::Job(event.job)) {
            self.urgent.remove(&event.job);
        }
        Some(event)
    }

    fn queued(&self, subject: Subject) -> impl DoubleEndedIterator<Item = Serial> {
        self.by_subject.range((subject, 0)..=(subject, Serial::MAX)).map(|&(_, serial)| serial)
    }

    pub fn has_queued(&self, subject: Subject) -> bool {
        self.queued(subject).next().is_some()
    }

    pub fn has_queued_finish(&self, job: u64) -> bool {
        let last = self.queued(Subject::Job(job)).next_back();
        last.is_some_and(|serial| self.events[&serial].kind == EventKind::Finish)
    }

    /// Whether it has an event that is queued or under way.
    pub fn has_unfinished(&self, subject: Subject) -> bool {
        self.has_queued(subject) || self.has_under_way_after(subject, 0)
    }

    pub fn has_under_way_after(&self, subject: Subject, serial: Serial) -> bool {
        let mut later = self.under_way.iter().filter(|callback| callback.serial > serial);
        later.any(|callback| callback.subjects.contains(&Some(subject)))
    }

    /// Makes the job of the subject's oldest queued event urgent, until it has none queued.
    pub fn make_urgent(&mut self, subject: Subject) {
        let oldest = self.queued(subject).next();
        self.urgent.extend(oldest.map(|serial| self.events[&serial].job));
    }

    pub fn has_urgent(&self) -> bool {
        !self.urgent.is_empty()
    }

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

    pub fn last_serial(&self) -> Serial {
        self.last_serial
    }

    /// The job of each queued event up to this one.
    pub fn jobs_queued_up_to(&self, last: Serial) -> impl Iterator<Item = u64> {
        self.events.range(..=last).map(|(_, event)| event.job).filter(|&job| job != 0)
    }

    /// The same for the events that are under way.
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

#[cfg(test)]
mod tests {
    use super::*;
    use EventKind::{Finish, Progress, Question, Start};

    fn event(kind: EventKind, job: u64) -> Event {
        Event { job, ..Event::new(kind, 0) }
    }

    fn queue_of(events: &[(EventKind, u64)]) -> EventQueue {
        let mut queue = EventQueue::ordered();
        for &(kind, job) in events {
            match kind {
                Question => drop(queue.post_question(event(kind, job), false)),
                _ => queue.post(event(kind, job)),
            }
        }
        queue
    }

    fn all(take: impl FnMut() -> Option<Event>) -> Vec<(EventKind, u64)> {
        std::iter::from_fn(take).map(|event| (event.kind, event.job)).collect()
    }

    fn begin(queue: &mut EventQueue) -> Serial {
        let event = queue.take_event();
        queue.begin_callback(std::thread::current().id(), event.as_ref())
    }

    #[test]
    fn urgent_jobs_overtake_others_but_keep_their_own_order() {
        let mut queue = queue_of(&[(Start, 1), (Start, 3), (Start, 2), (Question, 3), (Finish, 2)]);
        queue.make_urgent(Subject::Job(2));
        let urgent = [(Start, 3), (Start, 2), (Question, 3), (Finish, 2)];
        assert_eq!(all(|| queue.take_urgent()), urgent);
        queue.post(event(Progress, 3));
        assert!(!queue.has_urgent());
        assert_eq!(all(|| queue.take_event()), [(Start, 1), (Progress, 3)]);
        assert!(queue.is_idle());
    }

    #[test]
    fn only_the_end_of_an_item_keeps_its_map_back() {
        let mut queue = queue_of(&[(Start, 9)]);
        queue.post(Event { item: Some((7, 0)), ..event(Start, 1) });
        assert!(!queue.has_unfinished(Subject::Map(7)));
        queue.post(Event { item: Some((7, 0)), ..event(Finish, 1) });
        queue.make_urgent(Subject::Map(7));
        assert_eq!(all(|| queue.take_urgent()), [(Start, 1), (Finish, 1)]);
    }

    #[test]
    fn an_outcome_that_was_set_aside_is_free_after_its_last_callback() {
        let mut queue = queue_of(&[(Start, 1), (Finish, 1)]);
        queue.set_aside(Outcome { job: 1, ..Outcome::default() });
        let (outer, inner) = (begin(&mut queue), begin(&mut queue));
        queue.end_callback(inner);
        assert!(queue.has_unfinished(Subject::Job(1)) && !queue.has_queued(Subject::Job(1)));
        assert_eq!(queue.peek_set_aside(None), None);
        queue.end_callback(outer);
        assert_eq!(queue.take_set_aside(None).map(|outcome| outcome.job), Some(1));
        assert!(queue.is_idle());
    }

    #[test]
    fn a_crowd_of_waiting_callbacks_lets_only_what_it_waits_for_through() {
        let mut queue = queue_of(&[(Finish, 1), (Start, 2), (Question, 3), (Finish, 2)]);
        (0..CROWD).for_each(|_| queue.begin_awaiting(Subject::Job(2)));
        assert_eq!(all(|| queue.take_event()), [(Start, 2), (Question, 3), (Finish, 2)]);
        queue.end_awaiting(Subject::Job(2));
        assert_eq!(all(|| queue.take_event()), [(Finish, 1)]);
    }

    fn report(queue: &mut EventQueue, job: u64, size: usize) {
        queue.post(Event { value: vec![0; size].into(), ..event(Progress, job) });
    }

    #[test]
    fn other_events_overtake_a_flood_only_while_its_job_runs() {
        let mut queue = queue_of(&[(Progress, 1); 100]);
        queue.post(event(Finish, 2));
        queue.end_reports(1);
        queue.post(event(Start, 3));
        let jobs: Vec<_> = all(|| queue.take_event()).into_iter().map(|(_, job)| job).collect();
        assert_eq!((jobs[backlog::IN_LINE], jobs[101], jobs.len()), (2, 3, 102));
    }

    #[test]
    fn a_job_pauses_for_its_own_reports_until_all_together_are_too_many() {
        let mut queue = queue_of(&[(Progress, 2)]);
        report(&mut queue, 1, backlog::JOB_BYTES);
        assert!(queue.is_paused(1) && !queue.is_paused(2));
        report(&mut queue, 1, backlog::TOTAL_BYTES);
        queue.end_reports(1);
        assert!(queue.is_paused(2));
        all(|| queue.take_event());
        assert!(!queue.is_paused(2) && !queue.may_pause());
    }

    #[test]
    fn a_waiting_callback_gives_up_the_limit_last() {
        let mut queue = queue_of(&[(Start, 1)]);
        let callback = begin(&mut queue);
        report(&mut queue, 1, backlog::LIFTED_BYTES);
        assert_eq!(queue.relief(true, |_| true), Some(Relief::Lift));
        queue.relieve(Relief::Lift);
        assert_eq!(queue.relief(true, |_| false), None);
        assert_eq!(queue.relief(true, |_| true), Some(Relief::Unlimit));
        report(&mut queue, 2, backlog::LIFTED_BYTES);
        assert_eq!(queue.relief(true, |_| true), Some(Relief::Read(2)));
        queue.relieve(Relief::Unlimit);
        assert!(!queue.is_paused(1));
        queue.end_callback(callback);
        assert!(queue.is_paused(1));
    }
}
