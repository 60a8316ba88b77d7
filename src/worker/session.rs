//! A worker's life: claim a job, say so, run it, answer.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use super::alarm::AlarmSweeper;
use super::capture::{CaptureHook, Capturer};
use super::meter::Meter;
use super::port::Port;
use super::{Calls, Worker, command, deaf_host, no_call};
use crate::channel::board::{Traits, WakeRequest};
use crate::channel::bundle;
use crate::channel::control::{WorkerFds, encode};
use crate::channel::full_fence;
use crate::channel::mailbox::ClaimState;
use crate::channel::message::{Kind, Report};
use crate::channel::plan::Plan;
use crate::channel::slot::{SLOT_VARIABLE, Tenure};
use crate::lines::sheaf::Unpacker;
use crate::model::{Bytes, Error, EventKind, Time, WorkerId, describe};
use crate::sys::{self, Identity, Limited, Watch};
use crate::tree::Mark;

/// An input buffer that has grown beyond this size is freed once the worker has been idle so long.
const KEPT_BUFFER: (usize, Duration) = (1 << 20, Duration::from_millis(200));

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// The handler has not asked for a call yet.
    New,
    Free,
    InCall,
    /// The answer is written, and is published when the handler returns.
    Answered {
        has_failed: bool,
    },
    /// The same, for an item of a bundle that was ok.
    ItemAnswered {
        is_message: bool,
    },
    Unfit,
    Over,
}

struct Session {
    port: Port,
    plan: Plan,
    mark: Mark,
    identity: Identity,
    stage: Stage,
    input: Bytes,
    /// Of the present job.
    traits: Traits,
    /// Where the next item of a bundle begins in `input`.
    next_item: usize,
    unpacker: Unpacker,
    limited: Option<Limited>,
    capturer: Capturer,
    meter: Meter,
    alarms: AlarmSweeper,
    /// The host's last answer.
    answer: Bytes,
    jobs_done: u64,
    is_listening: bool,
    runs_calls: bool,
    _lifeline: File,
}

/// Lives as a worker, with the descriptors of `ToTemplate`, and returns the exit code.
pub(super) fn live(worker: WorkerId, fds: WorkerFds, routine: Option<&dyn Fn(&mut Worker)>) -> i32 {
    let mut session = match Session::open(worker, fds) {
        Ok(Some(session)) => session,
        Ok(None) => return 0,
        Err(error) => {
            eprintln!("Pool: a worker cannot start: {}", describe(&error));
            return 71;
        }
    };
    session.runs_calls = routine.is_some();
    // Commands are run within `next_call`.
    let routine = routine.unwrap_or(&|worker: &mut Worker| _ = worker.next_call());
    routine(&mut Worker { max_value: session.plan.max_value, calls: &mut session });
    sys::flush_stdout();
    if session.identity.is_current() {
        match session.stage {
            Stage::New => {
                _ = session.answer(Some("the worker's loop returned before it took a call"), &[])
            }
            _ => session.complete_answered(),
        }
        sys::leave();
    }
    // This is a child of the handler's. It has no mappings to undo.
    std::mem::forget(session);
    0
}

impl Session {
    /// `None` if the keeper does not want this worker.
    fn open(worker: WorkerId, fds: WorkerFds) -> io::Result<Option<Self>> {
        let [mailbox, bell, lifeline, gate, board, desk, waiter, supervisor] = fds;
        let (board, mut lifeline) = (File::from(board), File::from(lifeline));
        sys::lead_group();
        let mut plan = Plan::load(&board)?;
        let mark = Mark::of_worker(plan.nonce, worker);
        sys::set_mark(mark.value());
        sys::die_with_writer(&lifeline)?;
        File::from(gate).read_to_end(&mut Vec::new())?;
        if lifeline.read(&mut [0]).is_ok() {
            return Ok(None);
        }
        let port =
            Port::open(&board, &mailbox.into(), [bell, waiter, supervisor].map(Into::into), desk)?;
        sys::set_name(c"pool-worker");
        super::make_own_life();
        super::slot::export(port.slot.number);
        plan.env.insert(SLOT_VARIABLE.into(), port.slot.number.to_string().into());
        let identity = Identity::current();
        Ok(Some(Self {
            port,
            plan,
            mark,
            identity,
            stage: Stage::New,
            input: Bytes::new(),
            traits: Traits::NONE,
            next_item: 0,
            unpacker: Unpacker::default(),
            limited: None,
            capturer: Capturer::new(worker),
            meter: Meter::default(),
            alarms: AlarmSweeper::new(),
            answer: Bytes::new(),
            jobs_done: 0,
            is_listening: false,
            runs_calls: true,
            _lifeline: lifeline,
        }))
    }

