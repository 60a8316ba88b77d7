//! What the host keeps for some of its maps, and uses outside the pool's lock.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use super::state::lock;

pub(super) struct Attached<T> {
    /// Spares other maps the lock.
    is_used: AtomicBool,
    by_map: Mutex<FxHashMap<u64, Arc<Mutex<T>>>>,
}

impl<T> Attached<T> {
    pub fn new() -> Self {
        Self { is_used: false.into(), by_map: Mutex::default() }
    }

    #[inline]
    pub fn of(&self, map: u64) -> Option<Arc<Mutex<T>>> {
        self.is_used.load(Relaxed).then(|| lock(&self.by_map).get(&map).cloned())?
    }

    pub fn insert(&self, map: u64, value: T) {
        lock(&self.by_map).insert(map, Arc::new(Mutex::new(value)));
        self.is_used.store(true, Relaxed);
    }

    /// Tells whether the map had one.
    pub fn remove(&self, map: u64) -> bool {
        self.is_used.load(Relaxed) && lock(&self.by_map).remove(&map).is_some()
    }
}
