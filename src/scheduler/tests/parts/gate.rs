//! The gate.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::*;
use crate::scheduler::agenda::Timer;
use crate::scheduler::gate::Gate;
use crate::scheduler::jobs::Route;
use crate::scheduler::workers::Workers;

fn admitted(gate: &Gate, jobs: &Jobs) -> [bool; 5] {
    let workers = super::workers::ready(&settings(2), &mut agenda());
    let routes = [Route::Worker, Route::Host, Route::Remote, Route::Split, Route::Fork];
    routes.map(|route| gate.admits(route, jobs, &workers, &agenda()))
}

#[test]
fn a_busy_machine_closes_every_route_until_it_recovers_or_nothing_runs() {
    let running = State::Running { worker: 1, offer_id: 0, since: Time(0) };
    for state in [State::Offered(0), running, State::Forked, State::Sent { serial: 1, starts: 0 }] {
        let (mut jobs, mut agenda, is_busy) = (table(), agenda(), Arc::new(AtomicBool::new(true)));
        let reading = is_busy.clone();
        let mut gate = Gate::new(Some(Box::new(move || reading.load(Relaxed))), None);
        let key = add_plain(&mut jobs, state);
        gate.note_start(Route::Fork, &jobs, &mut agenda);
        assert_eq!(admitted(&gate, &jobs), [false; 5]);
        for stays_busy in [true, false] {
            is_busy.store(stays_busy, Relaxed);
            assert_eq!(agenda.take_due(Time(0) + 250 * MS), Some(Timer::Gate));
            gate.end_pause(&jobs, &mut agenda);
            assert_eq!(admitted(&gate, &jobs), [!stays_busy; 5]);
        }
        is_busy.store(true, Relaxed);
        assert!(!gate.measure_load(&jobs, &mut agenda));
        jobs.set_state(key, finished(Status::Ok));
        assert_eq!(admitted(&gate, &jobs), [true; 5]);
    }
}

#[test]
fn forks_and_splits_share_as_many_places_as_there_may_be_workers() {
    let mut jobs = table();
    (0..2).for_each(|_| _ = add_plain(&mut jobs, State::Forked));
    assert_eq!(admitted(&Gate::new(None, None), &jobs), [true, true, true, false, false]);
}

#[test]
fn with_limits_a_job_is_offered_only_to_a_free_worker() {
    let (mut jobs, none_ready) = (table(), Workers::new(&settings(2)));
    add_plain(&mut jobs, State::Offered(0));
    assert!(Gate::new(None, None).admits(Route::Worker, &jobs, &none_ready, &agenda()));
    assert!(!Gate::new(Some(Box::new(|| false)), None).admits(
        Route::Worker,
        &jobs,
        &none_ready,
        &agenda()
    ));
}
