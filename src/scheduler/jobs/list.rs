//! Lists and queues of jobs, linked through the jobs themselves.

use std::collections::BTreeMap;

use slab::Slab;

use super::job::{Job, Key, Links};

const NONE: u32 = u32::MAX;

/// Jobs in order. Adding or removing one takes constant time. A job can be in one list for each
/// `LINKS`.
pub(super) struct List<const LINKS: usize = 0> {
    first: u32,
    last: u32,
    len: usize,
}

impl<const LINKS: usize> Default for List<LINKS> {
    fn default() -> Self {
        Self { first: NONE, last: NONE, len: 0 }
    }
}

fn key_at(link: u32) -> Option<Key> {
    (link != NONE).then_some(link as Key)
}

impl<const LINKS: usize> List<LINKS> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn first(&self) -> Option<Key> {
        key_at(self.first)
    }

    pub fn last(&self) -> Option<Key> {
        key_at(self.last)
    }

    pub fn keys(&self, jobs: &Slab<Job>) -> impl Iterator<Item = Key> {
        std::iter::successors(self.first(), |&earlier| key_at(jobs[earlier].links[LINKS].next))
    }

    #[inline(always)]
    pub fn add(&mut self, jobs: &mut Slab<Job>, key: Key, at_front: bool) {
        let (previous, next) = if at_front { (NONE, self.first) } else { (self.last, NONE) };
        jobs[key].links[LINKS] = Links { previous, next };
        self.len += 1;
        self.connect(jobs, Links { previous, next }, key as u32, key as u32);
    }

    #[inline(always)]
    pub fn remove(&mut self, jobs: &mut Slab<Job>, key: Key) {
        let links = jobs[key].links[LINKS];
        self.len -= 1;
        self.connect(jobs, links, links.next, links.previous);
    }

    /// Points the two neighbours at what now follows the one and precedes the other.
    #[inline]
    fn connect(&mut self, jobs: &mut Slab<Job>, neighbours: Links, follows: u32, precedes: u32) {
        match neighbours.previous {
            NONE => self.first = follows,
            previous => jobs[previous as Key].links[LINKS].next = follows,
        }
        match neighbours.next {
            NONE => self.last = precedes,
            next => jobs[next as Key].links[LINKS].previous = precedes,
        }
    }
}

/// Jobs by priority, and within one in order.
#[derive(Default)]
pub(super) struct Queue {
    /// Those of priority 0, which need no search.
    plain: List,
    others: BTreeMap<i32, List>,
    pub has_seen_priority: bool,
}

impl Queue {
    #[inline]
    pub fn first(&self) -> Option<Key> {
        match self.others.last_key_value() {
            Some((&priority, list)) if priority > 0 || self.plain.first().is_none() => list.first(),
            _ => self.plain.first(),
        }
    }

    #[inline]
    pub fn list_for(&mut self, job: &Job) -> &mut List {
        match job.options().priority {
            0 => &mut self.plain,
            priority => {
                self.has_seen_priority = true;
                self.others.entry(priority).or_default()
            }
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, jobs: &mut Slab<Job>, key: Key) {
        let priority = jobs[key].options().priority;
        let list = self.list_for(&jobs[key]);
        list.remove(jobs, key);
        if priority != 0 && list.first().is_none() {
            self.others.remove(&priority);
        }
    }
}