    /// Waits for a job, gets its input, and returns when it began. `None` if it is to exit.
    #[inline]
    fn begin(&mut self) -> Option<Time> {
        let port = &mut self.port;
        let is_spent = self.jobs_done >= self.plan.jobs_per_worker
            || self.meter.peak_memory() > self.plan.max_worker_memory;
        if is_spent || self.traits.has(Traits::RUN) {
            port.send(Kind::Leaving, &[]);
            port.tell_host(true);
            return None;
        }
        port.await_terminal_return();
        self.input.clear();
        let mut claim = loop {
            if port.mailbox.is_retired() {
                port.insist(port.mailbox.check_seal());
                return None;
            }
            let mailbox = &port.mailbox;
            if let Some(claim) = port
                .board
                .claim(&mut self.input, |offer_id| mailbox.set_claim(offer_id, ClaimState::Active))
            {
                break claim;
            }
            port.mailbox.drop_claim();
            if let Some(until) = self.alarms.due() {
                if !port.wait_for_job(until) {
                    self.alarms.sweep();
                }
                continue;
            }
            let is_large = self.input.capacity() > KEPT_BUFFER.0;
            if !port.wait_for_job(if is_large { sys::now() + KEPT_BUFFER.1 } else { Time::NEVER }) {
                self.input = Bytes::new();
            }
        };
        if !self.runs_calls && !claim.traits.has(Traits::COMMAND) {
            // The pool has just got a handler. The audit offers the call again once we are gone.
            return None;
        }
        let needs_desk = claim.traits.has(Traits::HANDLES.and(Traits::CAPTURE));
        if needs_desk && self.jobs_done > 0 && port.desk.check().is_err() {
            // A new worker will have its descriptors, and gets the job in the same way.
            port.send(Kind::Leaving, &[]);
            port.tell_host(true);
            return None;
        }
        if claim.traits.has(Traits::CAPTURE) {
            self.capturer.begin(port);
        }
        port.take_on(claim.offer_id);
        if claim.traits.has(Traits::SHEAF) && claim.has_input && !self.unpacker.fetch(&self.input) {
            self.input.clear();
            claim.has_input = false;
        }
        if !claim.has_input {
            port.send(Kind::Claimed, &[]);
            port.receive(&mut self.input);
        }
        let since = port.send(Kind::Started, &[]);
        let times_out_unseen = claim.timeout.is_some_and(|timeout| {
            full_fence();
            since + timeout < Time(port.board.requested(WakeRequest::AlarmAt))
        });
        if !claim.has_input {
            // It may have been cancelled on its way in.
            port.tell_host(true);
        } else if times_out_unseen || claim.offer_id >= port.board.requested(WakeRequest::RefillAt)
        {
            port.wake_supervisor();
        }
        let is_watched = claim.traits.has(Traits::RUN.and(Traits::SERVED));
        if is_watched || claim.traits.events().contains(EventKind::Start) {
            port.tell_host(false);
        }
        self.traits = claim.traits;
        Some(since)
    }

    /// Unpacks the job's input if that is a sheaf. Returns why the job cannot run.
    #[inline]
    fn prepare(&mut self) -> Option<String> {
        let (traits, port) = (self.traits, &mut self.port);
        let refusal =
            traits.has(Traits::CAPTURE).then(|| self.capturer.admit(traits.events(), port));
        let mut unpack =
            || traits.has(Traits::SHEAF).then(|| self.unpacker.unpack(&mut self.input));
        refusal.flatten().or_else(|| unpack()?.err())
    }

    /// Writes a call's answer.
    #[inline]
    fn write_answer(&mut self, error: Option<&str>, value: &[u8]) {
        if error.is_none() && self.traits.has(Traits::BUNDLE) {
            self.stage = Stage::ItemAnswered { is_message: self.port.write_result(value) };
            self.alarms.after_call(Time(0));
        } else {
            self.write_ending(error, value);
        }
    }

