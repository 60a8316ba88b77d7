//! What happens outside the host: jobs run and fail, and so do workers, reloads and servers.

use std::sync::atomic::Ordering::Relaxed;

use super::Run;
use super::draw::{self, one_in};
use crate::channel::control::Fate;
use crate::model::{EventKind, Status, WorkerId};
use crate::scheduler::tests::world::{Doing, World};

impl Run {
    fn status(&mut self) -> Status {
        if one_in(&mut self.rng, 6) { Status::Error } else { Status::Ok }
    }

    fn any_worker(&mut self) -> Option<WorkerId> {
        self.rng.choice(self.world.workers.keys()).copied()
    }

    pub fn pass_time(&mut self) {
        self.world.pass(draw::time(&mut self.rng) / 4);
    }

    pub fn work(&mut self) {
        let (Some(id), status) = (self.any_worker(), self.status()) else { return };
        let (world, is_rare) = (&mut self.world, one_in(&mut self.rng, 5));
        match world.workers[&id].doing {
            Doing::Nothing if is_rare && world.workers[&id].is_serving() => _ = world.claim(id),
            Doing::Starting if is_rare => world.ask_for_slot(id),
            Doing::Job { .. } if is_rare => {
                world.scheduler.handle_listening(id);
                world.scheduler.handle_report(id, EventKind::Progress, 1, Default::default());
            }
            _ => world.step(id, status),
        }
    }

    /// Jobs that take no time, which is what makes a map use bundles.
    pub fn work_quickly(&mut self) {
        (0..6).for_each(|_| self.world.step_all());
    }

    pub fn work_elsewhere(&mut self) {
        let status = self.status();
        let (world, rng) = (&mut self.world, &mut self.rng);
        if let Some(index) = rng.choice(0..world.elsewhere.forks.len()).filter(|_| rng.bool()) {
            return Self::end_fork(world, index, status);
        }
        match rng.choice(0..world.elsewhere.sent.len()).filter(|_| !one_in(rng, 4)) {
            Some(index) => world.step_remote(index, status),
            None if world.settings.is_remote => world.send_calls(),
            None => world.step_in_host(status),
        }
    }

    pub fn end_fork(world: &mut World, index: usize, status: Status) {
        let fork = &world.elsewhere.forks[index];
        if fork.is_stopped || !world.records[fork.name].is_waiting() {
            world.end_fork(index, status);
        }
    }

    pub fn harm_worker(&mut self) {
        let Some(id) = self.any_worker() else { return };
        match self.world.workers[&id].doing {
            Doing::Nothing if self.world.workers[&id].is_retired => self.world.fail_teardown(id),
            Doing::Nothing if self.rng.bool() => self.world.leave(id),
            Doing::Nothing => {
                self.world.claim(id);
                self.world.kill(id);
            }
            _ if one_in(&mut self.rng, 4) => self.world.scheduler.handle_paused(id),
            _ => self.world.kill(id),
        }
    }

    /// A worker cannot start, whatever its code. That must not harm those that are up.
    pub fn fail_start(&mut self) {
        let world = &mut self.world;
        let starting = world.workers.iter().find(|(_, worker)| worker.doing == Doing::Starting);
        let Some((&id, _)) = starting else { return };
        let health = |world: &World| {
            let serving = world.workers.values().filter(|worker| worker.is_serving()).count();
            (serving, world.scheduler.finished_count())
        };
        let (before, lasting) = (health(world), self.rng.bool());
        world.tell("worker cannot start", id);
        world.has_failed_start = true;
        if lasting && self.rng.bool() {
            world.scheduler.handle_unfit(id, "syntax error");
        }
        world.end(id, &Fate::NotStarted { reason: "syntax error".into(), lasting });
        assert!(before.0 == 0 || health(world) == before, "a failed start did harm");
    }

    pub fn harm_server(&mut self) {
        match (self.rng.u8(..5), self.rng.choice(0..self.world.elsewhere.sent.len())) {
            (0, Some(index)) => self.world.refuse_call(index),
            (1, _) => self.world.send_stale_news(),
            (2, _) => self.world.refuse_unsent(),
            _ => self.world.lose_server(),
        }
    }

    pub fn use_terminal(&mut self) {
        let fork = self.rng.choice(0..self.world.elsewhere.forks.len());
        match (self.rng.u8(..8), self.any_worker(), fork) {
            (0, ..) => self.world.suspend(draw::time(&mut self.rng) * 30),
            (1..4, Some(worker), _) => self.world.prompt(worker),
            (4, _, Some(fork)) => self.world.prompt_in_fork(fork),
            _ => self.world.lend(!one_in(&mut self.rng, 5)),
        }
    }

    pub fn flood_host(&mut self) {
        match self.any_worker() {
            Some(worker) if self.rng.bool() => self.world.flood(worker),
            _ => self.world.catch_up(),
        }
    }

    pub fn change_load(&mut self) {
        self.world.is_overloaded.store(self.rng.bool(), Relaxed);
    }

    /// Rarely, the host closes the pool in the middle of it all, or the keeper dies.
    pub fn end_early(&mut self) {
        match self.rng.u8(..16) {
            0 => self.close(),
            1 if self.world.has_keeper && !self.world.has_quit => self.world.lose_keeper(),
            _ => {}
        }
    }

    pub fn close(&mut self) {
        self.world.tell("host closes the pool", 0);
        self.world.scheduler.close();
        self.world.settle();
    }
}
