//! Simulated workers, which take a step only when a test says so.

use std::mem::take;

use super::{Kind, World, name_of};
use crate::channel::board::Traits;
use crate::channel::bundle::{self, Results};
use crate::channel::control::{Edition, Fate};
use crate::channel::slot::{Slot, Tenure};
use crate::model::{Events, Exit, OfferId, Outcome, Status, WorkerId};
use crate::scheduler::{Key, Scheduler};

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub enum Doing {
    #[default]
    Starting,
    Nothing,
    /// It has taken an offer, and has not begun.
    Receiving(OfferId, Key),
    Job {
        offer_id: OfferId,
        name: usize,
    },
    /// It does nothing more but end.
    Dying,
}

#[derive(Default)]
pub struct Worker {
    pub doing: Doing,
    pub is_retired: bool,
    pub edition: Edition,
    slot: Slot,
    /// Its setup or its teardown has asked for the slot.
    needs_slot: bool,
    /// The job that it was stopped in.
    victim: Option<usize>,
    /// What it was receiving when it was killed.
    undelivered: Option<Key>,
    /// In a bundle: how many more items it may begin, and the results so far.
    items_left: usize,
    results: Results,
}

impl Worker {
    pub(super) fn new(edition: Edition) -> Self {
        Self { edition, ..Self::default() }
    }

    /// The job that it is in.
    pub fn name(&self) -> Option<usize> {
        if let Doing::Job { name, .. } = self.doing { Some(name) } else { self.victim }
    }

    /// Whether it can do nothing until it hears of its slot.
    pub fn awaits_slot(&self) -> bool {
        match (self.doing, self.slot.tenure) {
            (Doing::Dying, _) | (_, Tenure::Own | Tenure::Denied) => false,
            (Doing::Nothing, Tenure::Awaited) if !self.is_retired => true,
            _ => self.needs_slot,
        }
    }

    /// Whether it is up, and will take further jobs.
    pub fn is_serving(&self) -> bool {
        !self.is_retired && !matches!(self.doing, Doing::Starting | Doing::Dying)
    }
}

impl World {
    pub fn worker_ids(&self) -> Vec<WorkerId> {
        self.workers.keys().copied().collect()
    }

    fn worker(&mut self, id: WorkerId) -> &mut Worker {
        self.workers.get_mut(&id).unwrap()
    }

    pub(super) fn tell_slot(&mut self, id: WorkerId) {
        let Some(slot) = self.scheduler.slot_of(id) else { return };
        let is_rival = |it: &Worker| it.slot.number == slot.number && it.slot.tenure == Tenure::Own;
        let is_taken = self.workers.iter().any(|(&other, it)| other != id && is_rival(it));
        assert!(!(is_taken && slot.tenure == Tenure::Own), "two workers own a slot");
        self.worker(id).slot = slot;
    }

    /// A worker's setup or teardown asks for its slot.
    pub fn ask_for_slot(&mut self, id: WorkerId) {
        self.tell("its slot is needed by worker", id);
        self.worker(id).needs_slot = true;
        self.scheduler.handle_slot_wanted(id);
    }

    /// Has a worker take its next step. A job that ends gets `status`.
    pub fn step(&mut self, id: WorkerId, status: Status) {
        let worker = self.workers.get_mut(&id).unwrap();
        match worker.doing {
            Doing::Dying => return self.kill(id),
            _ if worker.awaits_slot() => {}
            Doing::Starting | Doing::Nothing if worker.is_retired => {
                return self.end(id, &Fate::Exited(Exit::Code(0)));
            }
            Doing::Starting if self.bad_editions.contains(&worker.edition) => {
                let reason = "the new code is bad".into();
                return self.end(id, &Fate::NotStarted { reason, lasting: true });
            }
            Doing::Starting => {
                worker.doing = Doing::Nothing;
                self.tell("worker is ready", id);
                self.scheduler.handle_ready(id, 100 + id as i32);
            }
            Doing::Nothing => {
                if self.claim(id) {
                    return self.step(id, status);
                }
            }
            Doing::Receiving(offer_id, key) => {
                let job = &self.scheduler.jobs[key];
                let (name, items_left) = (job.id as usize - 1, job.count() - 1);
                self.begin(name);
                let worker = self.worker(id);
                (worker.doing, worker.items_left) = (Doing::Job { offer_id, name }, items_left);
                self.scheduler.handle_started(id, key, offer_id, self.now());
            }
            Doing::Job { name, .. } if self.records[name].is_waiting() => {}
            Doing::Job { offer_id, name } => self.finish(id, offer_id, name, status),
        }
        self.settle();
    }

