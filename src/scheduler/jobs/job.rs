//! What the scheduler knows about one job.

use std::sync::Arc;
use std::time::Duration;

use crate::channel::board::Traits;
use crate::channel::streams::JobStreams;
use crate::lines::sheaf;
use crate::model::{
    Bytes, DEFAULT_OPTIONS, Event, EventKind, JobOptions, OfferId, Origin, Outcome, Status, Time,
    WorkerId,
};

/// A job's place in the table. It is used again once the job has been handed out.
pub(crate) type Key = usize;

/// What a job is to do.
pub(crate) enum Work {
    /// Run with this input.
    Call(Bytes, Traits),
    /// The same, for a command that has handles.
    Handles(Bytes, Box<JobStreams>),
    /// The same, with a bundle of so many calls.
    Bundle(Bytes, usize),
    /// A bundle of so many lines, which the worker makes of this sheaf.
    Sheaf(Bytes, usize),
    /// A call with a large input that stays with the thread that submits it. That thread passes
    /// it to the worker itself, which saves a copy.
    Loan,
    /// End as an error with this message.
    Reject(String),
}

impl Work {
    pub fn count(&self) -> usize {
        if let Self::Bundle(_, count) | Self::Sheaf(_, count) = *self { count } else { 1 }
    }
}

/// The way in which a job starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Route {
    /// A worker takes it from the board.
    #[default]
    Worker,
    /// The host runs the call itself.
    Host,
    /// It is sent to a job server.
    Remote,
    /// The host forks when it chooses, and the scheduler only says when it may.
    Split,
    /// The host forks as soon as the job is accepted.
    Fork,
}

#[derive(Default)]
pub enum State {
    /// Just made, and in no list.
    #[default]
    New,
    /// Held, or waiting for other jobs.
    Blocked,
    /// Ready to start. A job that comes back joins its queue at the front.
    Queued {
        at_front: bool,
    },
    /// Ready to start, but for its map's rate.
    Paced {
        at_front: bool,
    },
    /// On the board, where a worker may take it at any moment.
    Offered(OfferId),
    Running {
        worker: WorkerId,
        offer_id: OfferId,
        since: Time,
    },
    RunningInHost {
        since: Time,
    },
    /// Running in a fork of the host.
    Forked,
    /// With a job server, or beyond. `starts` counts the machines that have begun it.
    Sent {
        serial: u64,
        starts: u8,
    },
    /// Waiting to be retried, or for its delay to pass.
    Delayed,
    Finished(Outcome),
}

/// An end that the scheduler gives a job, whatever the job itself reports.
#[derive(Clone)]
pub struct EarlyEnd {
    pub status: Status,
    pub reason: Arc<str>,
    pub is_pools_fault: bool,
    /// The id of the job for which `fail_fast` gives this end.
    pub culprit: Option<u64>,
}

impl EarlyEnd {
    pub fn new(status: Status, reason: impl Into<Arc<str>>) -> Self {
        Self { status, reason: reason.into(), is_pools_fault: false, culprit: None }
    }

    /// The pool has no way to run the job.
    pub fn refused(reason: impl Into<Arc<str>>) -> Self {
        Self { is_pools_fault: true, ..Self::new(Status::Error, reason) }
    }

    pub fn cancelled() -> Self {
        Self::new(Status::Cancelled, "the job was cancelled")
    }

    pub fn fail_fast(culprit: u64, name: Option<&str>) -> Self {
        let name = name.map(|name| format!(" ({name})")).unwrap_or_default();
        let reason = format!("the job was cancelled because job {culprit}{name} failed");
        Self { culprit: Some(culprit), ..Self::new(Status::Cancelled, reason) }
    }

    pub fn timeout(limit: Duration) -> Self {
        Self::new(Status::Timeout, format!("the job timed out after {} s", limit.as_secs_f64()))
    }

    pub fn outcome(&self) -> Outcome {
        let outcome = Outcome::failed(self.status, &*self.reason);
        if self.is_pools_fault { outcome.by_pools_fault() } else { outcome }
    }
}

/// A job's place in a map.
#[derive(Clone, Copy)]
pub struct Item {
    pub map: u64,
    pub index: u64,
}

/// A job's neighbours in a list.
#[derive(Clone, Copy, Default)]
pub(super) struct Links {
    pub previous: u32,
    pub next: u32,
}

