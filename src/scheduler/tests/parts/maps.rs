//! Maps.

use std::time::Duration;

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
    for (timeout, bundle_size) in [(None, 4), (Some(20 * MS), 4), (Some(19 * MS), 0)] {
        let map = maps.open(jobs.share(&JobOptions { timeout, ..JobOptions::default() }), true, 2);
        maps.note_time(Some(Item { map, index: 0 }), MS / 100);
        assert_eq!([(); 3].map(|()| maps.next_batch(map, jobs, 2, 64).room), [8, 16, 32]);
        assert_eq!(maps.bundle_size(map, 2), bundle_size);
        assert!(maps.feed(map, 33, false, 0).is_err() && maps.feed(map, 32, false, 0).is_ok());
    }
}

/// A map of two workers with a source that takes `pull` for an item. Returns the room of each of
/// 200 steps, and for how long in all the room was kept back. Its items finish only then.
fn pull_from(pull: Duration) -> (Vec<usize>, Duration) {
    let (maps, jobs) = (&mut Maps::new(&settings(2)), &mut table());
    let map = maps.open(None, true, 2);
    let (mut now, mut rooms, mut held, mut fed) = (Time(0), Vec::new(), Duration::ZERO, 0..0);
    while rooms.len() < 200 {
        if let Some(hold) = maps.resume(map, now, false).filter(|_| !fed.is_empty()) {
            assert!(!maps.is_ready(map, 1 << 20).unwrap());
            (now, held) = (now + hold, held + hold);
            assert_eq!(maps.resume(map, now, false), None);
        }
        for index in fed.by_ref() {
            maps.note_time(Some(Item { map, index }), MS / 1000);
            finish(maps, jobs, Item { map, index }, Status::Ok);
        }
        let batch = maps.next_batch(map, jobs, 2, 1 << 20);
        maps.note_batch(map, &batch, now);
        maps.feed(map, batch.room, false, 1 << 20).unwrap();
        fed.end += batch.room as u64;
        now = now + pull * batch.room as u32;
        rooms.push(batch.room);
    }
    (rooms, held)
}

#[test]
fn a_source_that_blocks_is_pulled_item_by_item_and_earns_a_wait_for_results() {
    let (rooms, held) = pull_from(MS * 800);
    assert_eq!(rooms, [1, 0].repeat(100), "room and results take turns");
    assert_eq!(held, MS * 20 + MS * 100 * 100);
}

#[test]
fn a_source_that_does_not_block_gets_room_by_its_pace() {
    for (pull, room) in [(MS, 10), (MS / 100, 1000)] {
        let (rooms, held) = pull_from(pull);
        assert_eq!((rooms.last(), held), (Some(&room), MS * 20));
    }
}
