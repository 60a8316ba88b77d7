//! Jobs, and the table that has them all.

mod bundle;
mod job;
mod list;
mod roster;
mod table;

pub(super) use job::{EarlyEnd, Item, Job, Route, State};
pub(crate) use job::{Key, Work};
pub(super) use table::Jobs;
