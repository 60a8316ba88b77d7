//! The pool as its host sees it.

mod attached;
mod default_streams;
mod each;
mod events;
mod exit;
mod fork;
mod in_host;
mod input;
mod journal;
mod lines;
mod map;
mod options;
mod pid_file;
mod progress;
mod script;
mod service;
mod split;
mod state;
mod streams;
mod trace;
mod wait;
mod waiter;
mod warnings;
mod writer;

use std::borrow::Cow;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use once_cell::sync::OnceCell;

pub(crate) use events::Callback;
pub use events::EventHandler;
pub use options::{Elastic, Handler, Options};
pub use script::{Language, Script};
pub use split::Split;

use crate::channel::board::Traits;
use crate::channel::plan::Plan;
use crate::gearman::Bounds;
use crate::keeper;
use crate::model::{Command, Context, Defaults, Error, JobOptions, Outcome, Stats, Stop};
use crate::scheduler::Work;
use crate::supervisor::Supervisor;
use crate::sys::{Bell, GoBetween, Identity};
use crate::worker::framed;
use attached::Attached;
use default_streams::DefaultStreams;
use in_host::InHost;
use state::{Shared, State};
use trace::Trace;
use waiter::Want;

/// A process pool. Threads may share it. Dropping it finishes the accepted jobs.
pub struct Pool {
    shared: Arc<Shared>,
    identity: Identity,
    has_handler: AtomicBool,
    has_raku_script: bool,
    is_raw: bool,
    /// The handler, if the host runs it itself.
    in_host: Option<InHost>,
    /// For the maps of lines, and for those of commands.
    feeders: Attached<lines::Feeder>,
    commands: Attached<each::Each>,
    on_event: Option<EventHandler>,
    ordered_events: bool,
    /// The descriptor for event loops, once it has been asked for.
    bell: OnceCell<Arc<Bell>>,
    bounds: Bounds,
    interruptible: bool,
    max_value: usize,
    stop: Stop,
    defaults: Defaults,
    default_streams: Option<DefaultStreams>,
    /// What the workers were told when the pool was made.
    plan: Plan,
    /// The keeper's parent.
    go_between: Option<GoBetween>,
}

impl Pool {
    /// Makes a pool. Its workers start in the background: if the handler cannot be loaded, jobs
    /// end as errors that give the reason.
    pub fn spawn(mut options: Options) -> Result<Self, Error> {
        options.validate()?;
        let default_streams = DefaultStreams::hold(&mut options.defaults)?;
        let plan = options.plan();
        let routine = match &options.handler {
            Some(Handler::Forked(routine)) => Some(routine),
            _ => None,
        };
        let (setup, teardown) = (options.setup.clone(), options.teardown.clone());
        let forked = routine
            .filter(|_| !options.in_host)
            .map(|routine| framed(setup.clone(), routine.clone(), teardown.clone()));
        let fork = options.fork.as_deref().map(|fork| fork as _);
        let forked = forked.as_ref().map(|routine| keeper::Forked {
            routine,
            close_fds: options.close_fds,
            fork,
        });
        let (line, keeper, go_between) = keeper::launch(forked, &options.keep_fds)?;
        let trace = options.trace.as_deref().map(Trace::create).transpose()?;
        let supervisor = Supervisor::new(line, &plan).context("set up the pool's shared memory")?;
        Ok(Self {
            shared: Shared::start(State::new(&options, supervisor, trace), keeper, plan.nonce)?,
            identity: Identity::current(),
            has_handler: (options.handler.is_some() || options.gearman.is_some()).into(),
            has_raku_script: matches!(
&options.handler, Some(Handler::Script(script)) if script.language == Language::Raku),
            is_raw: options.raw
                || matches!(&options.handler, Some(Handler::Script(script)) if script.raw)
                || options.gearman.as_ref().is_some_and(|gearman| gearman.raw),
            bounds: options.bounds(),
            in_host: routine.filter(|_| options.in_host).cloned().map(|routine| InHost {
                routine,
                setup,
                teardown,
                is_set_up: false.into(),
            }),
            feeders: Attached::new(),
            commands: Attached::new(),
            on_event: options.on_event,
            ordered_events: options.ordered_events,
            bell: OnceCell::new(),
            interruptible: options.interruptible,
            max_value: options.max_value,
            stop: options.stop,
            defaults: options.defaults,
            default_streams,
            plan,
            go_between,
        })
    }

