//! What host threads wait for, and which of them to wake.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::thread::{self, ThreadId};

use crate::model::Error;
use crate::scheduler::{Scheduler, Serial, Subject};
use crate::supervisor::Bells;
use crate::sys;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Life {
    Running,
    /// Every process is gone.
    Ended,
    /// The pool's thread hit a bug. Waits fail, because nothing would end them.
    Failed,
}

/// What a thread waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Want {
    /// The outcome of this job, or of any.
    Outcome(Option<u64>),
    /// The same, but only to learn that it is there.
    Finish(Option<u64>),
    Batch(u64),
    Room,
    /// Jobs hold no more than so many of the host's descriptors, or no end of that is in sight.
    Descriptors(usize),
    /// Room for a job in a fork of the host.
    Fork,
    /// The pool's rate lets a job start.
    Rate,
    /// A job to split off, while fewer than so many run.
    Split(usize),
    Event,
    /// The events of finished jobs, up to this one, have been handled.
    Handled(Serial),
    /// The answer to a question of a call that this thread runs.
    Answer(u64),
    /// The workers are up.
    Ready,
    End,
}

/// Where a thread stands among the callbacks of a pool with `ordered_events`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// The pool has no such order.
    Unordered,
    /// It is in no callback.
    Outside,
    /// It is in this callback, and other threads run further ones meanwhile.
    Beside(Serial),
    /// It is in a callback, and has to run any further ones itself.
    Nested,
    /// The same, deep inside `on_event`. Outcomes are not set aside for it.
    Inner,
}

impl Place {
    /// Whether the thread gets only the events that cannot wait.
    #[inline]
    pub fn is_nested(self) -> bool {
        matches!(self, Self::Nested | Self::Inner)
    }
}

/// A thread in a wait.
#[derive(Clone, Copy)]
pub(super) struct Waiter {
    pub want: Want,
    pub place: Place,
    /// Events come before what it wants.
    pub heeds_events: bool,
    /// It is in so many callbacks that it runs no more of them, except for a question.
    pub is_deepest: bool,
}

impl Want {
    /// Whether it is there, events aside. It is, too, if the answer is an error.
    #[inline]
    pub fn is_met(self, scheduler: &Scheduler, life: Life) -> bool {
        match self {
            Self::Outcome(job) | Self::Finish(job) => !matches!(scheduler.peek(job), Ok(None)),
            Self::Batch(map) => !matches!(scheduler.map_is_ready(map), Ok(false)),
            Self::Room => !matches!(scheduler.check_room(), Err(Error::Full { .. })),
            Self::Descriptors(most) => {
                sys::Held::count() <= most || !scheduler.has_work_for_workers()
            }
            Self::Fork => !matches!(scheduler.may_fork(), Ok(false)),
            Self::Rate => {
                scheduler.is_start_due() || scheduler.is_broken() || scheduler.check_open().is_err()
            }
            Self::Split(most) => !matches!(scheduler.next_split(most), Ok(None)),
            Self::Answer(question) => scheduler.events.has_host_answer(question),
            Self::Handled(last) => {
                !scheduler.has_any_finished(scheduler.events.jobs_queued_up_to(last))
            }
            Self::Ready => !matches!(scheduler.is_ready(), Ok(false)),
            Self::Event | Self::End => life == Life::Ended && scheduler.is_drained(),
        }
    }
}

impl Waiter {
    /// The job or map whose events must come before what it wants.
    pub fn subject(self, scheduler: &Scheduler) -> Option<Subject> {
        if self.place == Place::Unordered || self.is_deepest { None } else { self.aim(scheduler) }
    }

    /// The job or map that it is about to get.
    pub fn aim(self, scheduler: &Scheduler) -> Option<Subject> {
        match self.want {
            Want::Finish(Some(_)) if self.place == Place::Nested => None,
            Want::Outcome(Some(job)) | Want::Finish(Some(job)) => Some(Subject::Job(job)),
            Want::Outcome(None) | Want::Finish(None) => {
                let job = scheduler.events.peek_set_aside(None).or(scheduler.first_finished());
                job.map(Subject::Job)
            }
            Want::Batch(map) => Some(Subject::Map(map)),
            _ => None,
        }
    }

    pub fn wants_any_job(self) -> bool {
        matches!(self.want, Want::Outcome(None) | Want::Finish(None))
    }

    /// Whether the wait is over.
    #[inline]
    pub fn is_over(self, scheduler: &Scheduler, life: Life) -> bool {
        let is_met = self.want.is_met(scheduler, life);
        match self.want {
            _ if scheduler.events.is_idle() => is_met,
            Want::Handled(last) if self.place == Place::Outside => {
                is_met && !scheduler.has_any_finished(scheduler.events.jobs_under_way_up_to(last))
            }
            Want::Event => is_met || self.has_event(scheduler),
            _ if self.wants_any_job() && scheduler.events.peek_set_aside(None).is_some() => true,
            _ => is_met && !self.is_kept_back(scheduler),
        }
    }

