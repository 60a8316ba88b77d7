//! Maps.

use super::*;
use crate::model::Error;
use crate::scheduler::Settings;
use crate::scheduler::jobs::Item;
use crate::scheduler::maps::Maps;

fn finish(maps: &mut Maps, jobs: &mut Jobs, item: Item, status: Status) {
    let key = jobs.insert(Work::Call(Bytes::new(), Traits::NONE), None, Some(item));
    jobs.set_state(key, finished(status));
    maps.note_finished(key, item, 0, jobs);
}

#[test]
fn an_ordered_map_waits_for_its_first_item_and_stops_at_a_failure() {
    let (maps, jobs) = (&mut Maps::new(&settings(2)), &mut table());
    let map = maps.open(None, true, 2);
    maps.feed(map, 3, true, 64).unwrap();
    for (index, status) in [(2, Status::Ok), (1, Status::Error), (0, Status::Ok)] {
        assert!(!maps.is_ready(map, 64).unwrap());
        finish(maps, jobs, Item { map, index }, status);
    }
    let batch = maps.next_batch(map, jobs, 2, 64);
    assert_eq!((batch.indexes, batch.failure.unwrap().0), (vec![0], 1));
    assert_eq!(maps.next_batch(map, jobs, 2, 64).indexes, [2]);
    assert!(matches!(maps.is_ready(map, 64), Err(Error::Empty)));
}

#[test]
fn quick_items_widen_the_window_and_are_bundled_unless_an_option_forbids() {
    let (maps, jobs) =
        (&mut Maps::new(&Settings { may_bundle: true, ..settings(2) }), &mut table());
    for (timeout, bundle_size) in [(None, 4), (Some(MS), 0)] {
        let map = maps.open(jobs.share(&JobOptions { timeout, ..JobOptions::default() }), true, 2);
        maps.note_time(Some(Item { map, index: 0 }), MS / 100);
        assert_eq!([(); 3].map(|()| maps.next_batch(map, jobs, 2, 64).room), [8, 16, 32]);
        assert_eq!(maps.bundle_size(map, 2), bundle_size);
        assert!(maps.feed(map, 33, false, 0).is_err() && maps.feed(map, 32, false, 0).is_ok());
    }
}
