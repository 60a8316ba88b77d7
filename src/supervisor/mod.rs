//! Carries out what the scheduler decides, and tells it what the workers and the keeper report.
//!
//! Whichever host thread holds the pool's lock does this work, so a result reaches a waiting
//! thread without a detour. The pool's own thread does it when no other does.

mod audit;
mod bundles;
mod capture;
mod deadlines;
mod desk;
mod forks;
#[cfg(fuzzing)]
pub mod fuzz;
mod link;
mod pacing;
mod processes;
pub(crate) mod terminal;
mod waking;

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use crate::channel::board::{Board, WakeRequest};
use crate::channel::control::{FromKeeper, ToKeeper};
use crate::channel::full_fence;
use crate::channel::line::Line;
use crate::channel::plan::Plan;
use crate::model::{Time, WorkerId};
use crate::scheduler::{Action, Key, Scheduler};
use crate::sys::{self, Bell, Watch};
pub(crate) use forks::Fork;
use link::Link;
use waking::Waking;

/// The descriptors by which workers wake the host.
pub(crate) struct Bells {
    /// For a host thread that waits for results.
    pub waiter: Bell,
    /// For the pool's own thread.
    pub supervisor: Bell,
}

/// The requests as they stand on the board.
struct WakeRequests {
    waiter: u64,
    supervisor: u64,
    eager: bool,
    refill_at: u64,
    alarm_at: Time,
    /// The pool's thread knows that the keeper's socket is full.
    flushes: bool,
}

pub(crate) struct Supervisor {
    board: Board<Key>,
    links: Vec<Link>,
    forks: Vec<Fork>,
    /// Splits that have ended, by job. Each is reaped with its outcome.
    zombies: HashMap<u64, OwnedFd>,
    keeper: Line<ToKeeper, FromKeeper>,
    /// Workers ask here for the handles of their jobs.
    desk: OwnedFd,
    /// The pipes of ended jobs with `capture`, oldest first, to which some process can still write.
    strays: Vec<File>,
    pub bells: Arc<Bells>,
    requests: WakeRequests,
    waking: Waking,
    /// Whether any link is paused.
    has_paused: bool,
    max_value: usize,
    max_output: usize,
    /// When to look again at a claim that is in progress.
    audit_at: Time,
}

impl Supervisor {
    /// Sets the channel up with a keeper that has said hello.
    pub fn new(mut keeper: Line<ToKeeper, FromKeeper>, plan: &Plan) -> io::Result<Self> {
        let file = plan.store()?;
        let board = Board::new(&file)?;
        let bells = Arc::new(Bells { waiter: Bell::new()?, supervisor: Bell::new()? });
        let (desk, their_desk) = sys::socket_pair()?;
        let mut fds =
            vec![file.into(), their_desk, duplicate(&bells.waiter)?, duplicate(&bells.supervisor)?];
        // Without it, as under an old valgrind, the keeper goes by the socket alone.
        fds.extend(sys::open_process(sys::pid()));
        keeper.send(&ToKeeper::Begin, fds);
        Ok(Self {
            board,
            links: Vec::new(),
            forks: Vec::new(),
            zombies: HashMap::new(),
            strays: Vec::new(),
            keeper,
            desk,
            bells,
            requests: WakeRequests {
                waiter: 0,
                supervisor: 0,
                eager: false,
                refill_at: u64::MAX,
                alarm_at: Time::NEVER,
                flushes: false,
            },
            waking: Waking::default(),
            has_paused: false,
            max_value: plan.max_value,
            max_output: plan.max_output,
            audit_at: Time::NEVER,
        })
    }

    /// Reads all that the workers have sent, and tells whether there was anything.
    #[inline]
    pub fn collect(&mut self, scheduler: &mut Scheduler) -> bool {
        let mut has_news = false;
        for link in &mut self.links {
            has_news |= link.collect(&mut self.board, scheduler, &mut self.keeper);
        }
        has_news
    }

