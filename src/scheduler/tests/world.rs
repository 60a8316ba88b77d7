//! Simulated workers, board and clock around a real scheduler, and a record of what happened.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crate::channel::board::Traits;
use crate::channel::control::Fate;
use crate::model::{Exit, JobOptions, OfferId, Outcome, Status, Stop, Time, WorkerId};
use crate::scheduler::{Action, Key, Scheduler, Settings, Work};

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Doing {
    Starting,
    Nothing,
    Job {
        offer_id: OfferId,
        name: usize,
        since: Time,
    },
    /// It does nothing more but end.
    Dying,
}

pub struct Worker {
    pub doing: Doing,
    pub is_retired: bool,
    /// The job that it was stopped in.
    victim: Option<usize>,
}

/// What is known of one job. Its name is its place in `World::records`, and also its input.
#[derive(Default)]
pub struct Record {
    pub options: JobOptions,
    /// The job that has to be ok first.
    pub after: Option<usize>,
    pub starts: u32,
    pub is_running: bool,
    pub has_succeeded: bool,
    pub has_overrun: bool,
    pub outcome: Option<Outcome>,
}

pub struct World {
    pub scheduler: Scheduler,
    clock: Arc<AtomicU64>,
    pub board_size: usize,
    pub board: VecDeque<(OfferId, Key)>,
    next_offer_id: OfferId,
    pub workers: BTreeMap<WorkerId, Worker>,
    pub records: Vec<Record>,
    pub started_at: Vec<Time>,
    pub has_quit: bool,
}

pub fn settings(workers: usize) -> Settings {
    Settings {
        min_workers: workers,
        max_workers: workers,
        max_queue: 64,
        start_timeout: Duration::from_secs(60),
        stop: Stop::default(),
        fail_fast: false,
        in_host: false,
        is_remote: false,
        spare_workers: 0,
        idle_timeout: None,
        spawn_interval: None,
        events: Default::default(),
        traces: false,
        may_bundle: false,
    }
}

pub fn name_of(bytes: &[u8]) -> usize {
    usize::from_ne_bytes(bytes.try_into().unwrap())
}

impl World {
    pub fn new(settings: Settings) -> Self {
        let clock = Arc::new(AtomicU64::new(1));
        let hand = clock.clone();
        let mut world = Self {
            scheduler: Scheduler::new(settings, Box::new(move || Time(hand.load(Relaxed))), None),
            clock,
            board_size: 4,
            board: VecDeque::new(),
            next_offer_id: 0,
            workers: BTreeMap::new(),
            records: Vec::new(),
            started_at: Vec::new(),
            has_quit: false,
        };
        world.settle();
        world
    }

    pub fn now(&self) -> Time {
        Time(self.clock.load(Relaxed))
    }

    pub fn new_work(&mut self, options: JobOptions, is_command: bool) -> Work {
        let input = self.records.len().to_ne_bytes()[..].into();
        self.records.push(Record { options, ..Record::default() });
        Work::Call(input, if is_command { Traits::COMMAND } else { Traits::NONE })
    }

    /// Job ids count from 1, so a job's id is one more than its name.
    pub fn submit(&mut self, options: JobOptions) -> u64 {
        let work = self.new_work(options.clone(), false);
        let id = self.scheduler.accept(work, &options).unwrap();
        self.settle();
        id
    }