    /// Publishes an item's value, and tells whether the next item may begin.
    #[inline]
    fn complete_item(&mut self, is_message: bool) -> bool {
        self.port.clear_deadline();
        self.port.insist(self.port.mailbox.check_seal());
        if is_message {
            self.port.mailbox.sender.publish();
        }
        self.port.mailbox.results_out.publish();
        self.next_item < self.input.len() && self.port.mailbox.claimed(ClaimState::Active).is_some()
    }

    #[inline]
    fn begin_item(&mut self) -> Option<&[u8]> {
        let (item, rest) = bundle::split_first(&self.input[self.next_item..])?;
        self.next_item = self.input.len() - rest.len();
        self.stage = Stage::InCall;
        Some(item)
    }

    /// Completes the job, if it has its answer.
    #[inline]
    fn complete_answered(&mut self) {
        if let Stage::ItemAnswered { .. } = self.stage {
            self.write_ending(None, &[]);
        }
        if let Stage::Answered { has_failed } = self.stage {
            self.complete(has_failed);
        }
    }

    #[inline(never)]
    fn write_ending(&mut self, error: Option<&str>, value: &[u8]) {
        self.port.tell_of_results();
        self.limited = None;
        let now = sys::now();
        self.alarms.after_call(now);
        if let Some(usage) = self.meter.stop(now) {
            self.port.write(Kind::Usage, &encode(&usage), now);
        }
        match error {
            None => self.port.write(Kind::Value, value, now),
            Some(error) => {
                self.port.write(Kind::Detail, value, now);
                self.port.write(
                    Kind::Report,
                    &encode(&Report { error: Some(error.into()), ..Report::default() }),
                    now,
                );
            }
        }
        self.stage = Stage::Answered { has_failed: error.is_some() };
    }

    /// From here on, the host takes a crash for a failed teardown.
    fn bid_farewell(&mut self) {
        self.alarms.sweep();
        self.stage = Stage::Over;
        if self.runs_calls {
            self.port.send(Kind::Farewell, &[]);
        }
    }

    fn check_in_call(&self) -> Result<(), Error> {
        match self.stage {
            _ if !self.identity.is_current() => Err(Error::Forked),
            Stage::InCall => Ok(()),
            _ => Err(Error::invalid("this works only during a call, before its answer")),
        }
    }

    /// Publishes the job's last message, and lets go of it.
    #[inline]
    fn complete(&mut self, is_urgent: bool) {
        if self.traits.has(Traits::CAPTURE) && !self.capturer.end() {
            // It leaves before its next job.
            self.plan.jobs_per_worker = 0;
        }
        let port = &mut self.port;
        port.clear_deadline();
        port.insist(port.mailbox.check_seal());
        port.mailbox.sender.publish();
        if !port.mailbox.let_go(port.offer_id) {
            // The stop sequence is on its way, and must not find another job here.
            sys::flush_streams();
            sys::exit(0);
        }
        // A failure may call for a retry or for cancels.
        port.tell_host(is_urgent);
        self.stage = Stage::Free;
        self.jobs_done += 1;
    }

    /// Completes the present job, and returns the first call of the next. It runs commands itself.
    #[inline(never)]
    fn next_job(&mut self) -> Option<&[u8]> {
        if self.stage == Stage::New {
            self.alarms.after_setup();
            self.port.send(Kind::Ready, &sys::pid().to_ne_bytes());
            self.port.tell_host(true);
            self.port.await_place();
        }
        self.complete_answered();
        while let Some(since) = self.begin() {
            if let Some(error) = self.port.take_input_error().or_else(|| self.prepare()) {
                self.meter.start(since);
                self.write_ending(Some(&error), &[]);
                self.complete(true);
                continue;
            }
            if self.traits.has(Traits::BUNDLE) {
                self.next_item = 0;
                self.meter.start(since);
                return self.begin_item();
            }
            if !self.traits.has(Traits::COMMAND) {
                let (input, limits) = self.traits.split(&self.input);
                self.input.truncate(input.len());
                self.input.push(0);
                self.stage = Stage::InCall;
                self.meter.start(since);
                self.limited = limits.map(Limited::new);
                return Some(&self.input);
            }
            self.alarms.sweep();
            // In a service, it may have begun without its slot.
            let _ = self.port.await_slot(true);
            let report =
                command::run(&self.input, self.traits, &self.plan, self.mark, &mut self.port);
            self.port.write(Kind::Report, &encode(&report), sys::now());
            let is_ok = report.exit == Some(crate::model::Exit::Code(0)) && report.error.is_none();
            // A reader may be waiting for the host to close the handles.
            self.complete(!is_ok || self.traits.has(Traits::HANDLES));
        }
        self.bid_farewell();
        None
    }
}

