//! Feeds a map with the lines of a text.

use super::Pool;
use crate::model::{Error, Lines};

impl Pool {
    /// Gives a new map its items: the lines of a text.
    pub fn map_lines(&self, _map: u64, _lines: &Lines) -> Result<(), Error> {
        Err(Error::invalid("a map cannot take lines"))
    }
}
