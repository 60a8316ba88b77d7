//! Random options. Each struct is written out in full, so a new field does not compile until it is
//! drawn here.

use std::time::Duration;

use fastrand::Rng;

use crate::model::{EventKind, Events, Gearman, JobOptions, Own, ServiceOptions, Status, Stop};
use crate::scheduler::Settings;
use crate::scheduler::tests::world::{Condition, Kind, Subject, Test, World};

const LABELS: [&str; 2] = ["red", "blue"];

pub const ALL_EVENTS: Events = Events::NONE
    .with(EventKind::Start)
    .with(EventKind::Finish)
    .with(EventKind::WorkerStart)
    .with(EventKind::WorkerEnd)
    .with(EventKind::Progress)
    .with(EventKind::Retry)
    .with(EventKind::Warning);

pub fn one_in(rng: &mut Rng, count: u32) -> bool {
    rng.u32(..count) == 0
}

pub fn time(rng: &mut Rng) -> Duration {
    let most = [10, 400, 400, 3000][rng.usize(..4)];
    Duration::from_millis(rng.u64(1..most))
}

fn stop(rng: &mut Rng) -> Stop {
    let final_signal = if rng.bool() { libc::SIGKILL } else { libc::SIGINT };
    Stop { signal: libc::SIGTERM, grace: time(rng), final_signal }
}

/// It leaves the draws that follow as they are, so a seed keeps its run unless that gets a rate.
fn rate(rng: &Rng) -> Option<f64> {
    let rates = [0.5, 3.0, 20.0, 1000.0, 5000.0];
    rates.get(Rng::with_seed(!rng.get_seed()).usize(..20)).copied()
}

/// The settings of a pool, and whether it has a load gate.
pub fn pool(rng: &mut Rng, has_events: bool) -> (Settings, bool) {
    let (workers, route, is_elastic) = (rng.usize(1..5), rng.u8(..7), rng.bool());
    let (fail_fast, traces, has_gate) = (one_in(rng, 5), one_in(rng, 6), one_in(rng, 5));
    let (has_handler, rate) = (route > 1, rate(rng));
    let (fewest, spare) = (rng.usize(..=workers), rng.usize(..2));
    let settings = Settings {
        min_workers: if is_elastic { fewest } else { usize::MAX * usize::from(has_handler) },
        max_workers: workers,
        spare_workers: if is_elastic { spare } else { 0 },
        idle_timeout: is_elastic.then(|| time(rng)),
        spawn_interval: one_in(rng, 5).then(|| time(rng)),
        rate,
        max_queue: [1, 4, 64, 200][rng.usize(..4)],
        start_timeout: if one_in(rng, 4) { time(rng) } else { Duration::from_secs(60) },
        stop: stop(rng),
        fail_fast,
        in_host: route == 0,
        is_remote: route == 1,
        events: if has_events { ALL_EVENTS } else { Events::NONE },
        traces,
        may_bundle: has_handler
            && !(has_events || fail_fast || traces || has_gate || rate.is_some()),
    };
    (settings, has_gate)
}

pub fn service(rng: &mut Rng) -> ServiceOptions {
    ServiceOptions {
        total: one_in(rng, 3).then(|| rng.u64(1..30)),
        backoff: time(rng),
        drain_timeout: time(rng),
        forward: vec![libc::SIGUSR1],
        forward_interval: if rng.bool() { time(rng) } else { Duration::ZERO },
        gearman: rng.bool().then(|| Gearman::new(["simulated"], "queue")),
        trust_objects: rng.bool(),
        // These do not reach the scheduler.
        pid_file: None,
        handle_signals: false,
        is_raku: false,
        limits: JobOptions::default(),
    }
}

/// For each option of a job, in how many of 8 jobs it is set. Each run draws its own, so that
/// some runs lack an option and others are full of it.
pub struct Taste([u8; 12]);

impl Taste {
    pub fn new(rng: &mut Rng) -> Self {
        Self(std::array::from_fn(|_| [0, 0, 1, 5][rng.usize(..4)]))
    }

