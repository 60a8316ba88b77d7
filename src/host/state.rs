//! What the host's threads share behind one lock, and the pool's own thread.

use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::Options;
use super::lines::DryPipes;
use super::pid_file::PidFile;
use super::progress::Bar;
use super::trace::Trace;
use super::waiter::{Life, Sleepers, Waiter};
use super::writer::Stderr;
use crate::channel::control::TerminalOrder;
use crate::channel::spin::Spinner;
use crate::gearman::{Caller, Provider};
use crate::journal::Journal;
use crate::model::{Context, Error, Time};
use crate::scheduler::{EventQueue, Scheduler};
use crate::supervisor::Supervisor;
use crate::supervisor::terminal::Lender;
use crate::sys::{self, Bell, SignalTrap, SignalsBlocked, Watch};
use crate::tree;

/// How long the pool's thread waits for a frame of the bar, which should not come after a prompt.
const FRAME_PATIENCE: Duration = Duration::from_millis(20);

pub(super) struct State {
    pub scheduler: Scheduler,
    /// `None` once the keeper is gone.
    pub supervisor: Option<Supervisor>,
    pub life: Life,
    pub sleepers: Sleepers,
    pub spinner: Spinner,
    /// The descriptor for event loops, if one was asked for, and whether it is readable.
    pub ready: Option<(Arc<Bell>, bool)>,
    pub dry_pipes: DryPipes,
    /// By map.
    pub journals: FxHashMap<u64, Arc<Journal>>,
    pub trap: Option<SignalTrap>,
    pub pid_file: Option<PidFile>,
    caller: Option<Caller>,
    pub provider: Option<Provider>,
    /// The pool's thread will look at those two before it sleeps again.
    is_thread_due: bool,
    trace: Option<Trace>,
    /// Why the trace is not whole, until that has been reported.
    pub trace_error: Option<std::io::Error>,
    bar: Option<Bar>,
    /// Nothing else may write there while the lock is held.
    pub stderr: Stderr,
    lender: Lender,
}

impl State {
    pub fn new(options: &Options, mut supervisor: Supervisor, trace: Option<Trace>) -> Self {
        let mut scheduler = Scheduler::new(options.settings(), Box::new(sys::now), options.probe());
        if options.ordered_events || options.on_event.is_some() || options.interruptible {
            scheduler.events = EventQueue::ordered();
        }
        Self {
            scheduler,
            lender: Lender::new(&mut supervisor),
            supervisor: Some(supervisor),
            life: Life::Running,
            sleepers: Sleepers::default(),
            spinner: Spinner::default(),
            ready: None,
            dry_pipes: DryPipes::default(),
            journals: FxHashMap::default(),
            trap: None,
            pid_file: None,
            caller: options.gearman.as_ref().map(|gearman| Caller::new(gearman, options.bounds())),
            provider: None,
            is_thread_due: true,
            stderr: Stderr::default(),
            trace,
            trace_error: None,
            bar: options.progress_bar.then(Bar::new).flatten(),
        }
    }

    /// Whether an event loop has something to do.
    #[inline]
    fn has_news(&self) -> bool {
        let events = &self.scheduler.events;
        self.scheduler.has_outcome() || events.has_event() || events.peek_set_aside(None).is_some()
    }

    /// Whether there is something to send to a job server.
    #[inline]
    fn has_traffic(&self) -> bool {
        let may_send = self
            .caller
            .as_ref()
            .is_some_and(|caller| self.scheduler.has_call_to_send() && caller.has_room());
        may_send || self.scheduler.has_served_news()
    }

    /// Speaks with the job servers. Adds what to sleep on, and returns until when.
    fn exchange(&mut self, watches: &mut Vec<Watch>) -> Time {
        let until = match (&mut self.caller, &mut self.provider) {
            (Some(caller), _) => caller.tick(&mut self.scheduler, watches),
            (_, Some(provider)) => provider.tick(&mut self.scheduler, watches),
            (None, None) => return Time::NEVER,
        };
        self.is_thread_due = false;
        self.settle();
        until
    }

