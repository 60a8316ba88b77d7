//! What the scheduler knows about one job, and lists of jobs.

use std::sync::Arc;

use slab::Slab;

use crate::channel::board::Traits;
use crate::model::{Bytes, DEFAULT_OPTIONS, JobOptions, OfferId, Outcome, Status, Time, WorkerId};

/// A job's place in the table. It is used again once the job has been handed out.
pub(crate) type Key = usize;

pub(super) type Jobs = Slab<Job>;

pub(super) enum State {
    /// Between two others, within one method.
    Moving,
    /// Held, or waiting for other jobs.
    Blocked,
    Queued,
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
    Resting,
    Finished(Outcome),
}

/// An ending that was decided while the job was out of the scheduler's hands.
#[derive(Clone)]
pub(super) struct Verdict {
    pub status: Status,
    pub reason: Arc<str>,
}

/// A job's place in a map.
#[derive(Clone, Copy)]
pub(super) struct Item {
    pub map: u64,
    pub index: u64,
}

pub(super) struct Job {
    pub id: u64,
    pub input: Bytes,
    /// Its input is with the thread that submits it: see `loan`.
    pub is_borrowing: bool,
    pub traits: Traits,
    /// Whether it counts in the scheduler's `demand`.
    pub is_demanding: bool,
    pub options: Option<Arc<JobOptions>>,
    pub item: Option<Item>,
    /// How many jobs it stands for, with the ids and positions that follow its own: see `bundle`.
    pub count: usize,
    pub state: State,
    pub verdict: Option<Box<Verdict>>,
    pub attempts: u32,
    /// How many workers died while they received it.
    pub deliveries: u8,
    /// When its timer fires.
    pub alarm: Time,
    pub links: Links,
}

impl Job {
    #[inline]
    pub fn new(
        id: u64,
        input: Bytes,
        traits: Traits,
        options: Option<Arc<JobOptions>>,
        item: Option<Item>,
    ) -> Self {
        Self {
            id,
            input,
            is_borrowing: false,
            traits,
            is_demanding: false,
            options,
            item,
            count: 1,
            state: State::Moving,
            verdict: None,
            attempts: 0,
            deliveries: 0,
            alarm: Time::NEVER,
            links: Links::default(),
        }
    }

    /// Its input, unless that is only lent.
    #[inline]
    pub fn own_input(&self) -> Option<&[u8]> {
        (!self.is_borrowing).then_some(&self.input)
    }

    /// How long after its start its timer fires.
    #[inline]
    pub fn patience(&self) -> Option<std::time::Duration> {
        if self.traits.has(Traits::BUNDLE) {
            Some(super::bundle::OVERDUE)
        } else {
            self.options().timeout
        }
    }

    #[inline]
    pub fn options(&self) -> &JobOptions {
        self.options.as_deref().unwrap_or(&DEFAULT_OPTIONS)
    }

    #[inline]
    pub fn is_finished(&self) -> bool {
        matches!(self.state, State::Finished(_))
    }
}

const NONE: u32 = u32::MAX;

/// A job's neighbours in the one list that it is in.
#[derive(Clone, Copy, Default)]
pub(super) struct Links {
    previous: u32,
    next: u32,
}

/// Jobs in order. Adding or removing one takes constant time.
pub(super) struct List {
    first: u32,
    last: u32,
    len: usize,
}

impl Default for List {
    fn default() -> Self {
        Self { first: NONE, last: NONE, len: 0 }
    }
}

impl List {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn backwards<'a>(&self, jobs: &'a Jobs) -> impl Iterator<Item = Key> + 'a {
        let key = |link: u32| (link != NONE).then_some(link as Key);
        std::iter::successors(key(self.last), move |&later| key(jobs[later].links.previous))
    }

    #[inline]
    pub fn first(&self) -> Option<Key> {
        (self.first != NONE).then_some(self.first as Key)
    }

    #[inline]
    pub fn push_back(&mut self, jobs: &mut Jobs, key: Key) {
        self.insert(jobs, key, Links { previous: self.last, next: NONE });
    }

    pub fn push_front(&mut self, jobs: &mut Jobs, key: Key) {
        self.insert(jobs, key, Links { previous: NONE, next: self.first });
    }

    #[inline]
    fn insert(&mut self, jobs: &mut Jobs, key: Key, links: Links) {
        jobs[key].links = links;
        self.len += 1;
        self.connect(jobs, links, key as u32, key as u32);
    }

    #[inline]
    pub fn remove(&mut self, jobs: &mut Jobs, key: Key) {
        let links = jobs[key].links;
        self.len -= 1;
        self.connect(jobs, links, links.next, links.previous);
    }

    /// Points the two neighbours at what now follows the one and precedes the other.
    #[inline]
    fn connect(&mut self, jobs: &mut Jobs, neighbours: Links, follows: u32, precedes: u32) {
        match neighbours.previous {
            NONE => self.first = follows,
            previous => jobs[previous as Key].links.next = follows,
        }
        match neighbours.next {
            NONE => self.last = precedes,
            next => jobs[next as Key].links.previous = precedes,
        }
    }
}
