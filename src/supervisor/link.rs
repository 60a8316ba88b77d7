//! The host's end of one worker's mailbox. Nothing that the worker wrote is taken on trust.

mod draft;
mod sending;

use std::fs::File;
use std::io;
use std::mem::take;

use super::capture::Capture;
use super::pacing::StoppedClock;
use crate::channel::board::Board;
use crate::channel::bundle::Results;
use crate::channel::control::{FromKeeper, ToKeeper};
use crate::channel::line::Line;
use crate::channel::mailbox::{ClaimState, Mailbox, Sleep};
use crate::channel::message::{Header, Kind, Progress};
use crate::channel::slot::{Slot, Tenure};
use crate::channel::{Corrupt, full_fence};
use crate::model::{Bytes, Events, OfferId, Outcome, Stop, Time, WorkerId};
use crate::scheduler::{Key, Scheduler};
use crate::sys::Bell;
pub(super) use draft::{fail_for_memory, make_room};

/// A message over this size comes in pieces, for which the worker waits on the host.
const LARGE: usize = 1 << 16;

/// What the worker was last heard to do.
pub(super) enum Activity {
    Starting,
    Free,
    /// It waits for a large input. The progress is `None` once all is sent.
    Receiving(OfferId, Key, Option<Progress>),
    Running(OfferId),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Good,
    /// It exits before it takes another job.
    Retired,
    /// It is being stopped in the middle of a job.
    Condemned,
    /// Its mailbox cannot be read, and it is being killed.
    Corrupt,
}

pub(super) struct Link {
    pub worker: WorkerId,
    pub mailbox: Mailbox,
    pub bell: Bell,
    pub activity: Activity,
    pub standing: Standing,
    /// It takes no job until it has its slot.
    is_held: bool,
    /// The pool's thread wakes by then, as the worker has been setting deadlines.
    pub watched_until: Time,
    pid: i32,
    max_output: usize,
    /// The body of the message that is being received.
    pub body: Bytes,
    /// What is known so far of the running job's outcome.
    draft: Outcome,
    /// And of its items, if it is a bundle.
    pub results: Results,
    /// What of that job the host had no memory for, and its size. The job ends as an error.
    pub shortage: Option<(&'static str, usize)>,
    /// Whether the worker has said what that job used.
    is_measured: bool,
    peak_memory: u64,
    /// The running job's events.
    events: Events,
    /// What the running job waits to have answered.
    pub question: Option<u64>,
    answer: Option<(Kind, Bytes, Progress)>,
    /// Whether the worker has been told to wait before its next report.
    pub is_paused: bool,
    /// The running job's clock, while it waits on the host.
    pub clock: Option<StoppedClock>,
    /// When a piece of the large message that is on its way last came.
    pub last_piece: Option<Time>,
    /// The running job has sent a large report, so its next large message may be no result either.
    pub has_large_reports: bool,
    /// What the running call prints, or the one that is about to begin.
    pub capture: Option<Box<Capture>>,
    /// The pipes of its ended calls to which some process can still write.
    pub strays: Vec<File>,
}

impl Link {
    pub fn new(
        worker: WorkerId,
        file: &File,
        max_value: usize,
        max_output: usize,
    ) -> io::Result<Self> {
        Ok(Self {
            worker,
            mailbox: Mailbox::for_host(file, max_value)?,
            bell: Bell::new()?,
            activity: Activity::Starting,
            standing: Standing::Good,
            is_held: false,
            watched_until: Time::NEVER,
            pid: 0,
            max_output,
            body: Bytes::new(),
            draft: Outcome::default(),
            results: Results::default(),
            shortage: None,
            is_measured: false,
            peak_memory: 0,
            events: Events::NONE,
            question: None,
            answer: None,
            is_paused: false,
            clock: None,
            last_piece: None,
            has_large_reports: false,
            capture: None,
            strays: Vec::new(),
        })
    }

    #[inline]
    pub fn is_free(&self) -> bool {
        self.takes_jobs() && matches!(self.activity, Activity::Free)
    }

    #[inline]
    pub fn takes_jobs(&self) -> bool {
        self.standing == Standing::Good
            && !self.is_held
            && !matches!(self.activity, Activity::Starting)
    }

    #[inline]
    pub fn sleeps_for_job(&self) -> bool {
        self.standing == Standing::Good && self.mailbox.sleeps(Sleep::ForJob)
    }

    pub fn wake(&self) {
        self.mailbox.rouse();
        self.bell.ring();
    }

    pub fn set_slot(&mut self, slot: Slot) {
        self.is_held = slot.tenure == Tenure::Awaited;
        self.mailbox.set_slot(slot);
    }

    pub fn retire(&mut self) {
        if self.standing == Standing::Good {
            self.standing = Standing::Retired;
            self.mailbox.retire();
            self.wake();
        }
    }

    pub fn interrupt(&mut self, offer_id: OfferId) {
        if self.mailbox.change_claim(offer_id, ClaimState::Interrupted) {
            self.wake();
        }
    }

    pub fn is_running(&self, offer_id: OfferId) -> bool {
        matches!(self.activity, Activity::Running(running) if running == offer_id)
    }

    /// Whether the host reads what it sends.
    #[inline]
    pub fn is_heard(&self) -> bool {
        matches!(self.standing, Standing::Good | Standing::Retired)
    }