    /// The progress bar's text, if any is due, and when the next is.
    fn next_frame(&mut self) -> (Option<String>, Time) {
        let Some(bar) = &mut self.bar else { return (None, Time::NEVER) };
        if self.stderr.is_behind() {
            return (None, bar.put_off(sys::now()));
        }
        bar.skipped = self.scheduler.skipped_by_journals();
        let had_row = bar.has_row();
        let frame = bar.frame(self.scheduler.progress(), self.scheduler.has_prompts(), sys::now());
        let is_news = if bar.has_row() { frame.0.is_some() } else { had_row };
        if let Some(supervisor) = self.supervisor.as_mut().filter(|_| is_news) {
            supervisor.tell_keeper(TerminalOrder::Bar(bar.has_row()));
        }
        frame
    }

    pub fn wake_thread(&self) {
        self.supervisor.iter().for_each(|supervisor| supervisor.bells.supervisor.ring());
    }

    /// Whether some host thread depends on the pool's thread to read results.
    #[inline]
    fn is_eager(&self) -> bool {
        self.sleepers.need_supervisor()
            || (self.ready.is_some() && !self.has_news())
            || self.has_unwatched_records()
    }

    /// Reads what the workers have sent, and acts on it. Tells whether there was anything.
    #[inline]
    pub fn refresh(&mut self) -> bool {
        let has_news = self
            .supervisor
            .as_mut()
            .is_some_and(|supervisor| supervisor.collect(&mut self.scheduler));
        if has_news {
            self.settle();
        }
        has_news
    }

    /// Looks for forks that have ended, of which the host may know before the pool's thread does.
    pub fn refresh_forks(&mut self) {
        if let Some(supervisor) =
            self.supervisor.as_mut().filter(|supervisor| supervisor.has_forks())
        {
            if supervisor.tend_forks(&mut self.scheduler) != Time::NEVER {
                supervisor.bells.supervisor.ring();
            }
            self.settle();
        }
    }

    /// Does all that is due after the scheduler was told of something.
    #[inline]
    pub fn settle(&mut self) {
        let eager = self.is_eager();
        if let Some(supervisor) = &mut self.supervisor {
            supervisor.settle(&mut self.scheduler, eager);
        }
        self.announce();
    }

    /// Taking an outcome changes nothing for the workers, only for those who watch the outcomes.
    #[inline]
    pub fn settle_after_taking(&mut self) {
        if self.ready.is_some() || !self.sleepers.is_empty() {
            self.settle();
        }
    }

    /// Sets aside the outcomes that stand between a waiter and the next one that it may have.
    pub fn pass_over_outcomes(&mut self, waiter: Waiter) {
        while waiter.must_pass_over(&self.scheduler) {
            let Ok(Some(key)) = self.scheduler.peek(None) else { break };
            let outcome = self.scheduler.take_keeping_blame(key);
            self.scheduler.events.set_aside(outcome);
            self.settle_after_taking();
        }
    }

    /// Wakes the threads and the event loop that have something to do now.
    #[inline]
    fn announce(&mut self) {
        if self.scheduler.has_prompts() {
            self.lender.settle(self.supervisor.as_mut(), &mut self.scheduler);
        }
        self.pass_on_records();
        self.sleepers.wake(&self.scheduler, self.life);
        if let Some(text) = self.scheduler.take_unheard() {
            self.stderr.write(text);
        }
        if let Some(trace) = &mut self.trace {
            self.scheduler.take_spans().for_each(|span| trace.add(span));
        }
        if self.bar.as_mut().is_some_and(|bar| bar.needs_waking(self.scheduler.progress())) {
            self.wake_thread();
        }
        if !self.is_thread_due && self.has_traffic() {
            self.is_thread_due = true;
            self.wake_thread();
        }
        let has_news = self.ready.is_some() && self.has_news();
        if let Some((bell, is_ringing)) = self.ready.as_mut().filter(|ready| ready.1 != has_news) {
            *is_ringing = has_news;
            if has_news { bell.ring() } else { bell.clear() }
        }
    }
}

