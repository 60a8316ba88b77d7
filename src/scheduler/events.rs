//! Events that wait for the host, and the order in which its callbacks get them.
//!
//! In a pool with `ordered_events`, an event is under way from when a thread takes it until that
//! thread is done with it. Such a thread is in a callback.

mod backlog;
mod callbacks;
mod questions;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::thread::ThreadId;

use rustc_hash::FxHashMap;

use crate::model::{Bytes, Event, EventKind, Outcome};
use backlog::{Backlogs, Limit, is_report};

/// While so many callbacks wait, each on a thread of its own, no needless one begins.
const CROWD: usize = 32;

/// Events are numbered in the order in which they join the line.
pub(crate) type Serial = u64;

/// What an event can keep back: its job's outcome, and if it ends an item's attempt, its map's
/// results.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Job(u64),
    Map(u64),
}

fn subjects(event: &Event) -> [Option<Subject>; 2] {
    let map = event.item.filter(|_| matches!(event.kind, EventKind::Finish | EventKind::Retry));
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

    pub fn last_serial(&self) -> Serial {
        self.last_serial
    }

    /// The job of each queued event up to this one.
    pub fn jobs_queued_up_to(&self, last: Serial) -> impl Iterator<Item = u64> {
        self.events.range(..=last).map(|(_, event)| event.job).filter(|&job| job != 0)
    }
}
