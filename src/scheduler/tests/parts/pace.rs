//! Pacing.

use super::*;
use crate::scheduler::pace::Pace;

fn note(pace: &mut Pace, count: usize, wall_nanos: u64) {
    (0..count).for_each(|_| pace.note(&Outcome { wall_nanos, ..Outcome::default() }));
}

#[test]
fn jobs_are_quick_after_a_run_of_quick_ones_and_until_a_slow_one() {
    let mut pace = Pace::default();
    for (count, nanos, are_quick) in [(31, 100, false), (1, 100, true), (1, 10_000, false)] {
        note(&mut pace, count, nanos);
        assert_eq!(pace.are_jobs_quick(), are_quick);
    }
    assert_eq!(pace.totals().0.as_nanos(), 13_200);
}

#[test]
fn a_nap_needs_workers_with_plenty_to_do() {
    let mut pace = Pace::default();
    note(&mut pace, 50, 500_000);
    assert_eq!([pace.nap(2, 100), pace.nap(2, 2), pace.nap(0, 100)], [Some(2 * MS), None, None]);
}
