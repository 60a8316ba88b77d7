//! The unfinished jobs, by owner. Ending some of them takes no look at the others.

use std::collections::BTreeMap;

use slab::Slab;

use super::job::{Job, Key};
use super::list::List;

#[derive(Default)]
pub(super) struct Roster {
    /// Those that belong to no map.
    single: List<1>,
    by_map: BTreeMap<u64, List<1>>,
}

impl Roster {
    #[inline(always)]
    pub fn add(&mut self, jobs: &mut Slab<Job>, key: Key) {
        match jobs[key].item {
            None => self.single.add(jobs, key, false),
            Some(item) => self.by_map.entry(item.map).or_default().add(jobs, key, false),
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, jobs: &mut Slab<Job>, key: Key) {
        let Some(item) = jobs[key].item else { return self.single.remove(jobs, key) };
        let list = self.by_map.entry(item.map).or_default();
        list.remove(jobs, key);
        if list.len() == 0 {
            self.by_map.remove(&item.map);
        }
    }

    pub fn all(&self, jobs: &Slab<Job>) -> impl Iterator<Item = Key> {
        self.by_map.values().chain([&self.single]).flat_map(|list| list.keys(jobs))
    }

    pub fn of_map(&self, jobs: &Slab<Job>, map: u64) -> impl Iterator<Item = Key> {
        self.by_map.get(&map).into_iter().flat_map(|list| list.keys(jobs))
    }
}