#[derive(Default)]
pub struct Job {
    pub id: u64,
    pub input: Bytes,
    /// It has no input of its own: see `Work::Loan`.
    pub is_borrowing: bool,
    pub traits: Traits,
    pub item: Option<Item>,
    /// Decided while the job was out of the scheduler's hands.
    pub early_end: Option<Box<EarlyEnd>>,
    pub streams: Option<Box<JobStreams>>,
    pub attempts: u32,
    /// How often it was lost on its way to a worker or a job server.
    pub deliveries: u8,
    /// It is a bundle that begins no further item. Its timer is for the item that it is in.
    pub is_cut: bool,
    /// When its timer fires.
    pub alarm: Time,
    // The table's lists and counts depend on the rest, so only the table changes it.
    pub(super) state: State,
    pub(super) route: Route,
    pub(super) options: Option<Arc<JobOptions>>,
    pub(super) count: usize,
    /// Whether it is part of `Counts::demand`.
    pub(super) is_demanding: bool,
    /// It is on offer, and has been asked back for a job of higher priority.
    pub(super) is_recalled: bool,
    /// In the list of its state, and in that of its owner.
    pub(super) links: [Links; 2],
}

impl Job {
    #[inline]
    pub(super) fn new(
        id: u64,
        input: Bytes,
        traits: Traits,
        options: Option<Arc<JobOptions>>,
        item: Option<Item>,
    ) -> Self {
        Self { id, input, traits, options, item, count: 1, alarm: Time::NEVER, ..Self::default() }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn route(&self) -> Route {
        self.route
    }

    /// How many jobs it stands for, with the ids and positions that follow its own: see `bundle`.
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn options(&self) -> &JobOptions {
        self.options.as_deref().unwrap_or(&DEFAULT_OPTIONS)
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.state, State::Finished(_))
    }

    /// Whether it is ready to start, and is not known to have begun.
    pub fn is_waiting(&self) -> bool {
        matches!(self.state, State::Queued { .. } | State::Paced { .. } | State::Offered(_))
    }

    /// Whose job it is. The host can name and reap only its own.
    #[inline]
    pub fn origin(&self) -> Origin {
        match self.item {
            Some(_) => Origin::Item,
            None if self.traits.has(Traits::RUN) || self.traits.has(Traits::SERVED) => {
                Origin::Service
            }
            None => Origin::Job,
        }
    }

    /// Its input, unless that is only lent.
    #[inline]
    pub fn own_input(&self) -> Option<&[u8]> {
        (!self.is_borrowing).then_some(&self.input)
    }

    /// What the board shows of its input.
    #[inline]
    pub fn offered_input(&self) -> Option<&[u8]> {
        if self.traits.has(Traits::SHEAF) {
            Some(sheaf::offered(&self.input))
        } else {
            self.own_input()
        }
    }

    /// Gives it an ordinary input, if it has a sheaf. No worker may be about to receive that.
    pub fn unpack(&mut self) {
        if self.traits.has(Traits::SHEAF) {
            (self.input, self.traits) =
                (sheaf::unpack(&self.input), self.traits.without(Traits::SHEAF));
        }
    }

    /// The input of a call that has begun, unless a retry may need it.
    pub fn take_spent_input(&mut self) -> Bytes {
        let is_spent = self.options.is_none() && self.traits == Traits::NONE;
        if is_spent { std::mem::take(&mut self.input) } else { Bytes::new() }
    }

    /// How long after its start its timer fires.
    #[inline]
    pub fn time_limit(&self) -> Option<Duration> {
        if self.is_uncut() { Some(self.options().bundle_limit()) } else { self.options().timeout }
    }

    /// Whether it is a bundle whose timer is for cutting it.
    #[inline]
    pub fn is_uncut(&self) -> bool {
        self.traits.has(Traits::BUNDLE) && !self.is_cut
    }

    /// What `after` would call it.
    pub fn title(&self) -> String {
        self.options().name.clone().unwrap_or_else(|| format!("#{}", self.id))
    }

    /// An event about it, if the host wants that kind.
    #[inline]
    pub fn event(&self, kind: EventKind, pid: i32) -> Option<Event> {
        self.traits.events().contains(kind).then(|| self.new_event(kind, pid))
    }

    #[inline]
    pub fn new_event(&self, kind: EventKind, pid: i32) -> Event {
        Event {
            job: self.id,
            origin: self.origin(),
            user_data: self.options().user_data,
            item: self.item.map(|item| (item.map, item.index)),
            ..Event::new(kind, pid)
        }
    }

    /// Has an outcome say whose it is.
    #[inline]
    pub fn sign(&self, outcome: &mut Outcome) {
        (outcome.job, outcome.attempts) = (self.id, self.attempts);
        let Some(options) = &self.options else { return };
        outcome.user_data = options.user_data;
        if let Some(name) = &options.name {
            self.add_name(name, outcome);
        }
    }

    /// The message with which a handler failed stays as it is, as programs compare it.
    #[cold]
    fn add_name(&self, name: &str, outcome: &mut Outcome) {
        let is_handlers = outcome.status == Status::Error
            && !self.traits.has(Traits::COMMAND)
            && !outcome.is_pools_fault();
        if outcome.status != Status::Ok && !is_handlers {
            outcome.details_mut().error.insert_str(0, &format!("{name}: "));
        }
        outcome.details_mut().name = Some(name.into());
    }
}
