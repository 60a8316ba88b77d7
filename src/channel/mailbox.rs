//! The memory that the host shares with one worker: a ring of messages each way, a ring for the
//! results of bundles, and a few words.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::deadline::Deadline;
use super::message::{MAX_TEXT, Receiver, Sender};
use super::results::{ResultReceiver, ResultSender};
use super::ring::{Layout, Reader, Writer};
use super::slot::Slot;
use super::{Corrupt, LINE, Region, full_fence, sized};
use crate::model::OfferId;

/// Holds `SEAL_VALUE` unless a stray write has hit the mailbox.
const SEAL: usize = 0;
const SEAL_VALUE: u64 = 0x506F_6F6C_5365_616C;
/// Set by the host: take no more jobs.
const RETIRE: usize = 8;
/// The host puts `SEAL_VALUE` here while the worker's job has the terminal.
const TERMINAL: usize = 16;
/// And here while it is far behind with the reports of the worker's job.
const PAUSE: usize = 24;
/// Set by the host: the worker's `Slot`.
const SLOT: usize = 32;
/// The offer that the worker has claimed or is about to claim, with a `ClaimState` in the low bits.
const CLAIM: usize = LINE;
/// A `Sleep`, or 0.
const SLEEP: usize = 2 * LINE;
/// The three words of a `Deadline`.
const DEADLINE: usize = SLEEP + 8;

const RING: usize = sized(1 << 18, 32);
const TO_HOST: Layout =
    Layout { written: 3 * LINE, read: 4 * LINE, data: 9 * LINE, capacity: RING };
const TO_WORKER: Layout =
    Layout { written: 5 * LINE, read: 6 * LINE, data: 9 * LINE + RING, capacity: RING };
const RESULTS: Layout =
    Layout { written: 7 * LINE, read: 8 * LINE, data: 9 * LINE + 2 * RING, capacity: RING };
pub(crate) const SIZE: usize = RESULTS.data + RING;

/// The state of a worker's claim on an offer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ClaimState {
    Active = 0xA1,
    /// The host asks it to stop the command, or to begin no further call of the bundle.
    Interrupted = 0xA2,
    /// The host is having it killed. It must not take another job.
    Condemned = 0xA3,
    /// It found its mailbox overwritten. This is the last offer that it took.
    Overwritten = 0xA4,
}

impl ClaimState {
    fn on(self, offer_id: OfferId) -> u64 {
        offer_id << 8 | self as u64
    }
}

/// What a sleeping worker waits for.
#[derive(Clone, Copy)]
pub(crate) enum Sleep {
    ForJob = 1,
    /// Room in one ring, or bytes in the other.
    ForHost = 2,
    /// The end of a pause.
    Paused = 3,
}

/// One side's view of a mailbox.
pub(crate) struct Mailbox {
    region: Arc<Region>,
    pub sender: Sender,
    pub receiver: Receiver,
    /// The worker uses the first of these, and the host the second.
    pub results_out: ResultSender,
    pub results_in: ResultReceiver,
}

impl Mailbox {
    fn over(region: Region, outward: Layout, inward: Layout, max_body: usize) -> Self {
        let region = Arc::new(region);
        Self {
            sender: Sender::new(Writer::new(region.clone(), outward)),
            receiver: Receiver::new(Reader::new(region.clone(), inward), max_body),
            results_out: ResultSender::new(Writer::new(region.clone(), RESULTS)),
            results_in: ResultReceiver::new(Reader::new(region.clone(), RESULTS)),
            region,
        }
    }

    pub fn for_host(file: &File, max_value: usize) -> io::Result<Self> {
        let region = Region::map(file, 0, SIZE, true)?;
        region.word(SEAL).store(SEAL_VALUE, Relaxed);
        TO_WORKER.prepare(&region);
        TO_HOST.prepare(&region);
        RESULTS.prepare(&region);
        Ok(Self::over(region, TO_WORKER, TO_HOST, max_value.max(2 * MAX_TEXT)))
    }

