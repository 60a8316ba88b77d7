//! What the host does with single jobs, its workers and its service.

use super::draw::one_in;
use super::{Deploy, Run};
use crate::model::{Bytes, EventKind};
use crate::scheduler::Served;
use crate::scheduler::tests::world::Kind;

impl Run {
    pub fn submit(&mut self) {
        let kind = match self.rng.u8(..40) {
            0 => Kind::Rejected,
            1..12 => Kind::Command,
            _ => Kind::Call,
        };
        self.accept(kind);
    }

    fn accept(&mut self, kind: Kind) {
        let world = &mut self.world;
        if world.scheduler.check_room().is_err() {
            return;
        }
        let (options, mut after) = self.taste.job(&mut self.rng, world, kind);
        after.iter_mut().for_each(|after| after.bind(world));
        let work = world.new_work(options.clone(), kind);
        world.records.last_mut().unwrap().after = after;
        let accepted = match kind {
            Kind::Split => world.scheduler.reserve(&options),
            _ => world.scheduler.accept(work, &options),
        };
        match accepted {
            Ok(id) => world.tell("host submits job", id),
            Err(error) => {
                assert!(options.after.is_some(), "a sound job was refused: {error}");
                world.forget_work();
            }
        }
    }

    pub fn fork_or_split(&mut self) {
        match self.rng.u8(..3) {
            _ if !self.world.has_keeper => {}
            0 => self.accept(Kind::Split),
            1 => self.world.split(),
            _ if matches!(self.world.scheduler.may_fork(), Ok(true)) => {
                let (options, _) = self.taste.job(&mut self.rng, &self.world, Kind::Fork);
                self.world.fork(options);
            }
            _ => {}
        }
    }

    pub fn release(&mut self) {
        self.world.tell("host releases", 0);
        self.world.note_release();
        // A refusal shows in the outcomes.
        let _ = self.world.scheduler.release();
    }

    pub fn reap(&mut self) {
        if self.rng.bool() { self.world.reap_all() } else { _ = self.world.reap() }
    }

    pub fn take_events(&mut self) {
        while let Some(mut event) = self.world.scheduler.events.take_event() {
            if event.kind == EventKind::Progress {
                event.value = Bytes::new();
            }
            self.events.push(event);
        }
        self.world.scheduler.take_spans();
    }

    pub fn cancel(&mut self) {
        let world = &mut self.world;
        let count = world.records.len();
        if one_in(&mut self.rng, 20) {
            world.tell("host cancels all", 0);
            world.cancelled_below = count;
            return world.scheduler.cancel_all();
        }
        let running = self.rng.choice(&world.running).copied().filter(|_| self.rng.bool());
        let Some(name) = running.or(self.rng.choice(count.saturating_sub(8)..count)) else {
            return;
        };
        world.cancel(name as u64 + 1);
    }

    pub fn reload_or_resize(&mut self) {
        let (world, limit) = (&mut self.world, self.rng.usize(1..5));
        if self.rng.bool() {
            self.deploy(false);
        } else if world.scheduler.resize(limit).is_ok() {
            world.tell("host resizes to", limit as u64);
            (self.limit, self.most_workers) = (limit, self.most_workers.max(limit));
        }
    }

    /// Has new code loaded, which may be bad.
    fn deploy(&mut self, by_signal: bool) {
        let (world, is_bad) = (&mut self.world, self.rng.bool());
        let before = world.scheduler.editions();
        world.tell(if is_bad { "host deploys bad code" } else { "host deploys good code" }, 0);
        if by_signal {
            world.scheduler.handle_signal(libc::SIGHUP)
        } else {
            _ = world.scheduler.replace()
        }
        let new = world.scheduler.editions().into_iter().find(|it| !before.contains(it));
        let Some(edition) = new else { return };
        world.bad_editions.extend(is_bad.then_some(edition));
        let failed_before = world.scheduler.stats().failed_reloads;
        self.deploy = Some(Deploy { edition, by_signal, failed_before });
    }

    /// The service gets a signal, or a call from its job server.
    pub fn serve(&mut self) {
        let world = &mut self.world;
        let Some(service) = &world.scheduler.service else { return };
        if one_in(&mut self.rng, 16) {
            self.deploy(true);
        } else if one_in(&mut self.rng, 16) {
            world.tell("host forwards a signal", 0);
            world.scheduler.handle_signal(libc::SIGUSR1);
        } else if service.options().gearman.is_some() && world.scheduler.room_for_served() > 0 {
            let (options, _) = self.taste.job(&mut self.rng, world, Kind::Served);
            let input = world.records.len().to_ne_bytes();
            if let Some(id) = world.scheduler.accept_served(&input[..], &options, self.rng.bool()) {
                world.tell("service takes call", id);
                world.new_work(options, Kind::Served);
            }
        }
    }

    pub fn take_served(&mut self) {
        for (_, news) in self.world.scheduler.take_served() {
            if let Served::Finished(outcome) = news {
                self.world.record(outcome);
            }
        }
    }
}