    /// The shared state, which a forked copy must not even lock.
    #[inline]
    fn own(&self) -> Result<&Shared, Error> {
        if self.identity.is_current() { Ok(&self.shared) } else { Err(Error::Forked) }
    }

    #[inline]
    fn check_handler(&self) -> Result<(), Error> {
        if self.has_handler.load(Relaxed) {
            return Ok(());
        }
        Err(Error::invalid("this pool has no handler, so it runs only commands"))
    }

    /// The options of a call or a map of calls, with a default `capture` only if that can work.
    #[inline]
    fn for_calls<'a>(
        &'a self,
        own: &'a JobOptions,
        is_map: bool,
    ) -> Result<Cow<'a, JobOptions>, Error> {
        let mut options = self.defaults.for_job(own);
        if options.capture && !own.capture {
            let scheduler = &self.own()?.lock().scheduler;
            if scheduler.capture_refusal(&options, Traits::NONE, is_map).is_some() {
                options.to_mut().capture = false;
            }
        }
        Ok(options)
    }

    /// Accepts a call and returns its id. If the queue is full, it waits first.
    #[inline]
    pub fn submit(&self, input: &[u8], options: &JobOptions) -> Result<u64, Error> {
        self.check_handler()?;
        let options = &*self.for_calls(options, false)?;
        let lent = if input.len() >= input::LEND_FROM { self.lend(input, options)? } else { None };
        match lent {
            Some(job) => Ok(job),
            None => self.accept(self.call(input)?, options),
        }
    }

    /// Accepts a command, as [`Pool::submit`] does a call.
    pub fn run(&self, command: &Command, options: &JobOptions) -> Result<u64, Error> {
        let command = &*self.defaults.for_command(command, options);
        let options = &*self.defaults.for_job(options);
        self.own()?;
        let work = self.command(command, &self.setting_of(command, options)?, options)?;
        self.accept(work, options)
    }

    /// Accepts a job that ends at once as an error, on its own or as the next item of a map.
    pub fn reject(
        &self,
        map: Option<u64>,
        message: String,
        options: &JobOptions,
    ) -> Result<u64, Error> {
        if let Some(map) = map {
            return self.reject_item(map, message);
        }
        self.own()?.change(|scheduler| {
            options.validate()?;
            scheduler.check_open()?;
            scheduler.accept(Work::Reject(message), options)
        })
    }

    /// Lets the held jobs go. If they name an unknown job or form a cycle, all are skipped.
    pub fn release(&self) -> Result<(), Error> {
        let released = self.own()?.change(|scheduler| scheduler.release());
        self.run_host_calls();
        released
    }

    #[inline]
    fn accept(&self, work: Work, options: &JobOptions) -> Result<u64, Error> {
        options.validate()?;
        let mut state =
            if options.no_wait { self.own()?.lock() } else { self.wait(Want::Room, None)? };
        if state.scheduler.room() == 0 {
            state.refresh();
        }
        state.scheduler.check_room()?;
        let job = state.scheduler.accept(work, options)?;
        state.settle();
        drop(state);
        self.run_host_calls();
        Ok(job)
    }

    /// Waits until this job, or with `None` some job, has an outcome, and leaves it to be reaped.
    pub fn poll(&self, job: Option<u64>, timeout: Option<Duration>) -> Result<(), Error> {
        let scheduler = &self.wait(Want::Finish(job), timeout)?.scheduler;
        scheduler
            .events
            .peek_set_aside(job)
            .map_or_else(|| scheduler.peek(job).map(drop), |_| Ok(()))
    }

    /// Waits as [`Pool::poll`] does, and takes the outcome. Each is handed out once.
    #[inline]
    pub fn reap(&self, job: Option<u64>, timeout: Option<Duration>) -> Result<Outcome, Error> {
        self.take_outcome(job, timeout)
    }

    /// Cancels a job without waiting. One that has finished keeps its outcome.
    pub fn cancel(&self, job: u64) -> Result<(), Error> {
        self.own()?.change(|scheduler| match scheduler.events.peek_set_aside(Some(job)) {
            Some(_) => Ok(()),
            None => scheduler.cancel(job),
        })
    }

    /// Cancels every unfinished job.
    pub fn cancel_all(&self) -> Result<(), Error> {
        self.own()?.change(|scheduler| scheduler.cancel_all());
        Ok(())
    }

    /// A descriptor that is readable while an outcome waits to be reaped, or an event to be handled.
    pub fn fd(&self) -> Result<BorrowedFd<'_>, Error> {
        let shared = self.own()?;
        let bell = self.bell.get_or_try_init(|| {
            let bell = Arc::new(Bell::new().context("make the pool's descriptor")?);
            let mut state = shared.lock();
            state.ready = Some((bell.clone(), false));
            state.settle();
            Ok::<_, Error>(bell)
        })?;
        Ok(bell.as_fd())
    }

    /// Refuses new jobs, and waits until the accepted ones have finished and every process is gone.
    pub fn shutdown(&self, timeout: Option<Duration>) -> Result<(), Error> {
        self.own()?.change(|scheduler| scheduler.close());
        self.await_end(timeout)
    }

    fn await_end(&self, timeout: Option<Duration>) -> Result<(), Error> {
        drop(self.wait(Want::End, timeout)?);
        self.shared.join();
        self.default_streams.iter().for_each(DefaultStreams::release);
        self.go_between.as_ref().map(GoBetween::reap);
        self.tear_down_host();
        // That teardown may have left a warning to handle.
        let trace_error = self.wait(Want::End, timeout)?.trace_error.take();
        trace_error.map_or(Ok(()), Err).context("write the trace")
    }

    /// Changes how many jobs run at once. Surplus workers finish their jobs first.
    pub fn resize(&self, workers: usize) -> Result<(), Error> {
        options::check_workers(workers)?;
        self.own()?.change(|scheduler| scheduler.resize(workers))
    }

    /// Begins to replace all workers, one at a time and losing no job. A handler that is not
    /// forked from the host is loaded afresh. If that fails, the old workers stay.
    pub fn replace(&self) -> Result<(), Error> {
        self.own()?.change(|scheduler| scheduler.replace())
    }

    /// Gives a pool that runs only commands a handler that a fresh program loads.
    pub(crate) fn set_handler(&self, handler: Option<Handler>) -> Result<(), Error> {
        let options = Options { handler, ..Options::default() };
        options.validate()?;
        let Plan { program: program @ Some(_), program_env, .. } = options.plan() else {
            return Err(Error::invalid(
                "a handler that comes later must be perl5, raku or program",
            ));
        };
        let plan = Plan { program, program_env, ..self.plan.clone() };
        let file = plan.store().context("set up the pool's shared memory")?;
        let mut state = self.own()?.lock();
        if self.has_handler.load(Relaxed) {
            return Err(Error::invalid("this pool has a handler already"));
        }
        state.refresh();
        state.scheduler.begin_calls()?;
        state.supervisor.iter_mut().zip([file]).for_each(|(it, file)| it.send_plan(file));
        state.settle();
        self.has_handler.store(true, Relaxed);
        Ok(())
    }

    /// Waits until the workers are up. [`Error::Unfit`] says why they cannot start.
    pub fn ready(&self, timeout: Option<Duration>) -> Result<(), Error> {
        self.wait(Want::Ready, timeout)?.scheduler.report_ready()
    }

    /// What the pool does now, and has done so far.
    pub fn stats(&self) -> Result<Stats, Error> {
        self.own()?.lock().refresh_forks();
        Ok(self.shared.change(|scheduler| scheduler.stats()))
    }

    /// The jobs that are not reaped yet and their dependencies, in Graphviz's DOT language.
    pub fn graph(&self) -> Result<String, Error> {
        Ok(self.own()?.change(|scheduler| scheduler.describe_graph()))
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        (self.interruptible, self.ordered_events) = (false, false);
        if !self.identity.is_current() {
            // A forked copy: its lock may be held, and it lacks the mappings.
            return std::mem::forget(self.shared.clone());
        }
        if self.on_event.is_none() {
            // Nobody is left to take events, and no job may wait for that.
            self.on_event = Some(Arc::new(|pool, event| {
                warnings::write_warning(&event);
                _ = pool.answer(event.question, Err("the pool is being freed"))
            }));
        }
        // Questions that were put off can get no answer now. Those still to be handled can.
        let open = {
            let state = self.shared.lock();
            let asked = state.supervisor.iter().flat_map(Supervisor::open_questions);
            asked
                .filter(|&question| !state.scheduler.events.is_unhandled(question))
                .collect::<Vec<_>>()
        };
        for question in open {
            let _ = self.answer(question, Err("the pool is being freed"));
        }
        let _ = self.shutdown(None);
    }
}