    /// Gives up on a worker that broke the protocol.
    pub fn disown(&mut self, keeper: &mut Line<ToKeeper, FromKeeper>) {
        self.standing = Standing::Corrupt;
        // It takes no other job. Given a moment, it finds the damage itself, and leaves word of
        // the last job that it began: nothing else tells that job from those that are overwritten.
        self.mailbox.retire();
        self.wake();
        let stop = Stop { signal: libc::SIGCONT, ..Stop::default() };
        keeper.send(&ToKeeper::Stop(self.worker, stop), Vec::new());
    }

    /// Reads what the worker has sent, sends what it waits for, and tells whether anything moved.
    #[inline]
    pub fn collect(
        &mut self,
        board: &mut Board<Key>,
        scheduler: &mut Scheduler,
        keeper: &mut Line<ToKeeper, FromKeeper>,
    ) -> bool {
        self.is_heard()
            && self.exchange(board, scheduler).unwrap_or_else(|Corrupt| {
                self.disown(keeper);
                true
            })
    }

    #[inline]
    fn exchange(
        &mut self,
        board: &mut Board<Key>,
        scheduler: &mut Scheduler,
    ) -> Result<bool, Corrupt> {
        let mut has_moved = self.mailbox.receiver.refresh()?;
        if has_moved {
            self.mailbox.check_seal()?;
            while let Some(header) = self.mailbox.receiver.receive(&mut self.body)? {
                self.handle(header, board, scheduler)?;
                self.body.clear();
            }
            self.mailbox.receiver.release();
            if self.body.len() > LARGE {
                self.note_piece(scheduler);
            }
        }
        if let Some(input) = self.wants_input().and_then(|key| scheduler.input(key)) {
            has_moved |= self.send_input(input)? > 0;
        }
        has_moved |= self.send_answer(scheduler)?;
        if has_moved {
            self.wake_if_waiting();
        }
        Ok(has_moved)
    }

    #[inline]
    fn wake_if_waiting(&self) {
        full_fence();
        if self.mailbox.sleeps(Sleep::ForHost) {
            self.wake();
        }
    }

    #[inline]
    fn handle(
        &mut self,
        header: Header,
        board: &mut Board<Key>,
        scheduler: &mut Scheduler,
    ) -> Result<(), Corrupt> {
        let Header { kind, offer_id, time } = header;
        match (&self.activity, kind) {
            (Activity::Free, Kind::Started) => {
                self.start(board.account(offer_id).ok_or(Corrupt)?, header, scheduler)
            }
            (&Activity::Running(running), _) if running == offer_id => {
                if self.is_asking() {
                    return Err(Corrupt);
                }
                let is_last = match self.mailbox.receiver.take_lost() {
                    None => self.add_to_draft(kind, scheduler)?,
                    Some(size) => self.note_loss(kind, size),
                };
                if is_last {
                    if let Some(capture) = self.capture.take() {
                        capture.end(&mut self.draft, &mut self.strays, scheduler);
                    }
                    if let Some((what, size)) = self.shortage.take() {
                        fail_for_memory(&mut self.draft, what, size);
                    }
                    self.activity = Activity::Free;
                    scheduler.handle_finished(
                        self.worker,
                        take(&mut self.draft),
                        time,
                        self.is_measured,
                        take(&mut self.results),
                    );
                }
            }
            (Activity::Free, Kind::Leaving) => {
                self.standing = Standing::Retired;
                scheduler.handle_leaving(self.worker);
            }
            (Activity::Free, Kind::Farewell) => scheduler.handle_farewell(self.worker, &self.body),
            (Activity::Free, Kind::Claimed) => {
                let key = board.account(offer_id).ok_or(Corrupt)?;
                self.activity = Activity::Receiving(offer_id, key, Some(Progress::default()));
            }
            (&Activity::Receiving(claimed, key, None), Kind::Started) if claimed == offer_id => {
                self.start(key, header, scheduler);
                // Its pages are in place already, and the result is often as large.
                self.body = scheduler.take_spent_input(key);
            }
            (Activity::Starting, Kind::Ready) => {
                self.pid = self.body_as_pid()?;
                self.activity = Activity::Free;
                scheduler.handle_ready(self.worker, self.pid);
            }
            (Activity::Starting | Activity::Free, Kind::NeedsSlot) => {
                scheduler.handle_slot_wanted(self.worker)
            }
            (Activity::Starting, Kind::Unfit) => {
                scheduler.handle_unfit(self.worker, &String::from_utf8_lossy(&self.body))
            }
            _ => return Err(Corrupt),
        }
        Ok(())
    }

    #[inline]
    fn start(&mut self, key: Key, header: Header, scheduler: &mut Scheduler) {
        self.activity = Activity::Running(header.offer_id);
        (self.draft.pid, self.draft.usage.peak_memory) = (self.pid, self.peak_memory);
        (self.events, self.is_measured) = (scheduler.events_of(key), false);
        (self.clock, self.last_piece, self.has_large_reports) = (None, None, false);
        if let Some(capture) = &mut self.capture {
            capture.begin(key, self.pid, scheduler);
        }
        scheduler.handle_started(self.worker, key, header.offer_id, header.time);
    }

    /// Only ever shown to the user: the keeper knows for itself which processes to signal.
    fn body_as_pid(&self) -> Result<i32, Corrupt> {
        self.body[..].try_into().ok().map(i32::from_ne_bytes).filter(|&pid| pid > 1).ok_or(Corrupt)
    }
}