impl Calls for Session {
    fn next(&mut self) -> Option<&[u8]> {
        if !self.identity.is_current() {
            return None;
        }
        match self.stage {
            Stage::InCall => self.write_answer(None, &[]),
            Stage::Unfit | Stage::Over => return None,
            _ => {}
        }
        let stage = self.stage;
        match stage {
            Stage::ItemAnswered { is_message } if self.complete_item(is_message) => {
                self.begin_item()
            }
            _ => self.next_job(),
        }
    }

    fn end(&mut self) {
        if self.identity.is_current() {
            self.complete_answered();
            if self.stage == Stage::Free {
                self.bid_farewell();
            }
        }
    }

    fn answer(&mut self, error: Option<&str>, value: &[u8]) -> Result<(), Error> {
        if !self.identity.is_current() {
            return Err(Error::Forked);
        }
        match (self.stage, error) {
            (Stage::InCall, _) => self.write_answer(error, value),
            (Stage::New, Some(error)) => {
                self.port.send(Kind::Unfit, error.as_bytes());
                self.port.tell_host(true);
                self.stage = Stage::Unfit;
            }
            (Stage::Over, Some(error)) => {
                let error = if error.is_empty() { "no reason was given" } else { error };
                self.port.send(Kind::Farewell, error.as_bytes());
                self.port.tell_host(true);
            }
            _ => return Err(no_call()),
        }
        Ok(())
    }

    fn progress(&mut self, value: &[u8]) -> Result<(), Error> {
        self.check_in_call()?;
        if self.traits.events().contains(EventKind::Progress) {
            self.port.report_event(Kind::Progress, value);
        }
        Ok(())
    }

    fn ask(&mut self, question: &[u8]) -> Result<&[u8], Error> {
        self.check_in_call()?;
        if !self.traits.events().contains(EventKind::Question) {
            return Err(deaf_host());
        }
        self.port.send(Kind::Question, question);
        self.answer = Bytes::new();
        match self.port.off_the_clock(|port| port.receive(&mut self.answer)).kind {
            Kind::Answer => Ok(&self.answer),
            _ => Err(Error::Refused(String::from_utf8_lossy(&self.answer).into_owned())),
        }
    }

    fn wait(&mut self, fd: Option<BorrowedFd>, until: Time) -> Result<(), Error> {
        self.check_in_call()?;
        if !std::mem::replace(&mut self.is_listening, true) {
            self.port.send(Kind::Listening, &[]);
            self.port.tell_host(false);
        }
        while !self.port.mailbox.is_retired() {
            let mut watches = [Watch::read(fd), Watch::read(Some(&self.port.bell))];
            sys::poll(&mut watches, until, None).or(Err(Error::Interrupted))?;
            match watches.map(Watch::is_ready) {
                [_, true] => self.port.bell.clear(),
                [true, false] => return Ok(()),
                [false, false] => return Err(Error::TimedOut),
            }
        }
        Err(Error::Closed)
    }

    fn slot(&mut self) -> Result<u32, Error> {
        if self.port.slot.tenure != Tenure::Own && !self.identity.is_current() {
            return Err(Error::Forked);
        }
        self.port.await_slot(!matches!(self.stage, Stage::New | Stage::Unfit | Stage::Over))
    }

    fn deadline(&mut self, length: Option<Duration>) -> Result<(), Error> {
        match (self.stage, length) {
            _ if !self.identity.is_current() => return Err(Error::Forked),
            (Stage::New | Stage::Free | Stage::Unfit | Stage::Over, _) => {
                return Err(Error::invalid(
                    "a deadline works only during a call: start_timeout limits setup and teardown",
                ));
            }
            (_, Some(length)) => self.port.set_deadline(length),
            (_, None) => _ = self.port.clear_deadline(),
        }
        Ok(())
    }

    fn on_capture(&mut self, hook: CaptureHook) {
        self.capturer.hook = Some(hook);
    }

    fn is_trusted(&self) -> bool {
        !self.traits.has(Traits::UNTRUSTED)
    }

    fn is_local(&self) -> bool {
        !self.traits.has(Traits::SERVED)
    }

    fn is_unfit(&self) -> bool {
        self.stage == Stage::Unfit
    }
}
