//! Timers.

use super::*;
use crate::scheduler::agenda::Timer;

#[test]
fn timers_fire_once_in_order_and_not_early() {
    let mut agenda = agenda();
    agenda.set_after(2 * MS, Timer::Respawn);
    agenda.set_after(MS, Timer::Gate);
    assert_eq!(agenda.take_due(Time(999_999)), None);
    let fired = [(); 3].map(|()| agenda.take_due(Time(0) + 2 * MS));
    assert_eq!(fired, [Some(Timer::Gate), Some(Timer::Respawn), None]);
}

#[test]
fn a_timer_that_is_moved_leaves_nothing_behind() {
    let (mut agenda, mut slot) = (agenda(), Time::NEVER);
    for time in [Time(5), Time(9), Time::NEVER] {
        agenda.reset(Timer::Shrink, &mut slot, time);
        assert_eq!((agenda.next_alarm(), slot), (time, time));
    }
}