    /// Has each worker take a step, with success.
    pub fn step_all(&mut self) {
        self.worker_ids().into_iter().for_each(|id| self.step(id, Status::Ok));
    }

    /// Has the workers go on until none has anything to do but a service's run.
    pub fn work_off(&mut self) {
        while let Some(&id) = self.workers.keys().find(|&&id| self.has_step(id)) {
            self.step(id, Status::Ok);
        }
    }

    /// A run does not return, even when its worker is to leave.
    fn has_step(&self, id: WorkerId) -> bool {
        match self.workers[&id].doing {
            _ if self.workers[&id].awaits_slot() => false,
            Doing::Nothing => self.workers[&id].is_retired || !self.board.is_empty(),
            Doing::Job { name, .. } => {
                self.records[name].kind != Kind::Run && !self.records[name].is_waiting()
            }
            _ => true,
        }
    }

    /// Has a free worker take the first offer, and tells whether there was one.
    pub fn claim(&mut self, id: WorkerId) -> bool {
        let worker = &self.workers[&id];
        if worker.awaits_slot() {
            return false;
        }
        let is_in_range = (1..=self.scheduler.workers.limit()).contains(&(worker.slot.number as _));
        assert!(is_in_range || worker.is_retired, "a slot is beyond the limit");
        let Some((offer_id, key)) = self.board.pop_front() else { return false };
        let name = self.scheduler.jobs[key].id as usize - 1;
        self.tell("a worker takes job", name as u64 + 1);
        if self.records[name].kind != Kind::Run {
            let input = self.scheduler.input(key).unwrap();
            let is_bundle = self.scheduler.jobs[key].traits.has(Traits::BUNDLE);
            let input = if is_bundle { bundle::items(input).next().unwrap() } else { input };
            assert_eq!(name_of(input), name, "the job has another's input");
            self.records[name].is_bundled = is_bundle;
        }
        self.check_may_begin(name);
        self.check_turn(name);
        self.worker(id).doing = Doing::Receiving(offer_id, key);
        true
    }

    fn finish(&mut self, id: WorkerId, offer_id: OfferId, name: usize, status: Status) {
        let outcome = self.conclude(name, status);
        let (is_bundled, kind) = (self.records[name].is_bundled, self.records[name].kind);
        let worker = self.worker(id);
        if is_bundled && status == Status::Ok {
            bundle::push(&mut worker.results.bundle, &outcome.value);
            worker.results.count += 1;
            if worker.items_left > 0 {
                worker.items_left -= 1;
                worker.doing = Doing::Job { offer_id, name: name + 1 };
                self.check_may_begin(name + 1);
                return self.begin(name + 1);
            }
        }
        worker.doing = Doing::Nothing;
        let results = take(&mut worker.results);
        // Unless it is asked to, a worker wakes nobody for a result.
        let may_lie_unread = status == Status::Ok && !self.scheduler.needs_results();
        let startable = |it: &Scheduler| (it.has_backlog(), it.has_call_to_send());
        let before = startable(&self.scheduler);
        self.scheduler.handle_finished(id, outcome, self.now(), true, results);
        // A bundle that was cut or stopped is watched anyway.
        let has_freed = !is_bundled && startable(&self.scheduler) > before;
        assert!(!(may_lie_unread && has_freed), "a job waits for a busy host to read a result");
        if kind == Kind::Run {
            let is_undisturbed =
                !self.is_closed && !self.is_cancelled(name) && !self.workers[&id].is_retired;
            // Where there are events, the run's own tells of it.
            if status.is_failure() && is_undisturbed && self.settings.events == Events::NONE {
                self.must_hear.insert("it failed");
            }
            self.leave(id);
        }
    }

