//! Stopping a pool's jobs for as long as its host is stopped, as by Ctrl-Z.

use std::collections::HashSet;
use std::time::Duration;

use crate::model::Time;
use crate::sys;
use crate::tree::Tree;

/// A host may ignore a stop signal, or handle it and stop later. So the keeper watches it for this
/// long after one, with pauses that grow from the first of `PAUSES` to the second.
const WATCH: Duration = Duration::from_secs(10);
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(100));

/// How often the keeper searches for processes that were born while it stopped their parents.
const SEARCHES: usize = 8;

pub(super) struct Suspension {
    host: i32,
    jobs: Tree,
    /// When the host's group last had a stop signal, and when the host was last seen to run.
    watch: Option<(Time, Time)>,
    is_on: bool,
}

impl Suspension {
    pub fn new(host: i32, nonce: u32) -> Self {
        Self { host, jobs: Tree::of_pool(nonce), watch: None, is_on: false }
    }

    pub fn is_on(&self) -> bool {
        self.is_on
    }

    /// The host may be about to stop.
    pub fn expect(&mut self) {
        self.watch = (!self.is_on).then(|| (sys::now(), sys::now()));
    }

    /// When to call `begin_if_due` again.
    pub fn due(&self) -> Time {
        self.watch
            .map_or(Time::NEVER, |(began, seen)| seen + seen.since(began).clamp(PAUSES.0, PAUSES.1))
    }

    /// Stops the jobs if the host has stopped, and returns since when that is.
    pub fn begin_if_due(&mut self) -> Option<Time> {
        let (began, seen) = self.watch.take()?;
        if !sys::is_stopped(self.host) {
            self.watch = (sys::now() < began + WATCH).then(|| (began, sys::now()));
            return None;
        }
        self.is_on = true;
        Some(seen)
    }

    /// It sends SIGTSTP, as the terminal would: a job can tidy up first, and the keeper of a pool
    /// inside a job stays awake to stop that pool's clocks.
    pub fn stop_jobs(&self) {
        let mut stopped = HashSet::new();
        for _ in 0..SEARCHES {
            let mut found = self.jobs.find();
            found.retain(|process| stopped.insert(process.pid));
            if found.is_empty() {
                break;
            }
            found.iter().for_each(|process| _ = process.signal(libc::SIGTSTP));
        }
    }

    pub fn resume(&mut self) {
        self.is_on = false;
        // Parents come first, for the reason that `continue_group` gives.
        self.jobs.find().iter().for_each(|process| _ = process.signal(libc::SIGCONT));
    }
}
