//! Events that wait for the host, the order in which its callbacks get them, and the answers to
//! calls that the host runs itself.
//!
//! In a pool with `ordered_events`, an event is under way from when a thread takes it until that
//! thread is done with it. Such a thread is in a callback.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::thread::ThreadId;

use rustc_hash::FxHashMap;

use crate::model::{Bytes, Event, EventKind, Outcome};

/// With more than this in unhandled events, workers pause what they report until half is gone.
const MAX_EVENT_BYTES: usize = 8 << 20;

/// Events are numbered in the order in which they are posted.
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

struct Callback {
    serial: Serial,
    thread: ThreadId,
    subjects: [Option<Subject>; 2],
}

#[derive(Default)]
pub(crate) struct EventQueue {
    events: BTreeMap<Serial, Event>,
    last_serial: Serial,
    bytes: usize,
    is_congested: bool,
    last_question: u64,
    /// The questions of calls that run in the host, and the answers once they are given.
    host_answers: FxHashMap<u64, Option<Result<Bytes, String>>>,
    /// The rest is used only if this is set.
    is_ordered: bool,
    by_subject: BTreeSet<(Subject, Serial)>,
    under_way: Vec<Callback>,
    /// Jobs with events that cannot wait until a callback has returned.
    urgent: BTreeSet<u64>,
    /// A callback waits, and the events that it leaves must not pause the job that it waits for.
    is_unlimited: bool,
    /// Outcomes that a wait for any job has passed over, and those among them that are free again.
    set_aside: FxHashMap<u64, Outcome>,
    freed: VecDeque<u64>,
}

impl EventQueue {
    pub fn ordered() -> Self {
        Self { is_ordered: true, ..Self::default() }
    }

    pub fn post(&mut self, event: Event) {
        self.bytes += size_of::<Event>() + event.value.len();
        self.is_congested |= self.bytes > MAX_EVENT_BYTES;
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

    pub fn take_host_answer(&mut self, question: u64) -> Option<Result<Bytes, String>> {
        self.host_answers.remove(&question)?
    }

    pub fn is_unhandled(&self, question: u64) -> bool {
        self.events.values().any(|event| event.question == question)
    }

    pub fn event_count(&self) -> usize {
        self.events.len()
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

    #[inline]
    pub fn is_congested(&self) -> bool {
        self.is_congested && !self.is_unlimited
    }

    /// Lets workers report without bound until no callback is under way.
    pub fn lift_limit(&mut self) {
        self.is_unlimited = true;
    }

    pub fn take_event(&mut self) -> Option<Event> {
        self.take(*self.events.first_key_value()?.0)
    }

    /// The oldest event of an urgent job.
    pub fn take_urgent(&mut self) -> Option<Event> {
        let firsts = self.urgent.iter().filter_map(|&job| self.queued(Subject::Job(job)).next());
        self.take(firsts.min()?)
    }

    fn take(&mut self, serial: Serial) -> Option<Event> {
        let event = self.events.remove(&serial)?;
        self.bytes -= size_of::<Event>() + event.value.len();
        self.is_congested &= self.bytes > MAX_EVENT_BYTES / 2;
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
        self.is_unlimited &= !self.under_way.is_empty();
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
    fn the_limit_is_lifted_only_while_a_callback_is_under_way() {
        let mut queue = queue_of(&[(Start, 1)]);
        let callback = begin(&mut queue);
        queue.post(Event { value: vec![0; MAX_EVENT_BYTES].into(), ..event(Progress, 1) });
        queue.lift_limit();
        assert!(!queue.is_congested());
        queue.end_callback(callback);
        assert!(queue.is_congested());
    }
}