    pub fn for_worker(file: &File) -> io::Result<Self> {
        Ok(Self::over(Region::map(file, 0, SIZE, true)?, TO_HOST, TO_WORKER, usize::MAX >> 1))
    }

    #[inline]
    pub fn check_seal(&self) -> Result<(), Corrupt> {
        if self.region.word(SEAL).load(Relaxed) == SEAL_VALUE { Ok(()) } else { Err(Corrupt) }
    }

    /// Whether a stray write has hit it, as either side has noticed.
    pub fn is_overwritten(&self) -> bool {
        self.check_seal().is_err() || self.claimed(ClaimState::Overwritten).is_some()
    }

    #[inline]
    pub fn set_claim(&self, offer_id: OfferId, state: ClaimState) {
        self.region.word(CLAIM).store(state.on(offer_id), Release);
    }

    /// The offer that the worker has claimed in this state, if any.
    pub fn claimed(&self, state: ClaimState) -> Option<OfferId> {
        let word = self.region.word(CLAIM).load(Acquire);
        (word == state.on(word >> 8)).then_some(word >> 8)
    }

    /// Worker: drops the claim on an offer that another was quicker to take.
    #[inline]
    pub fn drop_claim(&self) {
        self.region.word(CLAIM).store(0, Release);
    }

    /// Worker: lets go of `offer_id`. False if it was condemned first.
    #[inline]
    pub fn let_go(&self, offer_id: OfferId) -> bool {
        self.region.word(CLAIM).swap(0, AcqRel) != ClaimState::Condemned.on(offer_id)
    }

    /// Host: changes the worker's claim, unless it has let go of `offer_id`. This is what keeps a
    /// late timeout or cancel from hitting the worker's next job.
    pub fn change_claim(&self, offer_id: OfferId, to: ClaimState) -> bool {
        let change = |from: ClaimState| {
            self.region.word(CLAIM).compare_exchange(
                from.on(offer_id),
                to.on(offer_id),
                AcqRel,
                Acquire,
            )
        };
        change(ClaimState::Active).is_ok() || change(ClaimState::Interrupted).is_ok()
    }

    pub fn retire(&self) {
        self.region.word(RETIRE).store(1, Release);
    }

    #[inline]
    pub fn is_retired(&self) -> bool {
        self.region.word(RETIRE).load(Acquire) != 0
    }

    pub fn set_terminal(&self, is_lent: bool) {
        self.region.word(TERMINAL).store(if is_lent { SEAL_VALUE } else { 0 }, Release);
    }

    #[inline]
    pub fn has_terminal(&self) -> bool {
        self.region.word(TERMINAL).load(Acquire) == SEAL_VALUE
    }

    pub fn set_paused(&self, is_paused: bool) {
        self.region.word(PAUSE).store(if is_paused { SEAL_VALUE } else { 0 }, Release);
    }

    pub fn is_paused(&self) -> bool {
        self.region.word(PAUSE).load(Acquire) == SEAL_VALUE
    }

    pub fn set_slot(&self, slot: Slot) {
        self.region.word(SLOT).store(slot.to_word(), Release);
    }

    pub fn slot(&self) -> Slot {
        Slot::from_word(self.region.word(SLOT).load(Acquire))
    }

    pub fn deadline(&self) -> Deadline<'_> {
        let [time, length, shortest] = [0, 8, 16].map(|offset| self.region.word(DEADLINE + offset));
        Deadline { time, length, shortest }
    }

    /// Worker: says that it is about to sleep. It must look once more before it does.
    pub fn announce(&self, sleep: Sleep) {
        self.region.word(SLEEP).store(sleep as u64, Relaxed);
        full_fence();
    }

    #[inline]
    pub fn sleeps(&self, sleep: Sleep) -> bool {
        self.region.word(SLEEP).load(Relaxed) == sleep as u64
    }

    /// Takes back `announce`. If the host does it, it must ring the worker's bell afterwards.
    pub fn rouse(&self) {
        self.region.word(SLEEP).store(0, Relaxed);
    }
}