    fn is_kept_back(self, scheduler: &Scheduler) -> bool {
        let events = &scheduler.events;
        // No callback waits for an earlier one to return, as two could then wait for each other.
        let is_due = |subject| match self.place {
            Place::Outside => events.has_unfinished(subject),
            Place::Beside(own) if matches!(subject, Subject::Map(_)) => {
                events.has_queued(subject) || events.has_under_way_after(subject, own)
            }
            _ => events.has_queued(subject),
        };
        match self.subject(scheduler) {
            Some(subject) => is_due(subject),
            None if self.wants_any_job() && !self.place.is_nested() => {
                events.jobs_set_aside().map(Subject::Job).any(is_due)
            }
            None => false,
        }
    }

    /// Whether it waits for any job, and the first to have finished is not yet one for it.
    pub fn must_pass_over(self, scheduler: &Scheduler) -> bool {
        let job = scheduler.first_finished().filter(|_| self.wants_any_job());
        job.is_some_and(|job| match self.place {
            Place::Unordered | Place::Inner => false,
            Place::Nested => scheduler.events.has_queued_finish(job),
            _ if self.heeds_events && scheduler.events.has_queued(Subject::Job(job)) => false,
            _ => scheduler.events.has_unfinished(Subject::Job(job)),
        })
    }

    /// Whether there is an event that this thread may take.
    #[inline]
    pub fn has_event(self, scheduler: &Scheduler) -> bool {
        let events = &scheduler.events;
        if !self.place.is_nested() {
            return events.next_in_turn().is_some();
        }
        events.has_urgent() || self.subject(scheduler).is_some_and(|own| events.has_queued(own))
    }

    /// The thread that reads events must stay free to answer the call's questions.
    #[inline]
    pub fn has_call_to_run(self, scheduler: &Scheduler) -> bool {
        scheduler.has_host_call() && !matches!(self.want, Want::Event | Want::Answer(_))
    }

    /// Whether the thread has something to do.
    #[inline]
    pub fn wakes(self, scheduler: &Scheduler, life: Life) -> bool {
        self.is_over(scheduler, life)
            || (self.heeds_events && self.has_event(scheduler))
            || self.has_call_to_run(scheduler)
            || self.must_pass_over(scheduler)
            || (self.place.is_nested()
                && self.heeds_events
                && scheduler.relief(!self.is_deepest).is_some())
            || life == Life::Failed
    }
}

#[derive(Default)]
pub(super) struct Sleepers {
    pub has_leader: bool,
    /// The leader, while it sleeps and has not been rung.
    pub leader: Option<(Waiter, Arc<Bells>)>,
    pub followers: Vec<(Waiter, Arc<AtomicU32>)>,
    /// For each thread that has left a wait to handle events: what was there for it already, and
    /// the last event that comes before that.
    debts: Vec<(ThreadId, Want, Serial)>,
}

impl Sleepers {
    /// For a wait that is over but for events: whether some that were due when this thread first
    /// found it so are left. Later ones do not count, or a flood would keep it from ending.
    pub fn owes_events(&mut self, waiter: Waiter, scheduler: &Scheduler) -> bool {
        let (thread, events) = (thread::current().id(), &scheduler.events);
        self.debts.retain(|&(_, _, last)| !events.was_emptied_since(last));
        let own = self.debts.iter().position(|debt| debt.0 == thread);
        let debt = own.map(|index| self.debts.swap_remove(index));
        let last =
            debt.filter(|debt| debt.1 == waiter.want).map_or(events.last_serial(), |it| it.2);
        let owes = events.has_event_up_to(last)
            || waiter.aim(scheduler).is_some_and(|subject| events.has_queued(subject));
        if owes {
            self.debts.push((thread, waiter.want, last));
        }
        owes
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.leader.is_none() && self.followers.is_empty()
    }

    /// Has the leader look again at what there is to sleep on.
    pub fn wake_leader(&mut self) {
        self.leader.take().inspect(|(_, bells)| bells.waiter.ring());
    }

    #[inline]
    pub fn need_supervisor(&self) -> bool {
        !self.followers.is_empty()
    }

    #[inline]
    pub fn wake(&mut self, scheduler: &Scheduler, life: Life) {
        if self.is_empty() {
            return;
        }
        if let Some((_, bells)) = self.leader.take_if(|(waiter, _)| waiter.wakes(scheduler, life)) {
            bells.waiter.ring();
        }
        self.followers.retain(|(waiter, word)| {
            let wakes = waiter.wakes(scheduler, life);
            if wakes {
                sys::unpark(word);
            }
            !wakes
        });
    }
}