pub(super) struct Shared {
    state: Mutex<State>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Shared {
    pub fn start(state: State, keeper: Option<OwnedFd>, nonce: u32) -> Result<Arc<Self>, Error> {
        let shared = Arc::new(Self { state: Mutex::new(state), thread: Mutex::new(None) });
        // A signal handler of the host's must never run on a thread that the host does not know.
        let _blocked = SignalsBlocked::new();
        let own = shared.clone();
        let thread = std::thread::Builder::new()
            .name("pool".into())
            .spawn(move || own.supervise(keeper, nonce));
        *lock(&shared.thread) = Some(thread.context("start the pool's thread")?);
        Ok(shared)
    }

    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Tells the scheduler something, after it has heard the workers' news.
    pub fn change<T>(&self, change: impl FnOnce(&mut Scheduler) -> T) -> T {
        let mut state = self.lock();
        state.refresh();
        let result = change(&mut state.scheduler);
        state.settle();
        result
    }

    /// The pool's own thread: it keeps the pool going while no host thread does.
    fn supervise(&self, keeper: Option<OwnedFd>, nonce: u32) {
        let has_failed =
            catch_unwind(AssertUnwindSafe(|| self.tick_until_keeper_is_gone())).is_err();
        // After a panic, this is what tells the keeper to kill everything.
        self.lock().supervisor = None;
        let (_, provider) = {
            let state = &mut *self.lock();
            (state.caller.take(), state.provider.take())
        };
        provider.into_iter().for_each(Provider::close);
        if let Some(keeper) = keeper {
            let _ = sys::poll(&mut [Watch::read(Some(&keeper))], Time::NEVER, None);
            // It is our child after all if the host adopts orphans, as PID 1 does.
            sys::ending_of(&keeper, true);
        }
        if self.lock().scheduler.is_broken() {
            tree::kill_marked(nonce);
        }
        let mut state = self.lock();
        state.scheduler.sum_up_warnings();
        state.announce();
        let (progress, has_keeper) = (state.scheduler.progress(), !state.scheduler.is_broken());
        let skipped = state.scheduler.skipped_by_journals();
        state.bar.iter_mut().for_each(|bar| bar.skipped = skipped);
        let last_frame =
            state.bar.take().and_then(|bar| bar.last_frame(progress, has_keeper, sys::now()));
        let (trace, stderr) = (state.trace.take(), std::mem::take(&mut state.stderr));
        let (pid_file, journals) = (state.pid_file.take(), state.journals.clone());
        drop(state);
        // A failure stays with the journal, for its map to report.
        journals.into_values().for_each(|journal| _ = journal.flush());
        stderr.finish();
        last_frame.inspect(|text| sys::write_stderr(text));
        let trace_error = trace.and_then(|trace| trace.finish().err());
        drop(pid_file);
        let mut state = self.lock();
        (state.trace_error, state.trap) = (trace_error, None);
        state.life = if has_failed { Life::Failed } else { Life::Ended };
        state.announce();
    }

    fn tick_until_keeper_is_gone(&self) {
        let bells = self.lock().supervisor.as_ref().map(|supervisor| supervisor.bells.clone());
        while let Some((mut watches, until)) = self.tick() {
            let _ = sys::poll(&mut watches, until, None);
            bells.iter().for_each(|bells| bells.supervisor.clear());
        }
    }

    fn tick(&self) -> Option<(Vec<Watch>, Time)> {
        let mut guard = self.lock();
        let state = &mut *guard;
        for signal in state.trap.as_ref().map(SignalTrap::take).into_iter().flatten() {
            // The sender may know of a run that has begun, so the scheduler has to as well.
            state.refresh();
            state.scheduler.handle_signal(signal);
        }
        state.is_thread_due = true;
        let eager = state.is_eager();
        let next = state.supervisor.as_mut()?.tick(&mut state.scheduler, eager);
        if next.is_none() {
            state.supervisor = None;
        }
        // A prompt stops a job's clock, so it is looked for after the news of a suspension.
        let look_at = state.supervisor.as_ref().map_or(Time::NEVER, |supervisor| {
            state.lender.look_at_forks(supervisor, &mut state.scheduler)
        });
        state.announce();
        let (mut watches, until) = next.unwrap_or_default();
        let until = until.min(look_at).min(state.exchange(&mut watches));
        state.watch_pipes(&mut watches);
        state.supervisor.as_ref()?;
        watches.push(Watch::read(state.trap.as_ref().map(|trap| &trap.bell)));
        let (text, next_frame) = state.next_frame();
        let catch_up = text.map(|text| {
            state.stderr.write(text);
            state.stderr.catch_up(FRAME_PATIENCE)
        });
        drop(guard);
        catch_up.into_iter().for_each(|catch_up| catch_up());
        Some((watches, until.min(next_frame)))
    }

    /// Waits for the pool's thread, which has announced the end.
    pub fn join(&self) {
        lock(&self.thread).take().map(JoinHandle::join);
    }
}

/// A panic is a bug, and was reported as one. Locking the host out for good would add a hang.
#[inline]
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
