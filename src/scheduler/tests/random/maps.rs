//! Maps with sources that are slow, and results that are taken late or never.

use super::Run;
use super::draw::one_in;
use crate::model::JobOptions;
use crate::scheduler::tests::world::{Kind, OpenMap};

impl Run {
    pub fn use_map(&mut self) {
        let index = self.rng.usize(..2);
        let Some(map) = self.maps.get_mut(index) else {
            let (options, _) = self.taste.job(&mut self.rng, &self.world, Kind::Item);
            let options = if self.rng.bool() { options } else { JobOptions::default() };
            return self.maps.extend(OpenMap::new(&mut self.world, options, self.rng.bool()));
        };
        if !map.take(&mut self.world) {
            return self.maps.remove(index).close(&mut self.world);
        }
        while one_in(&mut self.rng, 2) && map.gather(&mut self.world) {
            self.has_bundled = true;
        }
        // A slow source has few items, or none yet.
        let most = if one_in(&mut self.rng, 3) { self.rng.usize(..3) } else { 40 };
        self.has_bundled |= map.feed(&mut self.world, most, one_in(&mut self.rng, 20));
    }

    pub fn drop_map(&mut self) {
        self.maps.pop().into_iter().for_each(|map| map.close(&mut self.world));
    }
}
