//! A real scheduler with a simulated clock, board and terminal around it. This file carries out
//! its actions. `workers` and `elsewhere` run the jobs, and `ledger` knows what really happened.

mod condition;
mod elsewhere;
mod ledger;
mod map;
mod pauses;
mod starts;
mod workers;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::channel::control::Edition;
use crate::model::{JobOptions, OfferId, Time, WorkerId};
use crate::scheduler::{Action, Key, Probe, Scheduler, Settings};
pub use condition::{Condition, Subject, Test};
use elsewhere::Elsewhere;
pub use ledger::{Kind, Record, name_of};
pub use map::OpenMap;
use pauses::Pauses;
pub use workers::{Doing, Worker};

/// How many of the last steps a failure prints.
const STORY_LENGTH: usize = 40;

#[derive(Debug)]
#[expect(dead_code, reason = "only printed")]
enum Step {
    /// What happened, and the id of the job or worker.
    World(&'static str, u64),
    Scheduler(Action),
}

pub struct World {
    pub scheduler: Scheduler,
    pub settings: Settings,
    clock: Arc<AtomicU64>,
    /// What the load gate's probe says, if there is one.
    pub is_overloaded: Arc<AtomicBool>,
    pub board_size: usize,
    pub board: VecDeque<(OfferId, Key)>,
    next_offer_id: OfferId,
    pub workers: BTreeMap<WorkerId, Worker>,
    pub elsewhere: Elsewhere,
    pub pauses: Pauses,
    pub records: Vec<Record>,
    /// The names of the jobs that run.
    pub running: BTreeSet<usize>,
    /// The jobs that have nothing to wait for but a worker, by falling priority and by name.
    line: BTreeSet<(i32, usize)>,
    /// All jobs before this one are cancelled, unless they have ended.
    pub cancelled_below: usize,
    failures: u64,
    is_closed: bool,
    pub started_at: Vec<Time>,
    pub starts: starts::Starts,
    pub has_failed_start: bool,
    /// The editions of the handler that do not load.
    pub bad_editions: BTreeSet<Edition>,
    /// Words that the host must get in some warning.
    pub must_hear: BTreeSet<&'static str>,
    pub failed_teardowns: u64,
    pub has_keeper: bool,
    pub has_quit: bool,
    /// How many actions and offers there have been.
    pub actions: usize,
    story: VecDeque<(Time, Step)>,
}

pub fn settings(workers: usize) -> Settings {
    Settings {
        min_workers: workers,
        max_workers: workers,
        max_queue: 64,
        start_timeout: Duration::from_secs(60),
        ..Settings::default()
    }
}

impl World {
    pub fn new(settings: Settings) -> Self {
        Self::with_gate(settings, false)
    }

    pub fn with_gate(settings: Settings, has_gate: bool) -> Self {
        let (clock, is_overloaded) = (Arc::new(AtomicU64::new(1)), Arc::<AtomicBool>::default());
        let (hand, load) = (clock.clone(), is_overloaded.clone());
        let probe = has_gate.then(|| Box::new(move || load.load(Relaxed)) as Probe);
        let read_clock = Box::new(move || Time(hand.load(Relaxed)));
        let mut world = Self {
            scheduler: Scheduler::new(settings.clone(), read_clock, probe),
            settings,
            clock,
            is_overloaded,
            board_size: 4,
            board: VecDeque::new(),
            next_offer_id: 0,
            workers: BTreeMap::new(),
            elsewhere: Elsewhere::default(),
            pauses: Pauses::default(),
            records: Vec::new(),
            running: BTreeSet::new(),
            line: BTreeSet::new(),
            cancelled_below: 0,
            failures: 0,
            is_closed: false,
            started_at: Vec::new(),
            starts: BTreeMap::new(),
            has_failed_start: false,
            bad_editions: BTreeSet::new(),
            must_hear: BTreeSet::new(),
            failed_teardowns: 0,
            has_keeper: true,
            has_quit: false,
            actions: 0,
            story: VecDeque::new(),
        };
        world.settle();
        world
    }

    pub fn now(&self) -> Time {
        Time(self.clock.load(Relaxed))
    }

    /// Adds to the story that a failure prints.
    pub fn tell(&mut self, what: &'static str, id: u64) {
        self.add_step(Step::World(what, id));
    }

    fn add_step(&mut self, step: Step) {
        if self.story.len() == STORY_LENGTH {
            self.story.pop_front();
        }
        self.story.push_back((self.now(), step));
    }

    pub fn submit(&mut self, options: JobOptions) -> u64 {
        let work = self.new_work(options.clone(), Kind::Call);
        let id = self.scheduler.accept(work, &options).unwrap();
        self.settle();
        id
    }

    pub fn cancel(&mut self, id: u64) {
        self.tell("host cancels job", id);
        self.records[id as usize - 1].is_cancelled |= self.scheduler.cancel(id).is_ok();
        self.settle();
    }

    /// Does all that is due after the scheduler was told of something.
    pub fn settle(&mut self) {
        while let Some(action) = self.scheduler.poll_action() {
            self.actions += 1;
            self.add_step(Step::Scheduler(action));
            self.carry_out(action);
        }
        while self.board.len() < self.board_size {
            let Some((key, _)) = self.scheduler.next_offer() else { break };
            self.board.push_back((self.next_offer_id, key));
            self.scheduler.handle_offered(key, self.next_offer_id);
            self.next_offer_id += 1;
            self.actions += 1;
        }
        self.tend_terminal();
        self.forget_given_up();
        self.update_ledger();
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::Withdraw(offer_id) => {
                if let Ok(index) = self.board.binary_search_by_key(&offer_id, |&(id, _)| id) {
                    self.scheduler.handle_returned(self.board.remove(index).unwrap().1);
                }
            }
            Action::Condemn(id, offer_id, _) => self.condemn(id, offer_id),
            Action::Cut(id, offer_id) => self.cut(id, offer_id),
            Action::Start(id) => {
                assert!(!self.has_quit, "a worker was started after the end");
                self.started_at.push(self.now());
                self.workers.insert(id, Worker::new(self.scheduler.edition_of(id)));
                self.tell_slot(id);
            }
            Action::TellSlot(id) => self.tell_slot(id),
            Action::Retire(id) => {
                self.workers.entry(id).and_modify(|worker| worker.is_retired = true);
            }
            Action::Kill(id) => self.kill_idle(id),
            Action::StopFork(job, _) => self.stop_fork(job),
            Action::AbandonSplits => self.abandon_splits(),
            Action::Quit => {
                assert!(self.workers.is_empty(), "the pool ended before its workers");
                self.has_quit = true;
            }
            // The process that ignores a signal is the harder case.
            Action::Interrupt(..) | Action::Signal(..) | Action::SignalFork(..) => {}
            Action::Reload => {}
        }
    }

    /// Lets time pass, and fires each timer at its own moment.
    pub fn pass(&mut self, time: Duration) {
        let end = self.now() + time;
        self.tell("milliseconds pass", time.as_millis() as u64);
        while self.now() < end {
            // Timers end with the keeper.
            let alarm = if self.has_keeper { self.scheduler.next_alarm() } else { end };
            let now = alarm.clamp(self.now(), end);
            self.charge(now.since(self.now()));
            self.clock.store(now.0, Relaxed);
            if self.has_keeper {
                self.scheduler.handle_time(now);
            }
            self.settle();
        }
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The last steps:");
            for (time, step) in &self.story {
                eprintln!("{:>12.3} ms  {step:?}", time.0 as f64 / 1e6);
            }
        }
    }
}