    /// A free worker leaves of its own accord, as after its `jobs_per_worker`.
    pub fn leave(&mut self, id: WorkerId) {
        self.tell("worker leaves", id);
        self.worker(id).is_retired = true;
        self.scheduler.handle_leaving(id);
    }

    /// A worker that is to leave does so, and its teardown dies.
    pub fn fail_teardown(&mut self, id: WorkerId) {
        self.tell("teardown dies in worker", id);
        self.failed_teardowns += 1;
        self.must_hear.insert("teardown failed");
        self.scheduler.handle_farewell(id, b"no commit");
        self.step(id, Status::Ok);
    }

    fn name_in(&self, id: WorkerId, target: OfferId) -> Option<usize> {
        let Doing::Job { offer_id, name } = self.workers.get(&id)?.doing else { return None };
        (offer_id == target).then_some(name)
    }

    pub(super) fn condemn(&mut self, id: WorkerId, offer_id: OfferId) {
        let Some(name) = self.name_in(id, offer_id) else { return };
        let worker = self.worker(id);
        (worker.doing, worker.victim) = (Doing::Dying, Some(name));
    }

    pub(super) fn cut(&mut self, id: WorkerId, offer_id: OfferId) {
        if self.name_in(id, offer_id).is_some() {
            let worker = self.workers.get_mut(&id).unwrap();
            worker.items_left = 0;
            self.scheduler.handle_cut(id, &mut worker.results);
        }
    }

    pub(super) fn kill_idle(&mut self, id: WorkerId) {
        let Some(worker) = self.workers.get_mut(&id) else { return };
        match std::mem::replace(&mut worker.doing, Doing::Dying) {
            Doing::Job { .. } => panic!("worker {id} was killed in a job, for nothing"),
            Doing::Receiving(_, key) => worker.undelivered = Some(key),
            Doing::Starting => {
                self.has_failed_start |= !self.bad_editions.contains(&worker.edition)
            }
            Doing::Nothing | Doing::Dying => {}
        }
    }

    pub fn kill(&mut self, id: WorkerId) {
        self.end(id, &Fate::Exited(Exit::Signal { signal: 9, core: false }));
    }

    pub fn end(&mut self, id: WorkerId, fate: &Fate) {
        self.tell("worker ends", id);
        let mut worker = self.workers.remove(&id).unwrap();
        match worker.doing {
            Doing::Job { name, .. } => worker.victim = Some(name),
            Doing::Receiving(_, key) => worker.undelivered = Some(key),
            Doing::Starting if worker.is_retired || self.bad_editions.contains(&worker.edition) => {
            }
            Doing::Starting => self.has_failed_start = true,
            Doing::Nothing | Doing::Dying => {}
        }
        if let Some(key) = worker.undelivered {
            let job = &self.scheduler.jobs[key];
            let items = &mut self.records[job.id as usize - 1..][..job.count()];
            items.iter_mut().for_each(|record| record.losses += 1);
            self.scheduler.handle_undelivered(key);
        }
        worker.victim.into_iter().for_each(|name| _ = self.conclude(name, Status::Crashed));
        let outcome = Outcome::failed(Status::Crashed, "killed");
        self.scheduler.handle_ended(id, fate, outcome, worker.results);
        self.settle();
    }

    /// The keeper dies, and all other processes with it.
    pub fn lose_keeper(&mut self) {
        self.tell("the keeper dies", 0);
        self.has_keeper = false;
        for (_, key) in take(&mut self.board) {
            self.scheduler.handle_returned(key);
        }
        self.elsewhere.sent.iter().for_each(|&(name, _)| self.records[name].is_refused = true);
        self.scheduler.handle_broken("the keeper died");
        while !self.elsewhere.forks.is_empty() {
            self.end_fork(0, Status::Crashed);
        }
        self.worker_ids().into_iter().for_each(|id| self.kill(id));
        self.settle();
    }
}
