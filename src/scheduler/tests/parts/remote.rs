//! Remote calls.

use super::*;
use crate::scheduler::remote::{Remote, Served};

#[test]
fn only_the_last_sending_of_a_call_counts() {
    let (mut remote, mut jobs) = (Remote::default(), table());
    let key = add_plain(&mut jobs, QUEUED);
    let sendings = [(); 2].map(|()| remote.new_sending(key));
    jobs.set_state(key, sendings[1].state(1));
    assert_eq!(sendings.map(|sent| sent.starts(&jobs)), [None, Some(1)]);
}

#[test]
fn short_calls_are_taken_ahead_until_one_is_long() {
    let mut remote = Remote::default();
    assert_eq!(remote.window(2), 2);
    for (wall_nanos, window) in [(1_000_000, 12), (1_000_000_000, 2)] {
        remote.post(1, Served::Finished(Outcome { wall_nanos, ..Outcome::default() }));
        assert_eq!(remote.window(2), window);
    }
}
