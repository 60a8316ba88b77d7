//! The host's end of one worker's mailbox. Nothing that the worker wrote is taken on trust.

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
use crate::channel::message::{Header, Kind, Progress, Report};
use crate::channel::slot::{Slot, Tenure};
use crate::channel::{Corrupt, full_fence};
use crate::model::{
    Bytes, Details, EventKind, Events, Exit, OfferId, Outcome, Status, Stop, Time, WorkerId,
    out_of_memory,
};
use crate::scheduler::{Key, Scheduler};
use crate::sys::{self, Bell};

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

    pub fn is_asking(&self) -> bool {
        self.question.is_some() || self.answer.is_some()
    }

    /// Has the next `collect` send the answer, if the question is this worker's.
    pub fn answer(&mut self, question: u64, answer: Result<&[u8], &str>) -> bool {
        let is_asking = self.question.take_if(|asked| *asked == question).is_some();
        if is_asking {
            let (kind, body) = answer.map_or_else(
                |error| (Kind::Refusal, error.as_bytes()),
                |value| (Kind::Answer, value),
            );
            if let Some(copy) = sys::copy_of(body) {
                self.answer = Some((kind, copy, Progress::default()));
            } else {
                self.refuse_for_memory("an answer", body.len());
            }
        }
        is_asking
    }

    /// Answers a worker that has sent the pipes for its next call. `None` says that they are lost.
    pub fn accept_capture(&mut self, capture: Option<Box<Capture>>) {
        if self.is_heard() && matches!(self.activity, Activity::Free) {
            let (kind, body) = match capture {
                Some(_) => (Kind::Answer, ""),
                None => (Kind::Refusal, "the host has too many open files (see ulimit -n)"),
            };
            self.answer = Some((kind, body.as_bytes().into(), Progress::default()));
            self.capture = capture;
        }
    }

    fn refuse_for_memory(&mut self, what: &str, size: usize) {
        let reason = out_of_memory("host", what, size).into_bytes();
        self.answer = Some((Kind::Refusal, reason.into(), Progress::default()));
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
        let has_room = self.answer.is_some() && self.mailbox.sender.has_room()?;
        if let Some((kind, body, progress)) = self.answer.as_mut().filter(|_| has_room) {
            if self.mailbox.sender.send(
                Header { kind: *kind, offer_id: 0, time: Time(0) },
                body,
                progress,
            )? {
                self.mailbox.sender.publish();
                self.answer = None;
                self.restart_clock(scheduler);
            }
            has_moved = true;
        }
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

    /// The job whose input the worker waits for.
    #[inline]
    pub fn wants_input(&self) -> Option<Key> {
        if let Activity::Receiving(_, key, Some(_)) = self.activity { Some(key) } else { None }
    }

    /// Sends more of that input, and returns how many bytes.
    fn send_input(&mut self, input: &[u8]) -> Result<usize, Corrupt> {
        let Activity::Receiving(offer_id, _, unsent) = &mut self.activity else { return Ok(0) };
        let Some(progress) = unsent else { return Ok(0) };
        if !self.mailbox.sender.has_room()? {
            return Ok(0);
        }
        let (header, before) =
            (Header { kind: Kind::Input, offer_id: *offer_id, time: Time(0) }, progress.bytes());
        let is_whole = self.mailbox.sender.send(header, input, progress)?;
        // The header alone is news too.
        let sent = (progress.bytes() - before).max(1);
        if is_whole {
            self.mailbox.sender.publish();
            *unsent = None;
        }
        Ok(sent)
    }

    /// The same, for an input that the scheduler does not have.
    pub fn lend(&mut self, input: &[u8], keeper: &mut Line<ToKeeper, FromKeeper>) -> usize {
        if !self.is_heard() {
            return 0;
        }
        let sent = self.send_input(input).inspect_err(|Corrupt| self.disown(keeper)).unwrap_or(0);
        self.wake_if_waiting();
        sent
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

    /// Takes in a message whose body there was no memory for, and tells whether it was the last.
    #[cold]
    fn note_loss(&mut self, kind: Kind, size: usize) -> bool {
        let what = match kind {
            Kind::Question => {
                self.refuse_for_memory("a question", size);
                return false;
            }
            Kind::Value => "a result",
            Kind::Item | Kind::Results => {
                self.results.is_incomplete = true;
                "a result"
            }
            Kind::Progress => "a progress report",
            Kind::Stdout | Kind::Stderr => "output",
            _ => "an error",
        };
        self.shortage.get_or_insert((what, size));
        matches!(kind, Kind::Value | Kind::Report)
    }

    /// Takes in a message about the running job, and tells whether it was the last.
    #[inline]
    fn add_to_draft(&mut self, kind: Kind, scheduler: &mut Scheduler) -> Result<bool, Corrupt> {
        let event = match kind {
            Kind::Progress => Some(EventKind::Progress),
            Kind::Question => Some(EventKind::Question),
            Kind::Stdout => Some(EventKind::Stdout),
            Kind::Stderr => Some(EventKind::Stderr),
            _ => None,
        };
        if let Some(event) = event.filter(|&event| self.events.contains(event)) {
            // The lines that a call has printed before come first.
            self.capture.iter_mut().for_each(|capture| capture.catch_up(scheduler));
            self.has_large_reports |= self.body.len() > LARGE;
            self.question =
                scheduler.handle_report(self.worker, event, self.draft.pid, take(&mut self.body));
            if self.question.is_some() {
                self.stop_clock(scheduler, 0);
            }
            return Ok(false);
        }
        match kind {
            Kind::Item => self.add_item()?,
            Kind::Results => {
                self.add_results(u64::from_ne_bytes(self.body[..].try_into().or(Err(Corrupt))?))?
            }
            Kind::Listening => scheduler.handle_listening(self.worker),
            Kind::Usage => {
                (self.draft.usage, self.is_measured) =
                    (postcard::from_bytes(&self.body).or(Err(Corrupt))?, true);
                if self.draft.pid == self.pid {
                    self.peak_memory = self.draft.usage.peak_memory;
                }
            }
            Kind::Value | Kind::Detail => {
                self.draft.value = take(&mut self.body);
                if self.draft.value.spilled()
                    && self.draft.value.capacity() / 2 > self.draft.value.len()
                {
                    self.draft.value.shrink_to_fit();
                }
            }
            Kind::Trail => scheduler
                .handle_trail(self.worker, postcard::from_bytes(&self.body).or(Err(Corrupt))?),
            Kind::Spawned => self.draft.pid = self.body_as_pid()?,
            Kind::Stdout | Kind::Stderr => {
                let details = self.draft.details_mut();
                let output =
                    if kind == Kind::Stdout { &mut details.stdout } else { &mut details.stderr };
                if output.len() + self.body.len() > self.max_output {
                    return Err(Corrupt);
                }
                if self.shortage.is_some() {
                    details.truncated = true;
                } else if make_room(output, self.body.len() + 1) {
                    output.extend_from_slice(&self.body);
                } else {
                    // The host needs the memory more than a part of the output.
                    self.shortage = Some(("output", take(output).len() + self.body.len()));
                    details.truncated = true;
                }
            }
            Kind::Report => self.add_report(postcard::from_bytes(&self.body).or(Err(Corrupt))?),
            _ => return Err(Corrupt),
        }
        Ok(matches!(kind, Kind::Value | Kind::Report))
    }

    fn add_report(&mut self, report: Report) {
        let details = self.draft.details_mut();
        details.exit = report.exit;
        details.truncated |= report.truncated;
        match (report.error, report.exit) {
            (Some(error), _) => self.draft.fail(Status::Error, error),
            (None, None | Some(Exit::Code(0))) => {}
            (None, Some(exit)) => {
                let status =
                    if matches!(exit, Exit::Code(_)) { Status::Error } else { Status::Crashed };
                self.draft.fail(status, format!("the command {exit}"));
            }
        }
    }

    /// The outcome of the job that the worker had when it ended. `exit` is `None` if unknown.
    pub fn crash(&self, exit: Option<Exit>) -> Outcome {
        let mut outcome = Outcome { pid: self.pid, ..Outcome::default() };
        if matches!(self.activity, Activity::Running(_)) {
            outcome.pid = self.draft.pid;
            outcome.details = self.draft.details.as_deref().map(Details::copy_what_fits);
        }
        let reason = match exit {
            _ if self.standing == Standing::Corrupt => {
                "the worker overwrote the memory that it shares with the host".into()
            }
            None => "the worker was killed because the pool's keeper process died".into(),
            Some(exit @ Exit::Signal { signal: libc::SIGKILL, .. }) => {
                format!("the worker {exit}: did memory run out?")
            }
            Some(exit) => format!("the worker {exit} in the middle of the job"),
        };
        outcome.fail(Status::Crashed, reason);
        outcome.details_mut().exit = exit;
        outcome
    }
}

#[cold]
pub(super) fn fail_for_memory(outcome: &mut Outcome, what: &str, size: usize) {
    let reason = out_of_memory("host", what, size);
    match outcome.error().map(|own| format!("{own}; and {reason}")) {
        Some(both) => outcome.fail(outcome.status, both),
        None => {
            outcome.value = Bytes::new();
            outcome.fail(Status::Error, reason);
        }
    }
}

/// Makes room for `extra` more bytes. Where memory is short, it grows by less than usual.
#[inline]
pub(super) fn make_room(bytes: &mut Vec<u8>, extra: usize) -> bool {
    bytes.try_reserve(extra).is_ok() || bytes.try_reserve_exact(extra + bytes.len() / 16).is_ok()
}
