//! Seeded runs in which anything may happen at any time. A failure prints its seed.

use std::time::Duration;

use fastrand::Rng;

use super::world::{Doing, World, name_of, settings};
use crate::channel::control::Fate;
use crate::model::{JobOptions, Status};
use crate::scheduler::Settings;

/// A map under way, and the names of its items.
struct OpenMap {
    id: u64,
    ordered: bool,
    options: JobOptions,
    names: Vec<usize>,
    seen: Vec<u64>,
}

struct Run {
    rng: Rng,
    world: World,
    map: Option<OpenMap>,
    /// Items whose outcomes went to a map.
    in_maps: usize,
    most_workers: usize,
}

impl Run {
    fn options(&mut self) -> JobOptions {
        let rng = &mut self.rng;
        JobOptions {
            timeout: rng.bool().then(|| Duration::from_millis(rng.u64(1..400))),
            retries: rng.u32(0..5).saturating_sub(2),
            priority: rng.i32(-1..20).min(1) * rng.i32(0..2),
            ..JobOptions::default()
        }
    }

    fn use_map(&mut self) {
        let Some(map) = &mut self.map else {
            let (options, ordered) = (self.options(), self.rng.bool());
            let id = self.world.scheduler.map_open(&options, ordered).unwrap();
            return self.map =
                Some(OpenMap { id, ordered, options, names: Vec::new(), seen: Vec::new() });
        };
        let batch = self.world.scheduler.map_next(map.id);
        for (&index, value) in batch.indexes.iter().zip(batch.values.chunks(size_of::<usize>())) {
            assert_eq!(name_of(value), map.names[index as usize]);
        }
        for index in
            batch.indexes.into_iter().chain(batch.failure.as_ref().map(|&(index, _)| index))
        {
            assert!(if map.ordered {
                index == map.seen.len() as u64
            } else {
                !map.seen.contains(&index)
            });
            map.seen.push(index);
        }
        if let Some((index, outcome)) = batch.failure {
            assert_eq!(outcome.job as usize - 1, map.names[index as usize]);
        }
        map.names.extend((0..batch.room).map(|offset| self.world.records.len() + offset));
        let items =
            (0..batch.room).map(|_| self.world.new_work(map.options.clone(), false)).collect();
        self.world.scheduler.map_feed(map.id, items, false).unwrap();
        self.in_maps += batch.room;
    }

    fn close_map(&mut self) {
        self.map.take().into_iter().for_each(|map| self.world.scheduler.map_close(map.id).unwrap());
    }

    fn happen(&mut self) {
        let worker = self.rng.choice(self.world.worker_ids());
        match (self.rng.u32(0..100), worker) {
            (0..20, _) if self.world.scheduler.room() > 0 => {
                let count = self.world.records.len();
                let earlier = self
                    .rng
                    .choice(count.saturating_sub(4)..count)
                    .filter(|_| self.map.is_none() && self.rng.bool());
                let earlier = earlier.filter(|&name| {
                    self.world.scheduler.jobs.key_of(name as u64 + 1).is_ok()
                        || self.world.records[name].outcome.is_some()
                });
                let options = JobOptions {
                    after: earlier.map(|name| format!("#{}", name + 1)),
                    ..self.options()
                };
                let work = self.world.new_work(options.clone(), self.rng.bool());
                self.world.records[count].after = earlier;
                self.world.scheduler.accept(work, &options).unwrap();
            }
            (20..62, Some(worker)) => self.world.step(worker, Status::Ok),
            (62..68, Some(worker)) => self.world.step(worker, Status::Error),
            (68..72, Some(worker)) => self.world.kill(worker),
            (72..74, Some(worker)) if self.world.workers[&worker].doing == Doing::Starting => {
                self.world.end(
                    worker,
                    &Fate::NotStarted { reason: "no".into(), lasting: self.rng.bool() },
                );
            }
            (74..76, _) => {
                // A worker claimed an offer, and died before it began.
                let lost = self.world.board.pop_front();
                lost.into_iter().for_each(|(_, key)| self.world.scheduler.handle_undelivered(key));
            }
            (76..80, _) => {
                _ = self.world.scheduler.cancel(self.rng.u64(0..=self.world.records.len() as u64))
            }
            (80..85, _) => self.world.reap_all(),
            (85..91, _) => self.use_map(),
            (91, _) if self.rng.bool() => self.close_map(),
            (92, _) if self.rng.u8(0..8) == 0 => self.world.scheduler.cancel_all(),
            (93, _) if self.rng.bool() => self.world.scheduler.replace().unwrap(),
            (93, _) => self.world.scheduler.resize(self.rng.usize(1..=self.most_workers)).unwrap(),
            _ => self.world.pass(Duration::from_millis(self.rng.u64(0..150))),
        }
        self.world.settle();
    }

    fn check(&self, settings: &Settings) {
        let world = &self.world;
        assert!(world.workers.len() <= settings.max_workers + 1, "only a successor may be extra");
        assert!(world.scheduler.jobs.counts().unfinished <= settings.max_queue);
        let stats = world.scheduler.stats();
        assert_eq!(stats.running, world.records.iter().filter(|it| it.is_running).count() as u64);
        assert_eq!(world.scheduler.jobs.offered_count(), world.board.len());
        for worker in world.workers.values() {
            let Doing::Job { name, since, .. } = worker.doing else { continue };
            if let Some(timeout) = world.records[name].options.timeout {
                let backstop = settings.stop.length() + Duration::from_secs(5);
                assert!(world.now() <= since + timeout + backstop, "job {name} was left to run");
            }
        }
    }

    /// From here on all goes well, so the pool has to come to its end.
    fn wind_down(&mut self) {
        self.close_map();
        self.world.scheduler.close();
        self.world.settle();
        for _ in 0..10_000 {
            if self.world.has_quit {
                break;
            }
            for worker in self.world.worker_ids() {
                self.world.step(worker, Status::Ok);
            }
            self.world.pass(Duration::from_millis(20));
        }
        self.world.reap_all();
        let world = &self.world;
        assert!(world.has_quit && world.workers.is_empty() && world.board.is_empty());
        assert!(world.scheduler.jobs.iter().next().is_none() && !world.scheduler.jobs.has_named());
        assert!(world.scheduler.graph.is_empty());
        assert_eq!(world.scheduler.jobs.counts().demand, 0);
        let outcomes = world.records.iter().filter(|record| record.outcome.is_some()).count();
        assert_eq!(outcomes + self.in_maps, world.records.len());
        assert!(world.records.iter().all(|record| record.starts <= record.options.retries + 1));
    }
}

#[test]
fn every_job_has_one_true_outcome_whatever_happens() {
    for seed in 0..3000 {
        let passed = std::panic::catch_unwind(|| {
            let mut rng = Rng::with_seed(seed);
            let workers = rng.usize(1..5);
            let settings = Settings {
                min_workers: rng.usize(0..=workers),
                fail_fast: rng.u8(0..5) == 0,
                idle_timeout: rng.bool().then_some(Duration::from_millis(300)),
                ..settings(workers)
            };
            let mut run = Run {
                rng,
                world: World::new(settings.clone()),
                map: None,
                in_maps: 0,
                most_workers: workers,
            };
            for _ in 0..1000 {
                run.happen();
                run.check(&settings);
            }
            run.wind_down();
        });
        assert!(passed.is_ok(), "seed {seed}");
    }
}
