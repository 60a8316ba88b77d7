//! Seeded runs in which anything may happen at any time, under any options.
//!
//! `POOL_TEST_SEED` is the first seed, and `POOL_TEST_SEEDS` says how many there are. A failure
//! prints its seed and its last steps.

mod draw;
mod host;
mod maps;
mod mishaps;
mod promises;

use fastrand::Rng;

use super::world::{OpenMap, World};
use crate::channel::control::Edition;
use crate::model::{Event, Status};
use draw::Taste;

const SEEDS: u64 = 2000;
const STEPS: usize = 400;

type Happening = fn(&mut Run);

/// What may happen, and how often. A run leaves out half of those with `true`.
const HAPPENINGS: &[(Happening, usize, bool)] = &[
    (Run::work, 30, false),
    (Run::work_elsewhere, 10, false),
    (Run::pass_time, 8, false),
    (Run::submit, 16, false),
    (Run::work_quickly, 4, true),
    (Run::reap, 8, true),
    (Run::use_map, 10, true),
    (Run::drop_map, 1, true),
    (Run::fork_or_split, 5, true),
    (Run::release, 2, true),
    (Run::cancel, 3, true),
    (Run::reload_or_resize, 2, true),
    (Run::serve, 6, true),
    (Run::harm_worker, 4, true),
    (Run::fail_start, 6, true),
    (Run::harm_server, 2, true),
    (Run::use_terminal, 6, true),
    (Run::flood_host, 3, true),
    (Run::change_load, 2, true),
    (Run::end_early, 1, true),
    (Run::rest, 1, true),
];

struct Deploy {
    edition: Edition,
    by_signal: bool,
    /// How many reloads had failed by then.
    failed_before: u64,
}

struct Run {
    /// Makes every choice but those of when to take events, which so cannot change the others.
    rng: Rng,
    taste: Taste,
    world: World,
    maps: Vec<OpenMap>,
    events: Vec<Event>,
    /// The limit on workers, and the highest that it has been.
    limit: usize,
    most_workers: usize,
    has_bundled: bool,
    /// The last one, until the pool has come to rest.
    deploy: Option<Deploy>,
}

/// Returns each job's outcome and attempts, unless bundles made the run one of its own.
fn run(seed: u64, has_events: bool) -> Option<Vec<Option<(Status, u32)>>> {
    let (mut rng, mut listener) = (Rng::with_seed(seed), Rng::with_seed(!seed));
    let (settings, has_gate) = draw::pool(&mut rng, has_events);
    let limit = settings.max_workers;
    let mut world = World::with_gate(settings, has_gate);
    world.board_size = [1, 4, 100][rng.usize(..3)];
    if draw::one_in(&mut rng, 4) && world.scheduler.check_servable().is_ok() {
        world.scheduler.serve(&draw::service(&mut rng));
        world.settle();
    }
    let chosen = HAPPENINGS.iter().filter(|&&(_, _, is_optional)| !is_optional || rng.bool());
    let happenings: Vec<_> =
        chosen.flat_map(|&(happening, share, _)| std::iter::repeat_n(happening, share)).collect();
    let (taste, maps, events) = (Taste::new(&mut rng), Vec::new(), Vec::new());
    let mut run = Run {
        rng,
        taste,
        world,
        maps,
        events,
        limit,
        most_workers: limit,
        has_bundled: false,
        deploy: None,
    };
    let slowness = listener.u32(1..200);
    for _ in 0..STEPS {
        happenings[run.rng.usize(..happenings.len())](&mut run);
        run.world.settle();
        run.check();
        if draw::one_in(&mut listener, slowness) {
            run.take_events();
        }
    }
    run.wind_down();
    let outcomes = run.world.records.iter().map(|record| record.outcome.as_ref());
    let outcomes = outcomes.map(|outcome| outcome.map(|it| (it.status, it.attempts)));
    (!run.has_bundled).then(|| outcomes.collect())
}

fn number(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| text.parse().expect(variable))
}

#[test]
fn the_promises_hold_whatever_happens_and_events_change_no_outcome() {
    let first = number("POOL_TEST_SEED").unwrap_or(0);
    for seed in (first..).take(number("POOL_TEST_SEEDS").unwrap_or(SEEDS) as usize) {
        let passed = std::panic::catch_unwind(|| {
            if let (Some(without), Some(with)) = (run(seed, false), run(seed, true)) {
                assert!(without == with, "events changed an outcome");
            }
        });
        assert!(passed.is_ok(), "to repeat it: POOL_TEST_SEED={seed} POOL_TEST_SEEDS=1");
    }
}

/// In this run a bundle is refused the terminal, and its items that never began fail with it.
#[test]
fn a_map_cannot_skip_items_for_want_of_a_terminal() {
    run(200_523, false);
    run(200_523, true);
}