    /// Does all that is due after the scheduler was told of something. With `eager`, workers wake
    /// the pool's thread for each result from now on.
    #[inline]
    pub fn settle(&mut self, scheduler: &mut Scheduler, eager: bool) {
        let mut has_looked = false;
        loop {
            while let Some(action) = scheduler.poll_action() {
                self.carry_out(action, scheduler);
            }
            let has_offered = self.offer(scheduler);
            let is_full = scheduler.awaits_starts();
            let refill_at = if is_full { self.low_water(scheduler) } else { u64::MAX };
            let requests_more = self.update_requests(eager || scheduler.needs_results(), refill_at);
            if has_offered || requests_more {
                full_fence();
            }
            // Stale news would wake a worker for a job that another has taken.
            let may_be_stale = !has_looked && (is_full || self.would_wake(scheduler));
            has_looked = true;
            if !((requests_more || may_be_stale) && self.collect(scheduler)) {
                break;
            }
        }
        self.pace(scheduler);
        self.wake_workers(scheduler);
        let needs_flush = self.keeper.is_backed_up() && !self.requests.flushes;
        if scheduler.next_alarm() < self.requests.alarm_at || needs_flush {
            self.requests.flushes |= needs_flush;
            self.requests.alarm_at = self.requests.alarm_at.min(scheduler.next_alarm());
            self.bells.supervisor.ring();
        }
    }

    /// Moves queued jobs to the board while it has room, and tells whether it moved any.
    #[inline]
    fn offer(&mut self, scheduler: &mut Scheduler) -> bool {
        let head = self.board.head();
        while let Some((key, offer)) = scheduler.next_offer() {
            let Some(offer_id) = self.board.post(key, &offer) else { break };
            scheduler.handle_offered(key, offer_id);
        }
        let has_offered = self.board.head() != head;
        if has_offered {
            self.board.publish();
        }
        has_offered
    }

    /// The offer from which on a start makes room for others.
    #[inline]
    fn low_water(&self, scheduler: &Scheduler) -> u64 {
        if scheduler.has_rate() {
            return 0;
        }
        self.board.head().saturating_sub(self.board.waiting() as u64 / 4 + 1)
    }

    /// Tells whether the requests now cover an event that a worker may have passed over in silence.
    #[inline]
    fn update_requests(&mut self, eager: bool, refill_at: u64) -> bool {
        if eager && !self.requests.eager && self.has_forks() {
            self.bells.supervisor.ring();
        }
        let requests_more = (eager && !self.requests.eager) || refill_at < self.requests.refill_at;
        if (eager, refill_at) != (self.requests.eager, self.requests.refill_at) {
            (self.requests.eager, self.requests.refill_at) = (eager, refill_at);
            self.board.request(WakeRequest::Eager, eager.into());
            self.board.request(WakeRequest::RefillAt, refill_at);
        }
        requests_more
    }

    fn carry_out(&mut self, action: Action, scheduler: &mut Scheduler) {
        match action {
            Action::Withdraw(offer_id) => match self.board.withdraw(offer_id) {
                Some(key) => scheduler.handle_returned(key),
                // A worker is about to start it, and may tell nobody. The audit follows it up.
                None => self.bells.supervisor.ring(),
            },
            Action::Interrupt(worker, offer_id) => {
                self.link(worker).into_iter().for_each(|link| link.interrupt(offer_id))
            }
            Action::Condemn(worker, offer_id, stop) => {
                self.condemn(worker, offer_id, stop, scheduler)
            }
            Action::Cut(worker, offer_id) => self.cut(worker, offer_id, scheduler),
            Action::Start(worker) => self.start(worker, scheduler),
            Action::Retire(worker) => {
                self.link(worker).into_iter().for_each(Link::retire);
                self.keeper.send(&ToKeeper::Recall(worker), Vec::new());
            }
            Action::TellSlot(worker) => {
                if let Some((link, slot)) = self.link(worker).zip(scheduler.slot_of(worker)) {
                    link.set_slot(slot);
                    link.wake();
                }
            }
            Action::Kill(worker) => {
                self.keeper.send(&ToKeeper::Stop(worker, crate::model::Stop::KILL), Vec::new())
            }
            Action::Signal(worker, signal) => {
                self.keeper.send(&ToKeeper::Signal(worker, signal), Vec::new())
            }
            Action::Reload => self.keep_templates(scheduler),
            Action::StopFork(job, stop) => self.stop_fork(job, stop, scheduler),
            Action::SignalFork(job, signal, whole_tree) => {
                self.signal_fork(job, signal, whole_tree, scheduler)
            }
            Action::AbandonSplits => self.abandon_splits(scheduler),
            Action::Quit => self.keeper.send(&ToKeeper::Quit, Vec::new()),
        }
    }

