//! The host's end of a map, which feeds it and checks what it hands out.

use std::ops::Range;

use super::{Kind, World, name_of};
use crate::channel::bundle;
use crate::model::{Bytes, Error, JobOptions, Outcome, Recorded, Status};
use crate::scheduler::{Stretch, Work};

/// In place of a name: the item is no job, as the map's journal has its result.
const RECORDED: usize = usize::MAX;

/// Takes the records that are due, each of which must have its own item's result.
fn write_journals(world: &mut World) {
    for record in world.scheduler.take_records().into_iter().flat_map(|(_, records)| records) {
        let (name, value) = (name_of(&record.digest[..size_of::<usize>()]), record.value.unwrap());
        assert!(if world.is_left_out(name) { value.is_empty() } else { name_of(&value) == name });
        assert!(!std::mem::replace(&mut world.records[name].is_journaled, true));
    }
}

pub struct OpenMap {
    id: u64,
    ordered: bool,
    options: JobOptions,
    /// The names of its items.
    names: Vec<usize>,
    handed_out: u64,
    /// The position after that of the last result.
    turn: usize,
    /// How many items the pool has asked for and not got.
    room: usize,
    is_fed: bool,
}

impl OpenMap {
    pub fn new(world: &mut World, options: JobOptions, ordered: bool) -> Option<Self> {
        let id = world.scheduler.map_open(&options, ordered).ok()?;
        Some(Self {
            id,
            ordered,
            options,
            names: Vec::new(),
            handed_out: 0,
            turn: 0,
            room: 0,
            is_fed: false,
        })
    }

    /// Takes the results that are due. False once the map has no more.
    pub fn take(&mut self, world: &mut World) -> bool {
        world.scheduler.map_resume(self.id);
        world.settle();
        match world.scheduler.map_is_ready(self.id) {
            Err(Error::Empty) => {
                assert_eq!(self.handed_out, self.names.len() as u64, "the map lost items");
                return false;
            }
            Err(error) => panic!("{error}"),
            Ok(false) => return true,
            Ok(true) => world.tell("host takes from map", self.id),
        }
        let batch = world.scheduler.map_next(self.id);
        write_journals(world);
        if let Some((index, outcome)) = &batch.failure {
            let record = &world.records[self.names[*index as usize]];
            assert_eq!(name_of(&batch.failure_input), self.names[*index as usize]);
            let is_pools_fault =
                outcome.status == Status::Error && record.starts == 0 && record.losses == 0;
            assert!(
                batch.is_fatal || !is_pools_fault,
                "a map could skip the pool's own failure: {:?}",
                batch.failure
            );
        }
        let (mut values, mut recorded) =
            (batch.values.chunks(size_of::<usize>()), batch.recorded.iter());
        let values = batch.indexes.iter().map(|&index| {
            let name = self.names[index as usize];
            if name == RECORDED {
                assert_eq!(recorded.next().unwrap().1.offset, index);
                return (index, Outcome::default());
            }
            let value = values.next().unwrap();
            let (attempts, user_data) = (world.records[name].starts, self.options.user_data);
            let (job, value) = (name as u64 + 1, value.into());
            (index, Outcome { job, value, attempts, user_data, ..Outcome::default() })
        });
        for (index, outcome) in values.chain(batch.failure).collect::<Vec<_>>() {
            // The failure that cancels the others comes before them.
            let passed_over = self.names.get(self.turn..index as usize);
            let is_next = passed_over
                .is_some_and(|it| it.iter().all(|&it| it != RECORDED && world.is_left_out(it)));
            let is_in_order = is_next || world.cancelled_below > 0;
            self.turn = index as usize + 1;
            assert!(is_in_order || !self.ordered, "item {index} is out of order");
            self.handed_out += 1;
            let name = self.names[index as usize];
            if name != RECORDED {
                assert_eq!(outcome.job as usize - 1, name);
                let is_due = self.options.journal.is_some() && outcome.status == Status::Ok;
                assert_eq!(world.records[name].is_journaled, is_due, "item {index}'s record");
                world.record(outcome);
            }
        }
        self.handed_out += batch.left_out as u64;
        self.room = batch.room;
        true
    }

    /// Feeds as many items as the pool has asked for, and at most `most`. Tells whether it made
    /// a bundle.
    pub fn feed(&mut self, world: &mut World, most: usize, is_last: bool) -> bool {
        if self.is_fed {
            return false;
        }
        world.settle();
        let count = if world.scheduler.check_open().is_ok() { self.room.min(most) } else { 0 };
        let (first, size) = (world.records.len(), world.scheduler.bundle_size(self.id).max(1));
        let has_journal = self.options.journal.is_some();
        let skipped = if has_journal { count.min(first % 3) } else { 0 };
        let end = first + count - skipped;
        let runs = (first..end).step_by(size).map(|name| name..end.min(name + size));
        let items = runs.map(|names| self.work(world, names)).collect();
        world.tell("host feeds items up to job", end as u64);
        if has_journal && count > 0 {
            let place = |index| Recorded { offset: index as u64, size: 1, ..Recorded::default() };
            let places = (self.names.len()..).take(skipped).map(place).collect();
            let digest =
                |name: usize| std::array::from_fn(|at| name.to_ne_bytes()[at % size_of::<usize>()]);
            let new = Stretch::New(items, (first..end).map(digest).collect());
            let stretches = vec![Stretch::Recorded(places, 1), new];
            world.scheduler.map_feed_stretches(self.id, stretches, is_last).unwrap();
        } else {
            world.scheduler.map_feed(self.id, items, is_last).unwrap();
        }
        self.names.extend(std::iter::repeat_n(RECORDED, skipped));
        self.names.extend(first..end);
        (self.room, self.is_fed) = (self.room - count, is_last);
        size > 1 && end - first > 1
    }

    /// Feeds one quick item, for which the pool itself finds a bundle. Tells whether it did.
    pub fn gather(&mut self, world: &mut World) -> bool {
        let is_open =
            !self.is_fed && self.options.journal.is_none() && world.scheduler.check_open().is_ok();
        if !is_open || self.room == 0 || world.scheduler.bundle_size(self.id) < 2 {
            return false;
        }
        let name = world.records.len();
        world.tell("host gathers job", name as u64 + 1);
        world.new_work(self.options.clone(), Kind::Item);
        world.records[name].is_bundled = true;
        if !world.scheduler.map_gather(self.id, &name.to_ne_bytes()) {
            world.scheduler.map_begin_gathering(self.id, &name.to_ne_bytes()).unwrap();
        }
        self.names.push(name);
        self.room -= 1;
        world.settle();
        true
    }

    fn work(&self, world: &mut World, names: Range<usize>) -> Work {
        if names.len() == 1 {
            return world.new_work(self.options.clone(), Kind::Item);
        }
        let mut input = Vec::new();
        for name in names.clone() {
            world.new_work(self.options.clone(), Kind::Item);
            world.records[name].is_bundled = true;
            bundle::push(&mut input, &name.to_ne_bytes());
        }
        Work::Bundle(Bytes::from_vec(input), names.len())
    }

    /// Takes all that is left, once its items have ended.
    pub fn drain(mut self, world: &mut World) {
        self.feed(world, 0, true);
        assert!((0..=self.names.len()).any(|_| !self.take(world)), "the map does not end");
        self.close(world);
    }

    pub fn close(self, world: &mut World) {
        world.tell("host drops map", self.id);
        let jobs = self.names.iter().filter(|&&name| name != RECORDED);
        jobs.for_each(|&name| world.records[name].is_cancelled = true);
        world.scheduler.map_close(self.id).unwrap();
    }
}