    pub fn settle(&mut self) {
        while let Some(action) = self.scheduler.poll_action() {
            self.carry_out(action);
        }
        while self.board.len() < self.board_size {
            let Some((key, _)) = self.scheduler.next_offer() else { break };
            self.board.push_back((self.next_offer_id, key));
            self.scheduler.handle_offered(key, self.next_offer_id);
            self.next_offer_id += 1;
        }
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::Withdraw(offer_id) => {
                if let Some(index) = self.board.iter().position(|&(offered, _)| offered == offer_id)
                {
                    self.scheduler.handle_returned(self.board.remove(index).unwrap().1);
                }
            }
            Action::Condemn(id, target, _) => {
                let worker = self.workers.get_mut(&id).unwrap();
                let Doing::Job { offer_id, name, .. } = worker.doing else { return };
                if offer_id == target {
                    (worker.doing, worker.victim) = (Doing::Dying, Some(name));
                }
            }
            Action::Start(id) => {
                self.started_at.push(self.now());
                self.workers
                    .insert(id, Worker { doing: Doing::Starting, is_retired: false, victim: None });
            }
            Action::Retire(id) => self.workers.get_mut(&id).unwrap().is_retired = true,
            Action::Kill(id) => {
                let worker = self.workers.get_mut(&id).unwrap();
                assert!(
                    !matches!(worker.doing, Doing::Job { .. }),
                    "a busy worker was killed for nothing"
                );
                worker.doing = Doing::Dying;
            }
            Action::Quit => self.has_quit = true,
            // The worker that ignores an interrupt is the harder case.
            Action::Interrupt(..) | Action::Signal(..) | Action::Reload => {}
            Action::StopFork(..)
            | Action::SignalFork(..)
            | Action::AbandonSplits
            | Action::Cut(..) => unreachable!(),
        }
    }

    /// Lets time pass, and fires each timer at its own moment.
    pub fn pass(&mut self, time: Duration) {
        let end = self.now() + time;
        while self.now() < end {
            let now = self.scheduler.next_alarm().clamp(self.now(), end);
            self.clock.store(now.0, Relaxed);
            for worker in self.workers.values() {
                if let Doing::Job { name, since, .. } = worker.doing {
                    let record = &mut self.records[name];
                    record.has_overrun |=
                        record.options.timeout.is_some_and(|limit| now >= since + limit);
                }
            }
            self.scheduler.handle_time(now);
            self.settle();
        }
    }

    /// Has a worker take its next step. A job that ends gets `status`.
    pub fn step(&mut self, id: WorkerId, status: Status) {
        let now = self.now();
        let worker = self.workers.get_mut(&id).unwrap();
        match worker.doing {
            Doing::Dying => return self.kill(id),
            Doing::Starting | Doing::Nothing if worker.is_retired => return self.kill(id),
            Doing::Starting => {
                worker.doing = Doing::Nothing;
                self.scheduler.handle_ready(id, 100);
            }
            Doing::Nothing => {
                let Some((offer_id, key)) = self.board.pop_front() else { return };
                let name = name_of(self.scheduler.input(key).unwrap());
                let record = &mut self.records[name];
                assert!(
                    !record.is_running && record.outcome.is_none(),
                    "job {name} ran when it must not"
                );
                let earlier = record.after;
                (record.starts, record.is_running) = (record.starts + 1, true);
                assert!(
                    earlier.is_none_or(|earlier| self.records[earlier].has_succeeded),
                    "job {name} ran too early"
                );
                worker.doing = Doing::Job { offer_id, name, since: now };
                self.scheduler.handle_started(id, key, offer_id, now);
            }
            Doing::Job { name, .. } => {
                worker.doing = Doing::Nothing;
                self.records[name].is_running = false;
                self.records[name].has_succeeded |= status == Status::Ok;
                let outcome =
                    Outcome { value: name.to_ne_bytes()[..].into(), ..Outcome::failed(status, "") };
                self.scheduler.handle_finished(id, outcome, now, true, Default::default());
            }
        }
        self.settle();
    }

    pub fn kill(&mut self, id: WorkerId) {
        self.end(id, &Fate::Exited(Exit::Signal { signal: 9, core: false }));
    }

    pub fn end(&mut self, id: WorkerId, fate: &Fate) {
        let worker = self.workers.remove(&id).unwrap();
        let name =
            if let Doing::Job { name, .. } = worker.doing { Some(name) } else { worker.victim };
        name.into_iter().for_each(|name| self.records[name].is_running = false);
        self.scheduler.handle_ended(
            id,
            fate,
            Outcome::failed(Status::Crashed, "killed"),
            Default::default(),
        );
        self.settle();
    }

    pub fn worker_ids(&self) -> Vec<WorkerId> {
        self.workers.keys().copied().collect()
    }

    /// Checks an outcome against what really happened to its job.
    pub fn record(&mut self, outcome: Outcome) {
        let name = outcome.job as usize - 1;
        let record = &mut self.records[name];
        assert!(!record.is_running, "job {name} has an outcome while it runs");
        assert_eq!(outcome.attempts, record.starts);
        assert!(record.starts <= record.options.retries + 1, "job {name} ran too often");
        match outcome.status {
            Status::Ok => assert!(record.has_succeeded && name_of(&outcome.value) == name),
            Status::Crashed => assert!(record.starts > 0, "job {name} was blamed before it began"),
            Status::Skipped => assert!(record.options.after.is_some() && record.starts == 0),
            Status::Timeout => assert!(record.has_overrun, "job {name} timed out early"),
            _ => {}
        }
        assert!(record.outcome.replace(outcome).is_none(), "job {name} has two outcomes");
    }

    pub fn reap_all(&mut self) {
        while let Ok(Some(key)) = self.scheduler.peek(None) {
            let outcome = self.scheduler.take(key);
            self.record(outcome);
        }
    }

    pub fn status(&mut self, id: u64) -> Option<Status> {
        self.reap_all();
        self.records[id as usize - 1].outcome.as_ref().map(Outcome::status)
    }
}
