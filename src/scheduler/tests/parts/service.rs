//! The service.

use super::*;
use crate::model::ServiceOptions;
use crate::scheduler::agenda::Timer;
use crate::scheduler::service::Service;

#[test]
fn only_a_run_that_began_counts_towards_the_total() {
    let mut service = Service::new(&ServiceOptions { total: Some(3), ..Default::default() });
    assert_eq!([2, 2, 2].map(|wanted| service.take(wanted)), [2, 1, 0]);
    for attempts in [0, 1] {
        service.note_run_ended(&Outcome { attempts, ..Outcome::default() }, &mut agenda());
    }
    assert_eq!(service.left(), 1);
}

#[test]
fn runs_that_fail_in_a_row_double_the_pause() {
    let mut service = Service::new(&ServiceOptions { backoff: MS, ..Default::default() });
    for pause in [MS, 2 * MS, 4 * MS] {
        let mut agenda = agenda();
        service.note_run_ended(&Outcome::failed(Status::Crashed, "no"), &mut agenda);
        assert_eq!((service.take(1), agenda.next_alarm()), (0, Time(0) + pause));
        service.end_pause();
        assert_eq!(service.take(1), 1);
    }
}

#[test]
fn a_signal_reaches_the_workers_one_at_a_time() {
    let mut service = Service::new(&ServiceOptions { forward_interval: MS, ..Default::default() });
    let agenda = &mut agenda();
    service.forward(10, &[1, 2], agenda);
    assert_eq!(actions(agenda), [Action::Signal(1, 10)]);
    assert_eq!(agenda.take_due(Time(0) + MS), Some(Timer::Forward));
    service.forward_next(agenda);
    assert_eq!((actions(agenda), agenda.next_alarm()), (vec![Action::Signal(2, 10)], Time::NEVER));
}