    /// Options for the next job, and what its `after` means.
    pub fn job(&self, rng: &mut Rng, world: &World, kind: Kind) -> (JobOptions, Option<Condition>) {
        let [
            timeout,
            retries,
            retry_on,
            own_stop,
            name,
            label,
            after,
            hold,
            delay,
            rank,
            limit,
            data,
        ] = self.0.map(|share| rng.u8(..8) < share);
        let is_named = !matches!(kind, Kind::Item | Kind::Served);
        let may_wait = is_named && kind != Kind::Fork;
        let after = (after && may_wait && !world.records.is_empty())
            .then(|| condition(rng, world, hold))
            .flatten();
        let failures = [Status::Error, Status::Crashed, Status::Timeout].into_iter();
        let options = JobOptions {
            timeout: timeout.then(|| time(rng)),
            retries: rng.u32(1..4)
                * u32::from(retries && !matches!(kind, Kind::Fork | Kind::Split)),
            retry_on: failures.filter(|_| !retry_on || rng.bool()).collect(),
            backoff: time(rng),
            stop: own_stop.then(|| stop(rng)),
            name: (name && is_named).then(|| format!("job{}", world.records.len() + 1)),
            labels: Vec::from_iter((label && is_named).then(|| LABELS[rng.usize(..2)].into())),
            after: after.as_ref().map(Condition::text),
            hold: hold && may_wait,
            delay: (delay && kind != Kind::Fork).then(|| time(rng)),
            priority: if rank { rng.i32(-2..3) } else { 0 },
            cpu_limit: (limit && rng.bool()).then(|| time(rng)),
            memory_limit: (limit && rng.bool()).then_some(1 << 30),
            expected_items: rng.u64(..100),
            filter: kind == Kind::Item && one_in(&mut rng.clone(), 3),
            rate: rate(rng).filter(|_| kind == Kind::Item),
            journal: (kind == Kind::Item && rng.get_seed() % 5 < 2).then(|| "journal".into()),
            journal_skip: 0,
            journal_tag: 0,
            capture: rank && data && kind == Kind::Fork,
            user_data: if data { rng.usize(..) } else { 0 },
            events: if limit && data { ALL_EVENTS } else { Events::NONE },
            // These do not reach the scheduler.
            no_wait: false,
            own: Own::NONE,
        };
        (options, after)
    }
}

fn recent(rng: &mut Rng, world: &World) -> usize {
    rng.usize(world.records.len().saturating_sub(6)..world.records.len())
}

fn condition(rng: &mut Rng, world: &World, is_held: bool) -> Option<Condition> {
    let name = recent(rng, world);
    if world.records[name].kind == Kind::Item {
        return Some(Condition::Term(Test::Ok, Subject::Job(name)));
    }
    compound(rng, world, is_held)
}

fn compound(rng: &mut Rng, world: &World, is_held: bool) -> Option<Condition> {
    let part = |rng: &mut Rng| compound(rng, world, is_held);
    Some(match rng.u8(..10) {
        0 => Condition::Not(Box::new(part(rng)?)),
        1 => Condition::And(Box::new([part(rng)?, part(rng)?])),
        2 => Condition::Or(Box::new([part(rng)?, part(rng)?])),
        _ => {
            let name = recent(rng, world);
            let record = &world.records[name];
            let word = match rng.u8(..8) {
                _ if matches!(record.kind, Kind::Item | Kind::Run | Kind::Served) => return None,
                0 if is_held => Some(format!("job{}", world.records.len() + 2)),
                0..2 => record.options.name.clone(),
                2..4 => record.options.labels.first().cloned(),
                _ => None,
            };
            let test = [Test::Ok, Test::Ok, Test::Failed, Test::Ended][rng.usize(..4)];
            Condition::Term(
                test,
                word.map_or(Subject::Job(name), |it| Subject::Word(it, Vec::new())),
            )
        }
    })
}
