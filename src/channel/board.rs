//! The jobs on offer to all workers, and the host's requests about when to be woken.
//!
//! Workers map the board read-only, except for one id word for each slot. Whoever clears that
//! word has the job: a worker to run it, or the host to take it back. So the oldest job goes to
//! the first free worker without the host's help. The host never trusts the id words for more
//! than that: a worker says in its own mailbox which job it has.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use super::{AtomicU64, LINE, PAGE, Region, sized};
use crate::model::{Bytes, Events, Limits, OfferId, Time, nanos_or_zero, piece_at};

const SLOTS: u64 = sized(4096, 2) as u64;
const OFFER_IDS_SIZE: usize = PAGE;

/// The id of the next offer.
const HEAD: usize = 0;
const REQUESTS: usize = LINE;

const SLOT_AREA: usize = 8 * LINE;
/// Flags and length, the offset of the input, the timeout, and then room for a short input.
const SLOT: usize = 64;
const SHORT_INPUT: usize = SLOT - 24;
const DATA_AREA: usize = SLOT_AREA + SLOTS as usize * SLOT;
const DATA: u64 = sized(1 << 22, 100) as u64;
/// A longer input is sent to the worker that claims the job.
const MAX_INPUT: usize = sized(1 << 18, 64);
const OFFERS_SIZE: usize = DATA_AREA + DATA as usize;
pub(crate) const SIZE: usize = OFFER_IDS_SIZE + OFFERS_SIZE;

/// What `Traits::with_limits` adds to an input.
pub(crate) const LIMITS_SIZE: usize = 16;

/// What kind of job it is, and which of its events the host wants.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Traits(u32);

impl Traits {
    pub const NONE: Self = Self(0);
    pub const COMMAND: Self = Self(1 << 8);
    /// `Limits` follow its input.
    const LIMITED: Self = Self(1 << 9);
    /// A run of a service. Its worker leaves after it.
    pub const RUN: Self = Self(1 << 10);
    /// It runs in a fork of the host, and never comes to the board.
    pub const FORK: Self = Self(1 << 11);
    /// The same, but the host starts it when it chooses, as an ordinary child.
    pub const SPLIT: Self = Self(1 << 12);
    /// Its input is a bundle of calls.
    pub const BUNDLE: Self = Self(1 << 15);
    /// Its input is a sheaf of lines, which unpacks into the one that it stands for.
    pub const SHEAF: Self = Self(1 << 16);
    /// A command whose worker has to fetch its handles.
    pub const HANDLES: Self = Self(1 << 20);
    /// It is a call or a fork whose output the host reads from pipes.
    pub const CAPTURE: Self = Self(1 << 21);
    /// It came from a job server.
    pub const SERVED: Self = Self(1 << 13);
    /// The handler's language must make no objects of its input.
    pub const UNTRUSTED: Self = Self(1 << 14);

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[inline]
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub fn with_events(self, events: Events) -> Self {
        Self(self.0 | u32::from(events.of_jobs().0))
    }

    #[inline]
    pub fn events(self) -> Events {
        Events(self.0 as u16).of_jobs()
    }

    pub fn with_limits(self, input: &mut Bytes, limits: Limits) -> Self {
        input.reserve_exact(LIMITS_SIZE);
        input.extend_from_slice(
            [limits.cpu_nanos, limits.memory].map(u64::to_ne_bytes).as_flattened(),
        );
        Self(self.0 | Self::LIMITED.0)
    }

    /// The job's own input, and its limits.
    #[inline]
    pub fn split(self, input: &[u8]) -> (&[u8], Option<Limits>) {
        match input.split_last_chunk::<LIMITS_SIZE>().filter(|_| self.has(Self::LIMITED)) {
            None => (input, None),
            Some((input, words)) => {
                let [cpu_nanos, memory] =
                    [0, 1].map(|index| u64::from_ne_bytes(piece_at(words, index)));
                (input, Some(Limits { cpu_nanos, memory }))
            }
        }
    }
}

/// What the host tells the workers about waking it.
#[derive(Clone, Copy)]
pub(crate) enum WakeRequest {
    /// Not 0 while a host thread sleeps for results. Each worker rings once for each value.
    Waiter,
    /// Changes each time the pool's thread goes to sleep. Each worker rings once for each value.
    Supervisor,
    /// Not 0 if the pool's thread wants to hear of every result.
    Eager,
    /// It wants to hear when this offer, or a later one, is taken.
    RefillAt,
    /// When it wakes anyway. It wants to hear of a job that times out sooner.
    AlarmAt,
}

struct Memory {
    offer_ids: Region,
    offers: Region,
}

impl Memory {
    fn map(file: &File, writable: bool) -> io::Result<Self> {
        Ok(Self {
            offer_ids: Region::map(file, 0, OFFER_IDS_SIZE, true)?,
            offers: Region::map(file, OFFER_IDS_SIZE, OFFERS_SIZE, writable)?,
        })
    }