    fn link(&mut self, worker: WorkerId) -> Option<&mut Link> {
        self.links.iter_mut().find(|link| link.worker == worker)
    }

    /// Sends more of a lent input to the worker that waits for it, and returns how many bytes.
    pub fn lend(&mut self, key: Key, input: &[u8]) -> usize {
        let link = self.links.iter_mut().find(|link| link.wants_input() == Some(key));
        link.map_or(0, |link| link.lend(input, &mut self.keeper))
    }

    pub fn open_questions(&self) -> impl Iterator<Item = u64> {
        self.links.iter().filter_map(|link| link.question)
    }

    /// Passes an answer on at the next `collect`. False if no call waits for it.
    pub fn answer(&mut self, question: u64, answer: Result<&[u8], &str>) -> bool {
        self.links.iter_mut().any(|link| link.answer(question, answer))
    }

    /// Has workers ring the waiter's bell at their next result. Look once more before sleeping.
    pub fn listen(&mut self) {
        self.requests.waiter += 1;
        self.board.request(WakeRequest::Waiter, self.requests.waiter);
        full_fence();
    }

    pub fn stop_listening(&mut self) {
        self.board.request(WakeRequest::Waiter, 0);
    }

    /// One round of the pool's own thread, after it cleared its bell. Returns what it should sleep
    /// on, and until when, or `None` once the keeper is gone.
    pub fn tick(&mut self, scheduler: &mut Scheduler, eager: bool) -> Option<(Vec<Watch>, Time)> {
        // A job that finished before its deadline is read before its timer fires.
        let now = sys::now();
        self.collect(scheduler);
        if self.hear_keeper(scheduler).is_err() {
            self.lose_keeper(scheduler);
            return None;
        }
        let due = self.tend_forks(scheduler);
        self.enforce_deadlines(now, scheduler);
        scheduler.handle_time(now);
        self.requests.alarm_at = Time(0);
        self.settle(scheduler, eager);

        self.requests.supervisor += 1;
        self.requests.alarm_at = scheduler.next_alarm().min(self.watch_deadlines(now));
        self.board.request(WakeRequest::AlarmAt, self.requests.alarm_at.0);
        self.board.request(WakeRequest::Supervisor, self.requests.supervisor);
        full_fence();
        self.collect(scheduler);
        self.serve_desk(scheduler);
        let due = due.min(self.tend_captures(scheduler));
        self.audit(scheduler);
        self.settle(scheduler, eager);
        let due = due.min(self.look_again(scheduler)).min(self.first_deadline());
        self.requests.flushes = self.keeper.is_backed_up();
        let watches = [Watch::read(Some(&self.bells.supervisor)), self.keeper.watch()];
        Some((
            watches
                .into_iter()
                .chain(self.fork_watches_for(true))
                .chain(self.capture_watches())
                .collect(),
            self.requests.alarm_at.min(self.audit_at).min(due),
        ))
    }
}

fn duplicate(fd: impl AsFd) -> io::Result<OwnedFd> {
    fd.as_fd().try_clone_to_owned()
}
