//! The host's side of maps whose items are commands.

use crate::model::{Digest, Error, Recorded};
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::Work;

/// One command of a map.
pub(crate) enum Planned {
    /// The journal has its outcome. Its items have so many bytes.
    Recorded(Recorded, usize),
    /// It has to run. Its error begins with this title, and it is recorded under this digest.
    New(Work, Option<String>, Option<Digest>),
}

impl Scheduler {
    /// Makes a new map one of commands.
    pub fn map_begin_commands(&mut self, map: u64) {
        self.maps.begin_commands(map);
    }

    /// Whether a map takes `count` more items.
    pub fn map_check_feed(&self, map: u64, count: usize) -> Result<(), Error> {
        self.check_open()?;
        self.maps.check_feed(map, count, self.room())
    }

    /// `map_feed`, for commands whose room the caller has checked.
    pub fn map_feed_commands(
        &mut self,
        map: u64,
        plans: Vec<Planned>,
        last: bool,
    ) -> Result<u64, Error> {
        if !plans.is_empty() {
            self.check_open()?;
        }
        for plan in plans {
            match plan {
                Planned::Recorded(it, bytes) => self.maps.feed_recorded(map, vec![it], bytes)?,
                Planned::New(work, title, digest) => {
                    self.maps.expect_command(map, title);
                    self.maps.expect_records(map, Vec::from_iter(digest))?;
                    self.map_feed(map, vec![work], false)?;
                }
            }
        }
        self.map_feed(map, Vec::new(), last)
    }
}