    /// What an offer's word holds while the job is on offer: nothing that a stray write would.
    fn open_value(offer_id: OfferId) -> u64 {
        offer_id ^ 0x5EED << 48
    }

    #[inline]
    fn id_word(&self, offer_id: OfferId) -> &AtomicU64 {
        self.offer_ids.word(id_place(offer_id))
    }

    fn is_open(&self, offer_id: OfferId) -> bool {
        self.id_word(offer_id).load(Acquire) == Self::open_value(offer_id)
    }

    #[inline]
    fn take(&self, offer_id: OfferId) -> bool {
        let (word, open) = (self.id_word(offer_id), Self::open_value(offer_id));
        word.compare_exchange(open, !open, AcqRel, Acquire).is_ok()
    }
}

fn id_place(offer_id: OfferId) -> usize {
    (offer_id % SLOTS) as usize * 8
}

fn slot(offer_id: OfferId) -> usize {
    SLOT_AREA + (offer_id % SLOTS) as usize * SLOT
}

/// A job as the board shows it.
pub(crate) struct Offer<'a> {
    /// Without one, or with a long one, the worker that claims the job has to ask for it.
    pub input: Option<&'a [u8]>,
    pub traits: Traits,
    pub timeout: Option<Duration>,
}

struct Entry<J> {
    /// `None` once it is accounted for.
    job: Option<J>,
    /// Where its input ends in the data area.
    data_end: u64,
}

/// The host's side. `J` is its name for a job.
pub(crate) struct Board<J> {
    memory: Memory,
    /// One for each offer from `tail` on.
    entries: VecDeque<Entry<J>>,
    tail: OfferId,
    waiting: usize,
    data_tail: u64,
    data_head: u64,
}

impl<J: Copy> Board<J> {
    pub fn new(file: &File) -> io::Result<Self> {
        let board = Self {
            memory: Memory::map(file, true)?,
            entries: VecDeque::new(),
            tail: 0,
            waiting: 0,
            data_tail: 0,
            data_head: 0,
        };
        board.request(WakeRequest::RefillAt, u64::MAX);
        board.request(WakeRequest::AlarmAt, Time::NEVER.0);
        Ok(board)
    }

    #[inline]
    pub fn head(&self) -> OfferId {
        self.tail + self.entries.len() as u64
    }

    /// How many offers are not accounted for.
    #[inline]
    pub fn waiting(&self) -> usize {
        self.waiting
    }

    /// Adds an offer, unless the board is full. Workers see it after `publish`.
    #[inline]
    pub fn post(&mut self, job: J, offer: &Offer) -> Option<OfferId> {
        if self.entries.len() as u64 == SLOTS {
            return None;
        }
        let (offer_id, length) = (self.head(), offer.input.map_or(0, <[u8]>::len));
        let place = match length {
            _ if offer.input.is_none() => None,
            0..=SHORT_INPUT => Some(slot(offer_id) + 24),
            _ if length <= MAX_INPUT => Some(self.allocate(length as u64)?),
            _ => None,
        };
        let offers = &self.memory.offers;
        if let Some((place, input)) = place.zip(offer.input) {
            offers.write(place, input);
        }
        let flags = (length as u64) << 24 | u64::from(offer.traits.0);
        let timeout = nanos_or_zero(offer.timeout);
        offers.word(slot(offer_id)).store(flags, Relaxed);
        offers.word(slot(offer_id) + 8).store(place.unwrap_or(0) as u64, Relaxed);
        offers.word(slot(offer_id) + 16).store(timeout, Relaxed);
        self.memory.id_word(offer_id).store(Memory::open_value(offer_id), Release);
        offers.prefetch(slot(offer_id + 2), true);
        self.entries.push_back(Entry { job: Some(job), data_end: self.data_head });
        self.waiting += 1;
        Some(offer_id)
    }

    /// Finds `length` bytes in one piece in the data area.
    fn allocate(&mut self, length: u64) -> Option<usize> {
        if self.entries.is_empty() {
            // Start over, so that a quiet pool keeps to the pages that it has touched.
            (self.data_tail, self.data_head) = (0, 0);
        }
        let mut start = self.data_head;
        if start % DATA + length > DATA {
            start = start.next_multiple_of(DATA);
        }
        (start + length - self.data_tail <= DATA).then(|| {
            self.data_head = start + length;
            DATA_AREA + (start % DATA) as usize
        })
    }

    #[inline]
    pub fn publish(&self) {
        self.memory.offers.word(HEAD).store(self.head(), Release);
    }

    /// Forgets an offer that nobody can claim or read any more, and returns its job.
    #[inline]
    pub fn account(&mut self, offer_id: OfferId) -> Option<J> {
        let index = usize::try_from(offer_id.checked_sub(self.tail)?).ok()?;
        let job = self.entries.get_mut(index)?.job.take()?;
        self.waiting -= 1;
        while let Some(&Entry { job: None, data_end }) = self.entries.front() {
            self.entries.pop_front();
            self.tail += 1;
            self.data_tail = data_end;
        }
        Some(job)
    }

