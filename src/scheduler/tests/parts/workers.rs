//! The workers.

use super::*;
use crate::scheduler::Settings;
use crate::scheduler::workers::{Asker, Workers};

/// As many workers as there may be, all ready.
pub fn ready(settings: &Settings, agenda: &mut Agenda) -> Workers {
    let mut workers = Workers::new(settings);
    for worker in 1..=settings.max_workers as u64 {
        workers.plan(usize::MAX, agenda);
        assert_eq!(actions(agenda), [Action::Start(worker)]);
        workers.note_ready(worker, 100, agenda);
    }
    workers
}

#[test]
fn a_smaller_limit_retires_the_idle_worker() {
    let agenda = &mut agenda();
    let mut workers = ready(&settings(2), agenda);
    workers.assign(1, 0);
    workers.resize(1, agenda);
    (0..2).for_each(|_| workers.plan(1, agenda));
    assert_eq!(
        (actions(agenda), workers.busy(), workers.idle()),
        (vec![Action::Retire(2)], vec![1], 0)
    );
}

#[test]
fn a_smaller_limit_replaces_a_busy_worker_whose_slot_is_beyond_it() {
    let agenda = &mut agenda();
    let mut workers = ready(&settings(2), agenda);
    workers.assign(2, 0);
    workers.resize(1, agenda);
    workers.remove(1, agenda);
    workers.plan(2, agenda);
    assert_eq!(actions(agenda), [Action::Retire(1), Action::Retire(2)]);
    workers.remove(2, agenda);
    workers.plan(2, agenda);
    assert_eq!((actions(agenda), workers.slot_of(3).unwrap().number), (vec![Action::Start(3)], 1));
}

#[test]
fn an_outdated_worker_leaves_only_once_its_successor_is_ready() {
    let agenda = &mut agenda();
    let mut workers = ready(&settings(1), agenda);
    workers.replace(Asker::Caller, agenda);
    (0..2).for_each(|_| workers.plan(0, agenda));
    assert_eq!(actions(agenda), [Action::Reload, Action::Start(2)]);
    workers.note_ready(2, 101, agenda);
    assert_eq!(
        (actions(agenda), workers.are_ready(0).unwrap()),
        (vec![Action::Reload, Action::Retire(1)], false)
    );
    assert_eq!(workers.remove(1, agenda), Some(100));
    assert_eq!((workers.are_ready(0).unwrap(), agenda.next_alarm()), (true, Time::NEVER));
}

#[test]
fn the_old_edition_goes_even_while_its_last_job_runs() {
    let agenda = &mut agenda();
    let mut workers = ready(&settings(1), agenda);
    workers.assign(1, 0);
    workers.replace(Asker::Caller, agenda);
    workers.plan(1, agenda);
    workers.note_ready(2, 101, agenda);
    assert_eq!(workers.editions(), [1, 0]);
    workers.plan(1, agenda);
    assert_eq!((workers.editions(), workers.busy()), (vec![1], vec![1]));
}

#[test]
fn a_failure_that_may_pass_refuses_jobs_only_the_eighth_time() {
    let (mut workers, agenda) = (Workers::new(&settings(1)), &mut agenda());
    for worker in 1..=8 {
        workers.end_pause();
        workers.plan(1, agenda);
        workers.fail_start(worker, "no memory", false, agenda);
        assert_eq!(workers.remove(worker, agenda), None);
        assert_eq!(workers.refusal().map(|reason| &**reason), (worker == 8).then_some("no memory"));
    }
}