    /// Takes an offer back, unless a worker was first.
    pub fn withdraw(&mut self, offer_id: OfferId) -> Option<J> {
        self.memory.take(offer_id).then(|| self.account(offer_id))?
    }

    pub fn unaccounted(&self) -> impl Iterator<Item = OfferId> {
        (self.tail..)
            .zip(&self.entries)
            .filter(|(_, entry)| entry.job.is_some())
            .map(|(offer_id, _)| offer_id)
    }

    pub fn is_unaccounted(&self, offer_id: OfferId) -> bool {
        let entry =
            offer_id.checked_sub(self.tail).and_then(|index| self.entries.get(index as usize));
        entry.is_some_and(|entry| entry.job.is_some())
    }

    /// The oldest offers that can no longer be claimed, although no worker has owned up to them.
    pub fn missing(&self) -> Vec<OfferId> {
        self.unaccounted().take_while(|&offer_id| !self.memory.is_open(offer_id)).collect()
    }

    /// Whether a missing offer was claimed, as opposed to overwritten.
    pub fn was_taken(&self, offer_id: OfferId) -> bool {
        self.memory.id_word(offer_id).load(Acquire) == !Memory::open_value(offer_id)
    }

    #[inline]
    pub fn request(&self, request: WakeRequest, value: u64) {
        self.memory.offers.word(REQUESTS + request as usize * 8).store(value, Relaxed);
    }
}

/// A job that a worker has claimed.
pub(crate) struct Claim {
    pub offer_id: OfferId,
    pub traits: Traits,
    pub timeout: Option<Duration>,
    /// False if the input has to be asked for.
    pub has_input: bool,
}

/// A worker's side.
pub(crate) struct BoardView {
    memory: Memory,
    /// Every earlier offer is gone.
    next: OfferId,
    /// The head, as of the last look.
    head: OfferId,
    /// It has passed over an id word that was overwritten.
    has_seen_damage: bool,
}

impl BoardView {
    pub fn new(file: &File) -> io::Result<Self> {
        Ok(Self { memory: Memory::map(file, false)?, next: 0, head: 0, has_seen_damage: false })
    }

    /// Whether there are offers that this worker has not tried for.
    #[inline]
    pub fn has_news(&mut self) -> bool {
        if self.next == self.head {
            // A relaxed load and a fence: only that is allowed on read-only memory.
            self.head = self.memory.offers.word(HEAD).load(Relaxed);
            super::fence(Acquire);
            self.next = self.next.max(self.head.saturating_sub(SLOTS));
        }
        self.next != self.head
    }

    /// Claims the oldest job, and appends its input. `intend` is told of each offer before the
    /// attempt, so that the host can tell a claim in progress from a lost one.
    #[inline]
    pub fn claim(&mut self, input: &mut Bytes, mut intend: impl FnMut(OfferId)) -> Option<Claim> {
        while self.has_news() {
            let offer_id = self.next;
            self.next += 1;
            self.memory.offer_ids.prefetch(id_place(offer_id), true);
            self.memory.offers.prefetch(slot(offer_id), false);
            let word = self.memory.id_word(offer_id).load(Acquire);
            if word == Memory::open_value(offer_id) {
                intend(offer_id);
                if self.memory.take(offer_id) {
                    return Some(self.read(offer_id, input));
                }
            }
            // Unless it shows this offer or a later one of its slot, open or taken.
            let is_sound = |word| {
                Memory::open_value(word)
                    .checked_sub(offer_id)
                    .is_some_and(|gap| gap % SLOTS == 0 && gap < 1 << 32)
            };
            self.has_seen_damage |= !is_sound(word) && !is_sound(!word);
        }
        None
    }

    #[inline]
    fn read(&self, offer_id: OfferId, input: &mut Bytes) -> Claim {
        let offers = &self.memory.offers;
        let [flags, place, timeout] =
            [0, 8, 16].map(|at| offers.word(slot(offer_id) + at).load(Relaxed));
        let length = (flags >> 24) as usize;
        // Without memory for it, the worker asks for the input, and that way can fail the job.
        let has_input = place != 0 && crate::sys::reserve(input, length + 1).is_ok();
        if has_input {
            offers.append(place as usize, length, input);
        }
        Claim {
            offer_id,
            traits: Traits(flags as u32 & 0xFF_FFFF),
            timeout: (timeout != 0).then(|| Duration::from_nanos(timeout)),
            has_input,
        }
    }

    /// Whether the host has to look at the board, now that this worker has found it empty.
    pub fn needs_host(&mut self) -> bool {
        std::mem::take(&mut self.has_seen_damage)
            || self.requested(WakeRequest::RefillAt) != u64::MAX
    }

    #[inline]
    pub fn requested(&self, request: WakeRequest) -> u64 {
        self.memory.offers.word(REQUESTS + request as usize * 8).load(Relaxed)
    }
}
